"""`rulstream inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from prognostics.errors import InputError
from streams.cli.common import ConfigFile, Failures, Maintenance, Units, printable


def inspect(
    files: Annotated[list[Path], typer.Argument(help="Tables, folders or archives; - is standard input.")],
    config: ConfigFile = None,
    folder: Annotated[
        Path | None,
        typer.Option("--fleet", metavar="DIR", help="Read them as this fleet's readings, not as a history."),
    ] = None,
    failures: Failures = None,
    maintenance: Maintenance = None,
    units: Units = None,
) -> None:
    """Show how files would be read, and the settings that would change it. Nothing is fitted or written."""
    from streams.files.fleets import load_fleet
    from streams.files.inspection import as_history, as_readings
    from streams.files.limits import within_memory
    from streams.files.logbooks.entries import LogFiles
    from streams.files.settings import read_config

    if config and folder:
        raise InputError("Give --config or --fleet: a fleet's readings are read by its own fleet.toml.")
    notes: list[str] = []
    logs = LogFiles.of(failures, maintenance, units)
    findings = (
        as_readings(files, load_fleet(folder), logs, notes)
        if folder
        else as_history(files, read_config(config), logs, notes)
    )
    settings = ""
    try:
        with within_memory():
            for heading, text in findings:
                if heading == "settings":
                    settings = text
                else:
                    print(f"{heading:13}{printable(text)}")
    finally:
        print(*(f"\n- {printable(note)}" for note in notes), sep="", end="\n" * bool(notes), flush=True)
    where = str(folder / "fleet.toml") if folder else "a file for --config"
    print(f"\nTo read them another way, edit these lines of {printable(where)}:\n")
    print(*map(printable, settings.splitlines()), sep="\n")
