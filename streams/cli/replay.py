"""`rulstream replay`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from streams.cli.common import FleetFolders, Frozen, progress, say


def replay(
    file: Annotated[Path, typer.Argument(help="A table, or JSON Lines of messages; - is standard input.")],
    folders: FleetFolders,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Instead of standard output.")] = None,
    frozen: Frozen = False,
) -> None:
    """Turn readings into events, as JSON Lines, with no broker."""
    from streams.core.events import DeadLetter, encode_event
    from streams.files.fleets import load_fleets
    from streams.files.output import open_output
    from streams.files.readings import read_messages
    from streams.files.source import STANDARD_INPUT, check_readable
    from streams.offline.replay import Replay

    fleets = load_fleets(folders)
    check_readable(file)
    driver = Replay(fleets, frozen=frozen)
    counts: Counter[object] = Counter()
    notes: list[str] = []
    live = file == STANDARD_INPUT
    with open_output(out, reading=file) as output, progress("Replaying") as update:
        for payload, origin in read_messages(file, fleets[0] if len(fleets) == 1 else None, update, notes):
            counts["message"] += 1
            for event in driver.feed(payload, origin):
                output.write(encode_event(event) + b"\n")
                counts[event.__struct_config__.tag] += 1
                if isinstance(event, DeadLetter) and counts["dead_letter"] == 1:
                    notes.append(f"The first dead letter is from {origin}: {event.detail}")
            if live:
                output.flush()
    if driver.ignored:
        notes.append(f"Ignored {driver.ignored:,} unknown fields and channels.")
    if driver.refit_failure:
        notes.append(f"Warning: {driver.refit_failure}")
    for note in notes:
        say(note)
    say(
        f"{counts['message']:,} messages of {len(driver.states):,} units gave {counts['rul']:,} forecasts, "
        f"{counts['change']:,} changes, {counts['alert']:,} alert events and {counts['dead_letter']:,} dead letters."
    )
