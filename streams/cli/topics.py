"""`rulstream topics`."""

from typing import Annotated

import typer

from streams.cli.common import say
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect

app = typer.Typer(help="Create the Kafka topics, or reset the state in them.", no_args_is_help=True)


@app.command()
def create(
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    partitions: Annotated[
        int | None, typer.Option(min=1, help="The most workers that can share the work; fixed for good.  [default: 6]")
    ] = None,
    replication: Annotated[
        int | None, typer.Option(min=1, help="Copies of each partition.  [default: 3, or as many as there are brokers]")
    ] = None,
) -> None:
    """Create the topics that are missing, and check those that exist."""
    from streams.kafka.topics import create_topics

    created = create_topics(connect(brokers, prefix), partitions, replication)
    say(f"Created {', '.join(created)}." if created else f"All the topics of {prefix!r} exist, with sound settings.")


@app.command()
def reset(
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Delete all units' state, so that workers rebuild it from what the input topics still hold."""
    from streams.kafka.topics import reset_state

    connection = connect(brokers, prefix)
    if not yes:
        question = f"Delete the state of every unit under {prefix!r}? Events will be sent again."
        typer.confirm(question, abort=True, err=True)
    reset_state(connection)
    say("The state is deleted. Workers will read the input topics from their start.")
