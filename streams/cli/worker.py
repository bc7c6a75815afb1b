"""`rulstream worker`."""

import logging
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from streams.cli.common import FleetFolders, Frozen
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect

if TYPE_CHECKING:
    from streams.metrics.fleet import FleetMetrics

_METRICS_PORT = 9464

log = logging.getLogger(__name__)


def worker(
    folders: FleetFolders,
    more_folders: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="[DIR...]")] = None,
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    frozen: Frozen = False,
    metrics_port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help=f"0 is any free port.  [default: {_METRICS_PORT}, or any if that is taken]"
        ),
    ] = None,
    metrics_host: Annotated[str, typer.Option(help="Where /metrics, /healthz and /readyz listen.")] = "127.0.0.1",
    unit_gauges: Annotated[int, typer.Option(min=0, metavar="N", help="Give at most N units gauges of their own.")] = 0,
    silent_after: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="A unit counts as silent after this long with no reading.")
    ] = 86400,
    log_format: Annotated[Literal["text", "json"], typer.Option(help="Of the log on standard error.")] = "text",
    session_timeout: Annotated[
        float, typer.Option(min=1, max=1800, metavar="SECONDS", help="After this silence, a worker's partitions move.")
    ] = 10,
    accept_lost_input: Annotated[
        bool, typer.Option("--accept-lost-input", help="Go on although Kafka has deleted input that was never read.")
    ] = False,
) -> None:
    """Turn the input topics into forecasts, changes and alerts, exactly once. Start more workers to scale."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Until the worker runs, there is nothing to finish.

    from streams.files.fleets import load_fleets
    from streams.kafka.partition import Job
    from streams.kafka.topics import check_topics
    from streams.kafka.worker import run_worker
    from streams.metrics.fleet import FleetMetrics
    from streams.metrics.logs import configure_logs

    configure_logs(log_format)
    connection = connect(brokers, prefix)
    fleets = load_fleets(folders + (more_folders or []))  # As in --fleet fleets/*
    partitions = check_topics(connection)
    metrics = FleetMetrics(fleets, unit_gauges=unit_gauges, silent_after=silent_after)
    metrics.share_in(prefix, partitions)
    by_name = {fleet.name: fleet for fleet in fleets}
    with ExitStack() as servers:
        port = _serve(servers, metrics, metrics_host, metrics_port)
        log.info("Serving %s. Metrics are at http://%s:%d/metrics", ", ".join(by_name), metrics_host, port)
        run_worker(Job(connection, partitions, by_name, metrics, frozen, accept_lost_input), session_timeout)


def _serve(servers: ExitStack, metrics: "FleetMetrics", host: str, port: int | None) -> int:
    from streams.metrics.server import serve_metrics

    if port is not None:
        return servers.enter_context(serve_metrics(metrics, host, port))
    try:
        return servers.enter_context(serve_metrics(metrics, host, _METRICS_PORT))
    except OSError:  # Another worker on this machine has it.
        return servers.enter_context(serve_metrics(metrics, host, 0))
