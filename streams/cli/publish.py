"""`rulstream publish`."""

from typing import Annotated, Literal

import typer

from streams.cli.common import Failures, FleetFolders, Maintenance, Readings, Units, progress, say
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect


def publish(
    file: Readings,
    folders: FleetFolders,
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    topic: Annotated[
        Literal["sensors", "covariates", "maintenance"],
        typer.Option(help="Any of them takes any message. The whole file goes to one, which keeps its order."),
    ] = "sensors",
    failures: Failures = None,
    maintenance: Maintenance = None,
    units: Units = None,
) -> None:
    """Send the readings and notices of files to Kafka, for the workers."""
    from streams.files.fleets import load_fleets
    from streams.files.logbooks.entries import LogFiles
    from streams.files.readings import read_messages
    from streams.files.sources import check_readable
    from streams.kafka import publishing

    connection = connect(brokers, prefix)
    fleets, logs = load_fleets(folders), LogFiles.of(failures, maintenance, units)
    check_readable([*file, *logs.inputs])
    notes: list[str] = []
    with progress("Publishing") as update:
        messages = read_messages(file, fleets[0] if len(fleets) == 1 else None, update, notes, logs)
        sent, junk = publishing.publish(connection, messages, {fleet.name: fleet for fleet in fleets}, topic)
    for note in notes:
        say(note)
    say(f"Published {sent:,} messages to {connection.topic(topic)}.")
    if junk:
        say(f"{junk:,} of them can't be used. `rulstream watch dead-letters --from-start` will say why.")
