"""`rulstream redrive`."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from prognostics.errors import InputError
from streams.cli.common import FleetFolders, say
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect

if TYPE_CHECKING:
    from streams.core.events import DeadLetter

_LEFT_BECAUSE = {
    "sent before": "they were sent before",
    "cut short": "their payloads were cut short",
    "still unusable": "these fleets still can't read them",
}


def redrive(
    folders: FleetFolders,
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    reasons: Annotated[
        list[str] | None,
        typer.Option("--reason", metavar="REASON", help="Letters of this reason, such as unknown_fleet."),
    ] = None,
    units: Annotated[list[str] | None, typer.Option("--unit", metavar="UNIT", help="Letters of this unit.")] = None,
    ids: Annotated[list[str] | None, typer.Option("--id", metavar="ID", help="The letter with this id.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Letters written since then: ISO 8601, in UTC unless it says.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Every letter.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Count them, and send nothing.")] = False,
) -> None:
    """Send chosen dead letters again, once their cause is mended and the workers have the same fleets as here.

    A letter must meet each kind of option that is given. No letter is sent twice.
    """
    from streams.core.events import Reason
    from streams.files.fleets import load_fleets
    from streams.kafka import redrive as redriving

    if not (reasons or units or ids or since or every):
        raise InputError("Choose letters with --reason, --unit, --id or --since, or give --all.")
    if unknown := [reason for reason in reasons or () if reason not in get_args(Reason)]:
        raise InputError(f"There is no reason {unknown[0]!r}. The reasons are: {', '.join(get_args(Reason))}.")
    earliest = _seconds(since) if since else 0.0

    def chosen(letter: "DeadLetter", written_at: float) -> bool:
        pairs = (letter.reason, reasons), (letter.unit, units), (letter.id, ids)
        return written_at >= earliest and all(not wanted or own in wanted for own, wanted in pairs)

    connection = connect(brokers, prefix)
    fleets = {fleet.name: fleet for fleet in load_fleets(folders)}
    fates = redriving.redrive(connection, fleets, chosen, dry_run=dry_run)
    verb = "Would send" if dry_run else "Sent"
    say(f"{verb} {fates.pop('sent', 0):,} dead letters to {connection.topic('sensors')}.")
    for fate, count in fates.items():
        say(f"Left {count:,}, since {_LEFT_BECAUSE[fate]}.")


def _seconds(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"--since {text!r} is not a time such as 2026-03-01 or 2026-03-01T09:30:00Z.") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
