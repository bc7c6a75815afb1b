"""`rulstream topics`."""

import json
from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from prognostics.errors import InputError
from streams.cli.common import say
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect

_PARTITIONS_HELP = "The most workers that can share the work; fixed for good.  [default: 6]"

app = typer.Typer(help="Create or describe the Kafka topics, or reset the state in them.", no_args_is_help=True)


@app.command()
def create(
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    partitions: Annotated[int | None, typer.Option(min=1, help=_PARTITIONS_HELP)] = None,
    replication: Annotated[
        int | None, typer.Option(min=1, help="Copies of each partition.  [default: 3, or as many as there are brokers]")
    ] = None,
) -> None:
    """Create the topics that are missing, and check those that exist."""
    from streams.kafka.topics import create_topics

    warnings: list[str] = []
    created = create_topics(connect(brokers, prefix), partitions, replication, warnings.append)
    for warning in warnings:
        say(warning)
    if created:
        say(f"Created {', '.join(created)}.")
    else:
        say(f"All the topics of {prefix!r} exist{'' if warnings else ', with sound settings'}.")


@app.command()
def describe(
    folders: Annotated[
        list[Path] | None, typer.Option("--fleet", metavar="DIR", help="Add the rights on this fleet's [[inputs]].")
    ] = None,
    prefix: Prefix = DEFAULT_PREFIX,
    partitions: Annotated[int | None, typer.Option(min=1, help=_PARTITIONS_HELP)] = None,
    replication: Annotated[int, typer.Option(min=1, help="Copies of each partition.")] = 3,
    max_message_bytes: Annotated[
        int, typer.Option(min=1_000_000, help="The cluster's cap on a message, if that is lower.")
    ] = 16 << 20,
    roles: Annotated[
        list[str] | None,
        typer.Option("--role", metavar="ROLE", help="worker, publisher, subscriber or operator.  [default: all four]"),
    ] = None,
    output: Annotated[Literal["text", "json", "strimzi"], typer.Option("--format", help="How to print them.")] = "text",
    cluster: Annotated[str, typer.Option(help="For Strimzi: the name of its Kafka resource.")] = "my-cluster",
    user: Annotated[str | None, typer.Option(help="For Strimzi: the user's name.  [default: the prefix]")] = None,
    # Not used, but the same options then suit every Kafka command.
    brokers: Annotated[str, typer.Option("--brokers", hidden=True)] = DEFAULT_BROKERS,
) -> None:
    """Print the topics and ACLs, for those who create them with other tools. Needs no broker."""
    from streams.files.fleets import load_fleets
    from streams.kafka import description
    from streams.kafka.connection import check_prefix
    from streams.kafka.rights import Role
    from streams.kafka.topics import DEFAULT_PARTITIONS

    check_prefix(prefix)
    if unknown := [role for role in roles or () if role not in get_args(Role)]:
        raise InputError(f"There is no role {unknown[0]!r}. The roles are: {', '.join(get_args(Role))}.")
    chosen = [role for role in get_args(Role) if not roles or role in roles]
    fleets = load_fleets(folders) if folders else []
    foreign = [source.topic for fleet in fleets for source in fleet.config.inputs or ()]
    described = description.describe(
        prefix, chosen, foreign, partitions or DEFAULT_PARTITIONS, replication, max_message_bytes
    )
    if output == "strimzi":
        print(description.as_strimzi(described, cluster, user or prefix))
    else:
        print(json.dumps(described, indent=2) if output == "json" else description.as_text(described))
    say("Of the settings only cleanup.policy is needed. Leave out any other that your service forbids.")


@app.command()
def reset(
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Delete all units' state, so that workers rebuild it from what the input topics still hold."""
    from streams.kafka.reset import reset_state

    connection = connect(brokers, prefix)
    if not yes:
        question = (
            f"Delete the state of every unit under {prefix!r}? Events will be sent again, "
            "and what the input topics no longer hold is forgotten."
        )
        typer.confirm(question, abort=True, err=True)
    firing = reset_state(connection)
    say("The state is deleted. Workers will read the input topics from their start.")
    if firing:
        say(f"Alerts left firing: {firing:,}. Each is resolved once a later message of its unit shows it to be over.")
