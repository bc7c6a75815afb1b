"""The options of every command that talks to Kafka."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from streams.kafka.connection import Connection

DEFAULT_BROKERS = "127.0.0.1:9092"
DEFAULT_PREFIX = "rulstream"

Brokers = Annotated[
    str,
    typer.Option(
        "--brokers",
        metavar="HOSTS",
        envvar="RULSTREAM_BROKERS",
        help="HOST:PORT, or several with commas. TLS and SASL are set by variables: see docs/kafka.md.",
    ),
]
Prefix = Annotated[
    str, typer.Option("--prefix", envvar="RULSTREAM_PREFIX", help="Names the topics and the workers' group.")
]


def connect(brokers: str, prefix: str) -> "Connection":
    from streams.kafka.connection import Connection, hush_clients

    hush_clients()
    return Connection.from_environment(brokers, prefix)
