"""The functions of `rulstream`, which do what the commands do."""

import warnings
from collections.abc import Iterator
from typing import Any

import msgspec

from streams.core.config import parse_config
from streams.core.fleet import Fleet
from streams.files.attributes import missing_attributes
from streams.files.fleets import load_fleet, save_fleet
from streams.files.histories import read_history
from streams.files.logbooks.entries import LogFiles
from streams.files.readings import read_messages
from streams.files.refitting import with_findings
from streams.offline.backtest.run import backtest as run_backtest
from streams.offline.fitting import fit_fleet
from streams.offline.replay import Replay

__all__ = ["Fleet", "backtest", "fit", "load_fleet", "replay", "save_fleet"]


def fit(history: Any, **settings: Any) -> Fleet:
    """Learn a fleet from a table of readings, as `rulstream fit` does.

    `settings` are the keys of fleet.toml, with a dictionary for a table, as in `failure={"threshold": 0}`. Among them,
    `failures`, `maintenance` and `units` take tables: the two logs, and a row of attributes for each unit. With no log,
    threshold or column of outcomes, each unit's last row is taken for its failure.
    """
    files, config = _take_logs(settings), parse_config(settings)
    table = read_history(history, config, files)
    _warn(table.notes)
    fleet = fit_fleet(table.logs, table.names, msgspec.structs.replace(config, columns=table.columns))
    return with_findings(fleet, table, settings)


def replay(
    readings: Any,
    fleet: Fleet,
    *,
    frozen: bool = False,
    failures: Any = None,
    maintenance: Any = None,
    units: Any = None,
) -> Iterator[dict[str, Any]]:
    """The events that `rulstream replay` would write, as dictionaries whose `type` tells their kind.

    Each call starts with no units, and merges the logs with the readings in order of time. A row that can't be used
    gives a `dead_letter` event. Unless `frozen`, the prior learns as it goes; `fleet` itself never changes.
    """
    driver = Replay([fleet], frozen=frozen)
    notes: list[str] = []
    files = LogFiles.of(failures, maintenance, units)
    for payload, origin in read_messages(readings, fleet, notes=notes, files=files):
        yield from msgspec.to_builtins(driver.feed(payload, origin))
    _warn(notes + missing_attributes(driver.lacking()))


def backtest(history: Any, *, folds: int = 4, cap: float | None = None, **settings: Any) -> dict[str, Any]:
    """Fit without each of `folds` groups of units and replay those, for the figures of `rulstream backtest --json`.

    `cap` scores min(RUL, cap), and the other arguments are those of `fit`. The result has the model's `Figures` at its
    top, and those of it and of age alone under `models`. Beside them are `folds`, `cap`, `units`, `failed_lives`,
    `censored_lives` and `notes`; `CostFigures` under `costs`, if those are set; and a result for each of `components`.
    """
    files, config = _take_logs(settings), parse_config(settings)
    table = read_history(history, config, files)
    _warn(table.notes)
    dated = table.conventions is not None and table.conventions.dated
    return run_backtest(table.logs, table.names, config, folds=folds, cap=cap, dated=dated).summary()


def _take_logs(settings: dict[str, Any]) -> LogFiles:
    return LogFiles.of(*(settings.pop(key, None) for key in ("failures", "maintenance", "units")))


def _warn(notes: list[str]) -> None:
    for note in notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: "), stacklevel=3)
