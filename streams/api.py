"""rulstream from Python. With the classes of `prognostics` that the manual names, this is the public interface.

A table is a path, a data frame, a mapping from column names to arrays, or a list of those. The keyword arguments
`failures`, `maintenance` and `units` are tables too, as the options of those names give them. Settings are the keys of
fleet.toml. What the commands would print as a warning about a table comes through `warnings.warn`.
"""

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
    """Learn a fleet, as `rulstream fit` does. `fleet.prior.notes` says what was decided."""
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
    """The events that `rulstream replay` would write."""
    driver = Replay([fleet], frozen=frozen)
    notes: list[str] = []
    files = LogFiles.of(failures, maintenance, units)
    for payload, origin in read_messages(readings, fleet, notes=notes, files=files):
        yield from msgspec.to_builtins(driver.feed(payload, origin))
    _warn(notes + missing_attributes(driver.lacking()))


def backtest(history: Any, *, folds: int = 4, cap: float | None = None, **settings: Any) -> dict[str, Any]:
    """The figures that `rulstream backtest --json` would print."""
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
