"""Regenerate the table of docs/machines.md: the PHM 2025 engines, each forecast by a fit to the other."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.accuracy import data_file
from benchmarks.pages import replace_rows
from benchmarks.replays import events_of
from prognostics.arrays import Array
from prognostics.changepoint.marks import SAME_EVENT
from prognostics.history import Log
from streams.core.config import FleetConfig
from streams.core.events import ChangeEvent, RulEvent
from streams.core.fleet import Fleet
from streams.files.histories import HistoryTable, read_history
from streams.files.logbooks.entries import LogFiles
from streams.offline.backtest.run import backtest
from streams.offline.fitting import fit_fleet

MODULES = {"hpt": "Turbine", "hpc": "Compressor"}


class Visits(NamedTuple):
    """Of one module's shop `visits`, those `found` with no log, and the overhauls put down to it that were none."""

    visits: int
    found: int
    false: int


def engines() -> HistoryTable:
    files = LogFiles.of(data_file("phm2025/shop_visits.csv"), data_file("phm2025/washes.csv"))
    return read_history(data_file("phm2025/readings.csv"), FleetConfig(), files)


def fitted_on_the_other(table: HistoryTable, model: str = "auto") -> list[Fleet]:
    return [fit_fleet([other], table.names, FleetConfig(model=model)) for other in table.logs[::-1]]


def failures_of(log: Log, module: str) -> Array:
    return np.array([visit.cycle for visit in log.maintenance if visit.failed and visit.component == module])


def attributed(table: HistoryTable, fleets: list[Fleet]) -> dict[str, Visits]:
    """With the logs withheld. A visit is found if an overhaul of its module is dated within 12 readings of it."""
    counts = {module: np.zeros(3, int) for module in MODULES}
    for log, fleet in zip(table.logs, fleets, strict=True):
        events = events_of(replace(log, maintenance=()), table.names, fleet)
        overhauls = [event for event in events if isinstance(event, ChangeEvent) and event.maintenance == "overhaul"]
        for module, own in counts.items():
            # One at the very end of the record has no reading after it to show it.
            visits = [cycle for cycle in failures_of(log, module) if cycle < log.cycles[-1]]
            dates = [event.changed_at for event in overhauls if event.component == module]
            near = np.abs(np.subtract.outer(visits, dates)) <= SAME_EVENT * fleet.prior.spacing
            own += [len(visits), near.any(axis=1).sum(), (~near.any(axis=0)).sum()]
    return {module: Visits(*own.tolist()) for module, own in counts.items()}


def challenge_score(forecasts: Array, truth: Array) -> float:
    """The mean of w·(forecast − truth)² / (1 + 0.01·truth), times 2 over the largest truth; w is 2 if late, else 1."""
    weights = np.where(forecasts > truth, 2, 1) / (1 + 0.01 * truth)
    return float(np.mean(weights * (forecasts - truth) ** 2) * 2 / truth.max())


def scores(table: HistoryTable, fleets: list[Fleet]) -> dict[str, float]:
    """Of the median at every reading whose next visit is in the log."""
    pairs: dict[str, list[tuple[float, float]]] = {module: [] for module in MODULES}
    for log, fleet in zip(table.logs, fleets, strict=True):
        for event in events_of(log, table.names, fleet):
            for module, own in (event.components or {}).items() if isinstance(event, RulEvent) else ():
                if len(ahead := (visits := failures_of(log, module))[visits >= event.cycle]):
                    pairs[module].append((own.rul.p50, ahead[0] - event.cycle))
    return {module: challenge_score(*np.array(own).T) for module, own in pairs.items()}


def main() -> None:
    table = engines()
    result, fleets = backtest(table.logs, table.names, FleetConfig(), folds=2), fitted_on_the_other(table)
    ours, by_age = scores(table, fleets), scores(table, fitted_on_the_other(table, "age"))
    rows = []
    for module, (visits, found, false) in attributed(table, fleets).items():
        model, age = result.components[module].models
        rows.append(
            [
                MODULES[module],
                " or ".join(sorted(set(model.chosen))),
                *(f"{own.relative_error:.3f}" for own in (model, age)),
                f"{model.coverage:.0%}",
                *(f"{own[module]:.1f}" for own in (ours, by_age)),
                f"{found} of {visits}",
                false,
            ]
        )
    replace_rows("machines.md", "engines", rows)
    print(*rows, sep="\n")


if __name__ == "__main__":
    main()
