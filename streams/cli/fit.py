"""`rulstream fit`."""

from pathlib import Path
from typing import Annotated

import typer

from streams.cli.common import ConfigFile, Horizon, ModelName, printable, progress


def fit(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where fleet.toml and prior.json go.")],
    history: Annotated[
        Path | None,
        typer.Argument(help="A table of unit, cycle and channels. Leave it out to start from physics or an estimate."),
    ] = None,
    config: ConfigFile = None,
    name: Annotated[str | None, typer.Option(help="The fleet's name in messages. By default, the folder's.")] = None,
    model: ModelName = None,
    horizon: Horizon = None,
) -> None:
    """Learn a fleet from its history, and say what was decided."""
    from msgspec.structs import replace

    from streams.cli.forking import folds_on_all_cores
    from streams.files.fleets import check_writable, read_config, save_fleet
    from streams.files.histories import HistoryTable, read_history
    from streams.offline.fitting import fit_fleet

    settings = read_config(config, name=name, model=model, horizon=horizon)
    check_writable(out)
    with progress("Reading the history") as update, folds_on_all_cores():
        table = read_history(history, settings) if history else HistoryTable([], [], settings.columns, [])
        settings = replace(settings, name=settings.name or out.resolve().name, columns=table.columns)
        fleet = fit_fleet(table.logs, table.names, settings, update)
    save_fleet(fleet, out)

    rules = [
        f"The alert {rule.name!r} fires at a {rule.probability * 100:g}% chance of failure within {within:g} cycles."
        for rule, within in fleet.rules
    ]
    for sentence in [*table.notes, *fleet.prior.notes, f"Forecasts look {fleet.horizon:g} cycles ahead.", *rules]:
        print(f"- {printable(sentence)}")
    print(printable(f"Wrote the fleet {fleet.name!r} to {out}. Next: rulstream replay READINGS --fleet {out}"))
