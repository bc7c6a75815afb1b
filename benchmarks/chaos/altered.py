"""The worker with an aimed fault put in, or with a safeguard taken out to show that the harness notices.

The first argument names the alterations, with commas between. Each wraps those before it.
"""

import os
import signal
import sys

from streams.cli.main import main
from streams.kafka import clients, partition


def doomed() -> None:
    """kill -9 as soon as Kafka has committed a forecast: a moment that a kill from outside hits only by chance."""
    commit = clients.Writer.commit

    async def commit_and_die(writer, records, offsets={}):  # noqa: B006
        await commit(writer, records, offsets)
        if any(record.topic == "rul" for record in records):
            os.kill(os.getpid(), signal.SIGKILL)

    clients.Writer.commit = commit_and_die


def without_transactions() -> None:
    """Events are written first, and state after them."""
    commit = clients.Writer.commit

    async def commit_apart(writer, records, offsets={}):  # noqa: B006
        await commit(writer, [record for record in records if record.topic != "state"])
        await commit(writer, [record for record in records if record.topic == "state"], offsets)

    clients.Writer.commit = commit_apart


def without_fencing() -> None:
    """Each process has producers of its own, so none shuts another out."""
    partition.open_writer = lambda connection, role: clients.open_writer(connection, f"{role}-{os.getpid()}")


if __name__ == "__main__":
    for name in sys.argv.pop(1).split(","):
        {"doomed": doomed, "no-transactions": without_transactions, "no-fencing": without_fencing}[name]()
    main()
