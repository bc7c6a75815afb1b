"""Regenerate the tables of docs/accuracy.md: `python -m benchmarks.accuracy [DATA_SET ...]`."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks.baseline import lightgbm_courses
from benchmarks.pages import asked_for, update_rows
from prognostics.distribution import MIDDLE
from prognostics.history import Log
from prognostics.selection.checks import SHARES_OF_LIFE
from prognostics.selection.cross_validation import deal_folds
from prognostics.simulation.scenarios import simulate
from streams.cli.forking import folds_on_all_cores
from streams.core.config import AlertRule, FleetConfig, channel_names, parse_config
from streams.core.fleet import Fleet
from streams.files.histories import read_history
from streams.files.logbooks.entries import LogFiles
from streams.files.truth import read_truth
from streams.offline.backtest.alerts import AlertFigures
from streams.offline.backtest.figures import Figures, figures
from streams.offline.backtest.held_out import Course, KnownLife, replay_unit
from streams.offline.backtest.run import Backtest, backtest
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


def cross_validated(file: str, settings: dict[str, object] | None = None, logs: dict[str, str] | None = None) -> Rows:
    config = parse_config(settings or {})
    files = LogFiles.of(**{option: data_file(name) for option, name in (logs or {}).items()})
    table = read_history(data_file(file), config, files)
    result = backtest(table.logs, table.names, config)
    rules = [AlertRule(own.rule, own.within, own.probability) for own in result.models[0].alerts]
    plain = plain_lightgbm(table.logs, result, rules)
    errors = [
        error_row(name, *own.models, figures("", [], _of(name, plain), [], math.inf, whole_lives=True))
        for name, own in (result.components or {"": result}).items()
    ]
    baseline = figures("", [], plain, rules, math.inf, whole_lives=True)
    alerts = zip(*(own.alerts for own in (*result.models, baseline)), strict=True)
    return {"folds": errors, "alerts": [alert_row(*own) for own in alerts]}


def plain_lightgbm(logs: Sequence[Log], result: Backtest, rules: list[AlertRule]) -> list[Course]:
    """On the backtest's own lives and folds, with a model for each component."""
    by_name, lives = {log.unit: log for log in logs}, [course.life for course in result.courses["auto"]]
    failed = {life.unit for life in lives if life.failure is not None}
    courses = []
    for fold in deal_folds({unit: unit in failed for unit in by_name}, result.folds, seed=0):
        for component in result.components or [""]:
            training, held_out = (
                [
                    (by_name[life.unit], life)
                    for life in lives
                    if (life.component, life.unit in fold) == (component, held)
                ]
                for held in (False, True)
            )
            courses += lightgbm_courses(training, held_out, rules, SHARES_OF_LIFE)
    return courses


def _of(component: str, courses: list[Course]) -> list[Course]:
    return [course for course in courses if course.life.component == component]


def side_by_side(numbers: list[float | None], shape: str, best: Callable[..., float]) -> list[str]:
    """Ours, age alone's and LightGBM's, with the best in bold."""
    top = best((number for number in numbers if number is not None), default=None)
    return ["-" if own is None else f"**{own:{shape}}**" if own == top else format(own, shape) for own in numbers]


def error_row(component: str, ours: Figures, *others: Figures) -> list[str]:
    models = " or ".join(sorted({name.replace(",", "+") for name in ours.chosen}))
    return [
        f"{component}: {models}" if component else models,
        *side_by_side([own.relative_error for own in (ours, *others)], ".3f", min),
        f"{ours.coverage:.1%}",
        *map(cycles, (ours.width, ours.rmse, ours.crps)),
        f"{ours.alpha_lambda:.0%}",
        cycles(ours.prognostic_horizon),
    ]


def alert_row(ours: AlertFigures, *others: AlertFigures) -> list[str]:
    return [
        f"{ours.probability:.0%} within {cycles(ours.within)}",
        *side_by_side([own.brier_skill for own in (ours, *others)], ".3f", max),
        f"{ours.missed_failures} of {ours.failures}",
        str(ours.warned_within_span),
        f"{ours.false_readings / ours.failures:.2f}",
        cycles(ours.lead_time),
        f"{ours.life_thrown_away:.1%}",
    ]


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
    plain = lightgbm_courses(
        [(log, KnownLife(log.unit, 0.0, log.cycles[-1], log.cycles[-1])) for log in training.logs],
        [(log, KnownLife(log.unit, 0.0, log.cycles[-1], life)) for log, life in zip(test.logs, lives, strict=True)],
        [],
        (1.0,),
        CAP,
    )
    errors = [course.quantiles[-1, MIDDLE] - min(course.end - course.ages[-1], CAP) for course in plain]
    cells = [f"{capped.rmse:.2f}", f"{uncalibrated.rmse:.2f}", f"{np.sqrt(np.mean(np.square(errors))):.2f}"]
    cells += [PUBLISHED_CNN[name], f"{capped.phm08_score:.0f}"]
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


def failing_at(threshold: float, direction: str) -> dict[str, object]:
    return {"failure": {"threshold": threshold, "direction": direction}}


DATA_SETS: dict[str, Callable[[], Rows]] = {
    **{name: partial(turbofans, name) for name in PUBLISHED_CNN},
    "Virkler": partial(cross_validated, "virkler_cracks.csv"),
    "Severson": partial(cross_validated, "severson_cells.csv"),
    "Lasers": partial(cross_validated, "gaas_lasers.csv", failing_at(10.0, "up")),
    "NASA cells": partial(cross_validated, "nasa_cells.csv", failing_at(1.4, "down")),
    "Alloy-A": partial(cross_validated, "alloy_a.csv", failing_at(1.6, "up")),
    "Device-B": partial(cross_validated, "device_b.csv", failing_at(-0.5, "down")),
    "Tongji": partial(cross_validated, "tongji_cells.csv", failing_at(2.8, "down")),
    "HNEI": partial(cross_validated, "hnei_cells.csv", failing_at(1100.0, "down")),
    "FEMTO": partial(cross_validated, "femto_bearings.csv", {"alerts": [{"within": 20, "probability": 0.3}]}),
    "Backblaze": partial(cross_validated, "backblaze_drives.csv", {"alerts": [{"within": 7}]}),
    "Azure": partial(
        cross_validated,
        "azure/daily_errors.csv",
        {"alerts": [{"within": 2}]},
        {"failures": "azure/failures.csv", "maintenance": "azure/maint.csv", "units": "azure/machines.csv"},
    ),
    "PHM 2025": partial(
        cross_validated,
        "phm2025/readings.csv",
        logs={"failures": "phm2025/shop_visits.csv", "maintenance": "phm2025/washes.csv"},
    ),
    "Margins": partial(mostly_censored, "steady", threshold=True),
    "Margins, no threshold": partial(mostly_censored, "steady", threshold=False),
    "Six sensors": partial(mostly_censored, "curved", threshold=False),
}


def main() -> None:
    for name in asked_for(DATA_SETS):
        with folds_on_all_cores():
            tables = DATA_SETS[name]()
        for table, measured in tables.items():
            update_rows(PAGE, table, [[name, *row] for row in measured], list(DATA_SETS).index)
            print(name, table, measured, flush=True)


if __name__ == "__main__":
    main()
