"""rulstream from Python. With the classes of `prognostics` that the manual names, this is the public interface.

A table is a path, a data frame, or a mapping from column names to arrays. Settings are the keys of fleet.toml.
"""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from streams.core.config import FleetConfig, parse_config
from streams.core.fleet import Fleet
from streams.files.fleets import load_fleet, save_fleet
from streams.files.formats import frame_rows
from streams.files.histories import HistoryTable, history_from_rows, read_history
from streams.files.readings import frame_messages, read_messages
from streams.offline.backtest.run import backtest as run_backtest
from streams.offline.fitting import fit_fleet
from streams.offline.replay import Replay

__all__ = ["Fleet", "backtest", "fit", "load_fleet", "replay", "save_fleet"]


def fit(history: Any, **settings: Any) -> Fleet:
    """Learn a fleet, as `rulstream fit` does. `fleet.prior.notes` says what was decided."""
    config = parse_config(settings)
    table = _history(history, config)
    return fit_fleet(table.logs, table.names, msgspec.structs.replace(config, columns=table.columns))


def replay(readings: Any, fleet: Fleet, *, frozen: bool = False) -> Iterator[dict[str, Any]]:
    """The events that `rulstream replay` would write."""
    driver = Replay([fleet], frozen=frozen)
    is_path = isinstance(readings, str | PathLike)
    for payload, origin in read_messages(Path(readings), fleet) if is_path else frame_messages(readings, fleet):
        yield from msgspec.to_builtins(driver.feed(payload, origin))


def backtest(history: Any, *, folds: int = 4, cap: float | None = None, **settings: Any) -> dict[str, Any]:
    """The figures that `rulstream backtest --json` would print."""
    config = parse_config(settings)
    table = _history(history, config)
    return run_backtest(table.logs, table.names, config, folds=folds, cap=cap).summary()


def _history(history: Any, config: FleetConfig) -> HistoryTable:
    if isinstance(history, str | PathLike):
        return read_history(Path(history), config)
    return history_from_rows("the table", frame_rows(history), config, [])
