"""The worker with a safeguard taken out, to show that the harness notices. The first argument names which."""

import os
import sys

from streams.cli.main import main
from streams.kafka import clients, partition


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
    {"transactions": without_transactions, "fencing": without_fencing}[sys.argv.pop(1)]()
    main()
