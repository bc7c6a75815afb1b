"""`rulstream replay`."""

from contextlib import closing
from itertools import chain, islice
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
    from streams.cli.sharding import on_all_cores
    from streams.cli.transcript import Transcript
    from streams.files.fleets import load_fleets
    from streams.files.logbooks.entries import LogFiles
    from streams.files.output import FLEET_FILES, check_output, open_output
    from streams.files.readings import read_messages
    from streams.files.sources import STANDARD_INPUT, check_readable
    from streams.offline.replay import Replay

    fleets, logs = load_fleets(folders), LogFiles.of(failures, maintenance, units)
    check_readable([*file, *logs.inputs])
    check_output(out, [*file, *logs.inputs, *(folder / name for folder in folders for name in FLEET_FILES)])
    transcript = Transcript(Replay(fleets, frozen=frozen))
    notes: list[str] = []
    said: set[str] = set()
    live = STANDARD_INPUT in file
    with open_output(out, live=live) as output, progress("Replaying") as update:
        read = read_messages(file, fleets[0] if len(fleets) == 1 else None, update, notes, logs)
        messages = enumerate(chain(list(islice(read, 1)), read))
        say_new(notes, said)
        if frozen and not live:
            with closing(on_all_cores(transcript, messages)) as lines:
                output.writelines(lines)
        else:
            for place, message in messages:
                output.write(transcript.lines(place, message))
                if live:
                    output.flush()
    tally, failure = transcript.tally(), transcript.driver.refit_failure
    say_new([*notes, *tally.notes(), *([f"Warning: {failure}"] if failure else [])], said)
    say(tally.summary())
