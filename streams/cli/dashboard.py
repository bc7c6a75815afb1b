"""`rulstream dashboard`."""

from typing import Annotated

import typer

from streams.cli.common import say
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect
from streams.cli.page import Host, NoAuth, Port, Token, follow_topics, until_stopped


def dashboard(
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
    """Serve the fleet page, built from the output topics alone."""
    with until_stopped():
        from streams.kafka.topics import require_topics
        from streams.web.access import Access
        from streams.web.board import Board
        from streams.web.server import serve_page

        access = Access(host, port, token, no_auth)
        connection = connect(brokers, prefix)
        require_topics(connection, ["rul", "alerts", "changes"])
        board = Board(stale_after=stale_after, max_units=max_units)
        board.report("starting", "Reading the topics from their start. Figures may be old until that is done.")
        with serve_page(board, access) as address:
            say(f"The fleet page is at {address} (Ctrl-C stops it).")
            for _ in follow_topics(connection, board):
                pass
