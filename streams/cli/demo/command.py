"""The options of `rulstream demo`, and which way each takes."""

from typing import Annotated

import typer

from prognostics.errors import InputError
from streams.cli.common import progress, say
from streams.cli.kafka_options import connect
from streams.cli.page import Host, NoAuth, Port, Token, until_stopped

_STALE_CYCLES = 30


def demo(
    scenario: Annotated[str, typer.Option(help="The kind of fleet. `rulstream simulate` lists them.")] = "engines",
    units: Annotated[int, typer.Option(min=1, max=50_000)] = 40,
    speed: Annotated[float, typer.Option(min=0.001, max=1e6, help="Readings that each unit sends in a second.")] = 1,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    model: Annotated[str | None, typer.Option(help="By default, the one that suits the scenario.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Fly each unit to failure, print a summary and stop.")] = False,
    # These two ignore the environment, which may point at production: a demo's worker must not join that group.
    brokers: Annotated[str | None, typer.Option(metavar="HOSTS", help="Send it all through this Kafka.")] = None,
    prefix: Annotated[str, typer.Option(help="Names the topics and the group, with --brokers.")] = "rulstream-demo",
    publish_only: Annotated[
        bool, typer.Option("--publish-only", help="Only send readings to --brokers, for workers that run elsewhere.")
    ] = False,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    token: Token = None,
    no_auth: NoAuth = False,
) -> None:
    """Fly a simulated fleet, with the live page and metrics."""
    from streams.cli.demo.drivers import in_process, publish_readings, through_kafka
    from streams.cli.demo.summary import Summary
    from streams.cli.demo.traffic import Traffic
    from streams.metrics.fleet import FleetMetrics
    from streams.web.access import Access
    from streams.web.board import Board
    from streams.web.server import serve_page

    if publish_only and (once or brokers is None):
        raise InputError("--publish-only needs --brokers, and does not go with --once.")
    traffic = Traffic(scenario, units, seed, speed)
    access = Access() if once or publish_only else Access(host, port, token, no_auth)
    connection = None if brokers is None else connect(brokers, prefix)
    if connection:
        connection.check()
    board = Board(stale_after=max(_STALE_CYCLES, _STALE_CYCLES / speed, units / 100))

    if once:
        with progress("Learning the fleet") as update:
            fleet = traffic.fit(model)
            summary, metrics = Summary(traffic, fleet), FleetMetrics([fleet])
            update("Flying every unit to failure")
            if connection:
                through_kafka(connection, fleet, metrics, board, traffic.to_failure, summary)
            else:
                in_process(fleet, metrics, board, traffic.to_failure, summary)
        summary.print()
        return

    with until_stopped():
        if connection and publish_only:
            fleet = traffic.fit(model)
            say(f"Publishing the fleet {fleet.name!r} to {connection.topic('sensors')} (Ctrl-C stops it).")
            publish_readings(connection, fleet, traffic.endless)
            return
        metrics = FleetMetrics([])
        board.report("starting", "Learning the fleet from its history. The first run also compiles the models.")
        with serve_page(board, access, lambda: metrics.exposition()) as address:
            say(f"The fleet page is at {address} and its metrics at {address}metrics (Ctrl-C stops it).")
            fleet = traffic.fit(model)
            metrics = FleetMetrics([fleet], unit_gauges=10, silent_after=board.stale_after)
            if connection:
                say(f"To follow its alerts: rulstream watch alerts --brokers {brokers} --prefix {prefix}")
                through_kafka(connection, fleet, metrics, board, traffic.endless)
            else:
                in_process(fleet, metrics, board, traffic.endless)
