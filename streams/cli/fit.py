"""`rulstream fit`."""

from pathlib import Path
from typing import Annotated

import typer

from prognostics.errors import InputError
from streams.cli.common import ConfigFile, Failures, Horizon, Maintenance, ModelName, Units, printable, progress


def fit(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where fleet.toml and prior.json go.")],
    history: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Tables of unit, cycle and channels, or folders or archives. With none, physics or an estimate serves."
        ),
    ] = None,
    config: ConfigFile = None,
    name: Annotated[str | None, typer.Option(help="The fleet's name in messages. By default, the folder's.")] = None,
    model: ModelName = None,
    horizon: Horizon = None,
    failures: Failures = None,
    maintenance: Maintenance = None,
    units: Units = None,
) -> None:
    """Learn a fleet from its history, and say what was decided."""
    from msgspec.structs import replace

    from streams.cli.forking import folds_on_all_cores
    from streams.core.config import parse_config
    from streams.files.fleets import check_writable, save_fleet
    from streams.files.histories import HistoryTable, read_history
    from streams.files.limits import release_memory
    from streams.files.logbooks.entries import LogFiles
    from streams.files.refitting import former_prior, other_clock_warning, users_settings, with_findings
    from streams.files.settings import dotted_keys, given_settings, overlaid, without
    from streams.offline.fitting import fit_fleet

    files = LogFiles.of(failures, maintenance, units)
    if files.inputs and not history:
        raise InputError("--failures, --maintenance and --units go beside a history of readings. Give one.")
    given = given_settings(config, name=name, model=model, horizon=horizon)
    check_writable(out)
    kept, former = without(users_settings(out), given, if_equal=False), former_prior(out)
    if kept:
        print(printable(f"- Kept from {out / 'fleet.toml'}: {', '.join(dotted_keys(kept))}."), flush=True)
    given = overlaid(kept, given)
    settings = parse_config(given)
    with progress("Reading the history") as update, folds_on_all_cores():
        table = read_history(history, settings, files) if history else HistoryTable([], [], settings.columns, [])
        release_memory()
        settings = replace(settings, name=settings.name or out.resolve().name, columns=table.columns)
        fleet = with_findings(fit_fleet(table.logs, table.names, settings, update), table, given)
    copy = save_fleet(fleet, out)

    closing = [*other_clock_warning(former, fleet), *([f"The former fleet is kept in {copy}."] if copy else [])]
    rules = [
        f"The alert {rule.name!r} fires at a {rule.probability * 100:g}% chance of failure "
        f"within {within:g} {fleet.counts}."
        for rule, within in fleet.rules
    ]
    for sentence in [
        *table.notes,
        *fleet.prior.notes,
        f"Forecasts look {fleet.horizon:g} {fleet.counts} ahead.",
        *rules,
        *closing,
    ]:
        print(f"- {printable(sentence)}")
    print(printable(f"Wrote the fleet {fleet.name!r} to {out}. Next: rulstream replay READINGS --fleet {out}"))
