"""`rulstream doctor`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from rich.text import Text

from prognostics.errors import InputError
from streams.cli.common import printable, stdout
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect

if TYPE_CHECKING:
    from streams.core.fleet import Fleet
    from streams.kafka.connection import Connection
    from streams.kafka.doctor import Finding
    from streams.kafka.rights import Role

_STYLES = {"ok": "green", "note": "dim", "warning": "bold yellow", "error": "bold red"}


def doctor(
    folders: Annotated[
        list[Path] | None, typer.Option("--fleet", metavar="DIR", help="A fleet to check, and to read records with.")
    ] = None,
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    role: Annotated[
        Literal["worker", "publisher", "subscriber", "operator"], typer.Option(help="Whose rights to check.")
    ] = "worker",
    topics: Annotated[
        list[str] | None,
        typer.Option("--topic", metavar="NAME", help="Also decode records of this topic, of any name."),
    ] = None,
    records: Annotated[int, typer.Option(min=0, max=1000, help="How many of each topic's newest records to show.")] = 3,
) -> None:
    """Check brokers, rights, topics and fleets, and show how real records would be read. Writes nothing."""
    failed = False
    for level, subject, text in _findings(connect(brokers, prefix), folders or [], role, topics or [], records):
        stdout.print(Text.assemble((f"{level:<8}", _STYLES[level]), f"{subject:<9}", printable(text)), soft_wrap=True)
        failed |= level == "error"
    raise typer.Exit(int(failed))


def _findings(
    connection: "Connection", folders: list[Path], role: "Role", topics: list[str], records: int
) -> Iterator["Finding"]:
    from streams.files.fleets import load_fleets
    from streams.kafka.admin import open_admin
    from streams.kafka.doctor import Finding, examine
    from streams.kafka.plan import INPUTS
    from streams.kafka.samples import sample
    from streams.kafka.sources import Sources

    fleets: dict[str, Fleet] = {}
    try:
        fleets = {fleet.name: fleet for fleet in load_fleets(folders)} if folders else {}
    except (InputError, OSError) as error:
        yield Finding("error", "fleets", str(error))
    for name, fleet in fleets.items():
        models = ", ".join(f"{own.model.name} for {part}" for part, own in fleet.components.items()) or fleet.model.name
        yield Finding("ok", "fleets", f"{name} has the model {models}, and reads {', '.join(fleet.positions)}.")
    sources = Sources(fleets.values())
    try:
        with open_admin(connection) as admin:
            yield from examine(admin, fleets, sources, role)
            own = [connection.topic(name) for name in admin.find(INPUTS)] if role in ("worker", "operator") else []
            for topic in (
                dict.fromkeys([*own, *(sources.mappers if role == "worker" else ()), *topics]) if records else ()
            ):
                yield from sample(admin, topic, records, fleets, sources)
    except (InputError, OSError) as error:
        yield Finding("error", "brokers", str(error))
