"""`rulstream replay`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from streams.cli.common import Failures, FleetFolders, Frozen, Maintenance, Readings, Units, progress, say, say_new


def replay(
    file: Readings,
    folders: FleetFolders,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Instead of standard output.")] = None,
    frozen: Frozen = False,
    failures: Failures = None,
    maintenance: Maintenance = None,
    units: Units = None,
) -> None:
    """Turn readings into events, as JSON Lines, with no broker."""
    from streams.core.events import DeadLetter, encode_event
    from streams.files.attributes import missing_attributes
    from streams.files.fleets import load_fleets
    from streams.files.logbooks.entries import LogFiles
    from streams.files.output import FLEET_FILES, check_output, open_output
    from streams.files.readings import read_messages
    from streams.files.sources import STANDARD_INPUT, check_readable
    from streams.offline.replay import Replay

    fleets, logs = load_fleets(folders), LogFiles.of(failures, maintenance, units)
    check_readable([*file, *logs.inputs])
    check_output(out, [*file, *logs.inputs, *(folder / name for folder in folders for name in FLEET_FILES)])
    driver = Replay(fleets, frozen=frozen)
    counts: Counter[object] = Counter()
    notes: list[str] = []
    said: set[str] = set()
    live = STANDARD_INPUT in file
    with open_output(out, live=live) as output, progress("Replaying") as update:
        for payload, origin in read_messages(file, fleets[0] if len(fleets) == 1 else None, update, notes, logs):
            counts["message"] += 1
            if counts["message"] == 1:
                say_new(notes, said)
            for event in driver.feed(payload, origin):
                output.write(encode_event(event) + b"\n")
                counts[event.__struct_config__.tag] += 1
                if isinstance(event, DeadLetter) and counts["dead_letter"] == 1:
                    notes.append(f"The first dead letter is from {origin}: {event.detail}")
            if live:
                output.flush()
    notes += missing_attributes(driver.fleets, driver.states)
    if driver.ignored:
        notes.append(f"Ignored {driver.ignored:,} unknown fields and channels.")
    if driver.refit_failure:
        notes.append(f"Warning: {driver.refit_failure}")
    say_new(notes, said)
    say(
        f"{counts['message']:,} messages of {len(driver.states):,} units gave {counts['rul']:,} forecasts, "
        f"{counts['change']:,} changes, {counts['alert']:,} alert events and {counts['dead_letter']:,} dead letters."
    )
