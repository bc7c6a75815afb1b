"""Regenerate the tables of docs/accuracy.md: `python -m benchmarks.accuracy [DATA_SET ...]`."""

import math
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks.pages import replace_rows, rows_of
from prognostics.history import Log
from prognostics.simulation.scenarios import simulate
from streams.core.config import FleetConfig, channel_names, parse_config
from streams.core.fleet import Fleet
from streams.files.histories import read_history
from streams.files.truth import read_truth
from streams.offline.backtest.figures import Figures, figures
from streams.offline.backtest.held_out import KnownLife, replay_unit
from streams.offline.backtest.run import SHARES_OF_LIFE, backtest
from streams.offline.backtest.tables import cycles
from streams.offline.fitting import fit_fleet
from streams.offline.simulated import simulated_config

PAGE = "accuracy.md"
CAP = 125.0
PUBLISHED_CNN = {"FD001": "12.61", "FD002": "22.36", "FD003": "12.64"}
CENSORED_SHARE = 0.7

Rows = dict[str, list[list[str]]]
"""Under each table's name, the cells that follow the data set's name in each of its rows."""


def data_file(name: str) -> Path:
    if "RULSTREAM_DATA" not in os.environ:
        sys.exit("Set RULSTREAM_DATA to the folder of public data sets: see docs/accuracy.md.")
    return Path(os.environ["RULSTREAM_DATA"]) / name


def cross_validated(file: str, failure: dict[str, object] | None = None) -> Rows:
    config = parse_config({"failure": failure or {}})
    table = read_history(data_file(file), config)
    result = backtest(table.logs, table.names, config)
    alert = result.models[0].alerts[0]
    leads = [cycles(alert.within), cycles(alert.lead_time), cycles(alert.shortest_lead_time)]
    return {
        "folds": [
            [
                " or ".join(sorted(set(each.chosen))) if each.model == "auto" else "age alone",
                f"{each.relative_error:.3f}",
                f"{each.coverage:.1%}",
                *map(cycles, (each.width, each.rmse, each.crps)),
                f"{each.alpha_lambda:.0%}",
                cycles(each.prognostic_horizon),
            ]
            for each in result.models
        ],
        "alerts": [[*leads, f"{alert.missed_failures} of {alert.failures}", f"{alert.life_thrown_away:.1%}"]],
    }


def scored(
    fleet: Fleet, logs: list[Log], names: list[str], lives: list[float], shares: tuple[float, ...], caps: list[float]
) -> list[Figures]:
    """Units of known lives replayed once, as a backtest does, and scored under each cap."""
    courses = []
    for log, life in zip(logs, lives, strict=True):
        courses += replay_unit(fleet, log, names, [KnownLife(log.unit, 0.0, log.cycles[-1], life)], shares).courses
    return [figures(fleet.model.name, [], courses, [], cap, whole_lives=False) for cap in caps]


def turbofans(name: str) -> Rows:
    config = FleetConfig()
    training, test = (read_history(data_file(f"cmapss/{part}_{name}.txt"), config) for part in ("train", "test"))
    truth = read_truth(data_file(f"cmapss/RUL_{name}.txt"), test.logs, test.columns, [])
    lives = [log.cycles[-1] + truth[log.unit] for log in test.logs]
    fleet = fit_fleet(training.logs, training.names, config)
    capped, whole = scored(fleet, test.logs, test.names, lives, (1.0,), [CAP, math.inf])
    bare = Fleet(config, replace(fleet.prior, calibration=None))
    (uncalibrated,) = scored(bare, test.logs, test.names, lives, (1.0,), [CAP])
    cells = [f"{capped.rmse:.2f}", f"{uncalibrated.rmse:.2f}", PUBLISHED_CNN[name], f"{capped.phm08_score:.0f}"]
    cells += [f"{whole.rmse:.1f}", f"{whole.coverage:.1%}", f"{whole.width:.0f}"]
    return {"test": [cells], **cross_validated(f"cmapss/train_{name}.txt")}


def censored(logs: list[Log], seed: int) -> list[Log]:
    """Each unit is removed at a random age, on a scale that leaves only 30% of them to fail."""
    lives = np.array([log.cycles[-1] for log in logs])
    removals = np.random.default_rng(seed).uniform(0.3, 1.0, len(logs))
    removals *= np.quantile(lives / removals, 1 - CENSORED_SHARE)
    return [
        replace(log, cycles=log.cycles[kept], values=log.values[kept], censored=not kept.all())
        for log, removal in zip(logs, removals, strict=True)
        for kept in [log.cycles <= removal]
    ]


def mostly_censored(scenario: str, *, threshold: bool) -> Rows:
    results = []
    for seed in range(3):
        history, live = simulate(scenario, units=60, seed=2 * seed), simulate(scenario, units=60, seed=2 * seed + 1)
        config = simulated_config(history if threshold else replace(history, threshold=None), scenario)
        names = channel_names(config.channels)
        fleet = fit_fleet(censored(history.logs, seed), names, config)
        results += scored(fleet, live.logs, names, [each.failure for each in live.truth], SHARES_OF_LIFE, [math.inf])
    error, coverage = np.mean([(each.relative_error, each.coverage) for each in results], axis=0)
    biases = ", ".join(f"{each.bias:+.1%}" for each in results)
    models = " or ".join(sorted({each.model for each in results}))
    return {"censored": [[models, biases, f"{error:.3f}", f"{coverage:.1%}"]]}


DATA_SETS: dict[str, Callable[[], Rows]] = {
    **{name: partial(turbofans, name) for name in PUBLISHED_CNN},
    "Virkler": partial(cross_validated, "virkler_cracks.csv"),
    "Severson": partial(cross_validated, "severson_cells.csv"),
    "Lasers": partial(cross_validated, "gaas_lasers.csv", {"threshold": 10.0, "direction": "up"}),
    "NASA cells": partial(cross_validated, "nasa_cells.csv", {"threshold": 1.4, "direction": "down"}),
    "Margins": partial(mostly_censored, "steady", threshold=True),
    "Margins, no threshold": partial(mostly_censored, "steady", threshold=False),
    "Six sensors": partial(mostly_censored, "curved", threshold=False),
}


def main() -> None:
    if unknown := [name for name in sys.argv[1:] if name not in DATA_SETS]:
        sys.exit(f"There is no data set {unknown[0]!r}. The data sets are: {list(DATA_SETS)}.")
    for name in sys.argv[1:] or DATA_SETS:
        for table, measured in DATA_SETS[name]().items():
            rows = [row for row in rows_of(PAGE, table) if row[0] != name] + [[name, *row] for row in measured]
            replace_rows(PAGE, table, sorted(rows, key=lambda row: list(DATA_SETS).index(row[0])))
            print(name, table, measured, flush=True)


if __name__ == "__main__":
    main()
