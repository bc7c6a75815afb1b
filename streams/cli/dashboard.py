"""`rulstream dashboard`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from streams.cli.common import say
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect
from streams.cli.page import Host, NoAuth, Port, Token, follow_topics, until_stopped


def dashboard(
    events: Annotated[Path | None, typer.Argument(help="What `replay` wrote. Without it, Kafka is followed.")] = None,
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    token: Token = None,
    no_auth: NoAuth = False,
    stale_after: Annotated[
        float, typer.Option(min=1, max=1e10, metavar="SECONDS", help="A forecast this old is marked as stale.")
    ] = 86400,
    max_units: Annotated[int, typer.Option(min=1, help="Beyond this, the longest silent are dropped.")] = 50_000,
) -> None:
    """Serve the fleet page, built from the output topics alone, or from a file of events."""
    with until_stopped():
        from streams.files.events import read_events
        from streams.kafka.topics import require_topics
        from streams.web.access import Access
        from streams.web.board import Board
        from streams.web.server import serve_page

        access, board = Access(host, port, token, no_auth), Board(stale_after=stale_after, max_units=max_units)
        if events is None:
            connection = connect(brokers, prefix)
            require_topics(connection, ["rul", "alerts", "changes"])
            board.report("starting", "Reading the topics from their start. Figures may be old until that is done.")
        else:
            for event in read_events(events):
                board.add(event, time.time())
            board.report("file")
        with serve_page(board, access) as address:
            say(f"The fleet page is at {address} (Ctrl-C stops it).")
            if events is None:
                for _ in follow_topics(connection, board):
                    pass
            while True:
                time.sleep(60)
