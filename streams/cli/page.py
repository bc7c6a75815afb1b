"""What the commands that serve the fleet page share: their options, and following the topics."""

import signal
import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from streams.core.events import Event
    from streams.kafka.connection import Connection
    from streams.web.board import Board

Host = Annotated[str, typer.Option(help="Where the page listens. Beyond loopback, it needs a token or --no-auth.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 is any free port.")]
Token = Annotated[
    str | None,
    typer.Option(envvar="RULSTREAM_TOKEN", help="Asked of every visitor. Prefer the variable RULSTREAM_TOKEN."),
]
NoAuth = Annotated[bool, typer.Option("--no-auth", help="Serve anyone who can reach --host, under any name.")]

_QUIET_SECONDS = 3


@contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C and SIGTERM are how a server is meant to end."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield


def follow_topics(connection: "Connection", board: "Board", since: float = 0.0) -> Generator[list["Event"], None, None]:
    """Keep the board up to date with the events made `since` then. Yields each poll's, several times a second."""
    from streams.kafka.formats import event_in
    from streams.kafka.reading import read_committed

    started, heard_at = time.time(), None
    with closing(read_committed(connection, ["rul", "alerts", "changes"])) as polls:
        for records in polls:
            events = []
            for record in records:
                if record.time >= since and (event := event_in(record.value)):
                    events.append(event)
                    with suppress(OverflowError):  # Anyone can write to a topic, even a cycle that no float holds.
                        board.add(event, record.time)
            if records and (board.source == "disconnected" or min(record.time for record in records) > started):
                board.report("live")
            if records or heard_at is None:
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > _QUIET_SECONDS:
                _tell_quiet_from_gone(connection, board)
                heard_at = time.monotonic()
            yield events


def _tell_quiet_from_gone(connection: "Connection", board: "Board") -> None:
    try:
        connection.check()
    except ConnectionError:
        board.report("disconnected", "Kafka can’t be reached, so these figures may be out of date. Trying again.")
    else:
        board.report("live")
