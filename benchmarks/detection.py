"""Regenerate the tables of docs/changes.md: `python -m benchmarks.detection [TABLE ...]`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from benchmarks.accuracy import data_file
from benchmarks.pages import asked_for, replace_rows
from benchmarks.replays import outcomes_of
from prognostics.history import Log
from prognostics.simulation.margins import MarginRecipe, margin_unit
from prognostics.simulation.scenarios import simulate
from streams.core.config import parse_config
from streams.core.events import AlertEvent, ChangeEvent
from streams.core.fleet import Fleet
from streams.files.histories import read_history
from streams.offline.backtest.run import backtest
from streams.offline.fitting import fit_fleet
from streams.offline.simulated import fit_simulated

ROUGH = MarginRecipe(heavy_tails=True, missed=0.1, wild=0.005)
WITHIN = 12


@dataclass(frozen=True)
class Replayed:
    """`warned_at` is the cycle of the first alert that a rule fired."""

    changes: list[ChangeEvent]
    withheld: int
    warned_at: float


@dataclass(frozen=True)
class Recoveries:
    """`delays` are the flights from each recovery that was found to its event, both included."""

    found: float
    delays: list[float]
    false_in_10000: float


@dataclass(frozen=True)
class Visits:
    """Each pair is how many were right, of how many."""

    shop_visits: tuple[int, int]
    washes: tuple[int, int]
    flags: tuple[int, int]


@dataclass(frozen=True)
class GradualFaults:
    """`false` counts every other `slope` event, and `unwarned` the units with less than half the default warning."""

    faults: int
    delays: list[float]
    false: int
    unwarned: int


def replayed(fleet: Fleet, log: Log, names: list[str]) -> Replayed:
    outcomes = outcomes_of(log, names, fleet)
    events = [event for outcome in outcomes for event in outcome.events]
    changes = [event for event in events if isinstance(event, ChangeEvent)]
    rule = fleet.rules[0][0].name
    alerts = [event.cycle for event in events if isinstance(event, AlertEvent) and event.rule == rule]
    return Replayed(changes, sum(outcome.results.count("wild") for outcome in outcomes), min(alerts, default=np.inf))


def washed_margins(recipe: MarginRecipe, units: int, seed: int, size: float) -> Iterator[tuple[Log, float]]:
    """Margins that each recover once, by `size` standard deviations of the noise, and the cycle at which they do."""
    for number in range(units):
        rng = np.random.default_rng([seed, number])
        log, _ = margin_unit(f"E{number}", recipe, 300.0, rng)
        cycle = float(rng.integers(20, log.cycles[-1] - 2 * WITHIN))
        yield replace(log, values=log.values + size * recipe.noise * (log.cycles >= cycle)[:, None]), cycle


def recoveries(recipe: MarginRecipe, history: int, live: int, **detection: Any) -> Recoveries:
    """Fit to `history` units with unlabelled recoveries; replay `live` more, and as many with none."""
    settings = {
        "channels": {"health": ["margin"]},
        "failure": {"threshold": 0.0},
        "estimate": {"life": 300, "start": 60},
    }
    config = parse_config({"model": "linear", "detection": detection, **settings})
    fleet = fit_fleet([log for log, _ in washed_margins(recipe, history, 1, 3.0)], ["margin"], config)
    delays = []
    for log, cycle in washed_margins(recipe, live, 2, 3.0):
        events = replayed(fleet, log, ["margin"]).changes
        delays += [
            event.cycle - cycle + 1
            for event in events
            if event.kind == "maintenance" and event.cycle >= cycle and abs(event.changed_at - cycle) <= WITHIN
        ][:1]
    healthy = [log for log, _ in washed_margins(recipe, live, 3, 0.0)]
    false = sum(len(replayed(fleet, log, ["margin"]).changes) for log in healthy)
    return Recoveries(len(delays) / live, delays, 1e4 * false / sum(len(log.cycles) for log in healthy))


def gradual_faults(life: float, live: int) -> GradualFaults:
    """In half of the units the wear rate triples. The longer the life, the less that is from one flight to the next."""
    fleet = fit_simulated(simulate("slope-change", life=life), "trent", model="linear")
    units = simulate("slope-change", units=live, seed=1, life=life)
    ((_, within),) = fleet.rules
    delays, slopes, unwarned = [], 0, 0
    for log, truth in zip(units.logs, units.truth, strict=True):
        result = replayed(fleet, log, units.health)
        told = [event.cycle for event in result.changes if event.kind == "slope"]
        delays += [cycle - onset + 1 for onset, _ in truth.changes for cycle in told if cycle >= onset][:1]
        slopes += len(told)
        unwarned += truth.failure - result.warned_at < within / 2
    return GradualFaults(sum(len(truth.changes) for truth in units.truth), delays, slopes - len(delays), unwarned)


def visits(path: Path) -> Visits:
    """Fit and replay the PHM 2025 engines with no settings and no label columns, and score against those."""
    config = parse_config({})
    table = read_history(path, config)
    sensed = [column for column, name in enumerate(table.names) if name.startswith("Sensed_")]
    names = [table.names[column] for column in sensed]
    logs = [replace(log, values=log.values[:, sensed]) for log in table.logs]
    fleet = fit_fleet(logs, names, config)
    shop_visits, washes, flags = [], [], []
    for log, labelled in zip(logs, table.logs, strict=True):
        events = [event for event in replayed(fleet, log, names).changes if event.kind in ("maintenance", "drop")]
        flagged = log.cycles.searchsorted([event.cycle for event in events])
        steps = dict(zip(table.names, np.diff(labelled.values, axis=0).T > 0, strict=True))
        shop = np.flatnonzero(steps["Cumulative_HPC_SVs"] | steps["Cumulative_HPT_SVs"]) + 1
        late = flagged[:, None] - np.concatenate([shop, np.flatnonzero(steps["Cumulative_WWs"]) + 1])
        in_time = (late >= 0) & (late <= WITHIN)
        shop_visits += in_time.any(axis=0)[: len(shop)].tolist()
        washes += in_time.any(axis=0)[len(shop) :].tolist()
        flags += in_time.any(axis=1).tolist()
    return Visits(*((sum(own), len(own)) for own in (shop_visits, washes, flags)))


def recovery_rows() -> Iterator[Sequence[object]]:
    for name, recipe, history, thresholds in (
        ("Heavy tails, 30 units of history", ROUGH, 30, "fleet"),
        ("Heavy tails, 3 units of history", ROUGH, 3, "fleet"),
        ("Heavy tails, no history", ROUGH, 0, "fleet"),
        ("Normal noise, 30 units of history", MarginRecipe(missed=0.1), 30, "fleet"),
        ('Heavy tails, `thresholds = "thesis"`', ROUGH, 30, "thesis"),
    ):
        result = recoveries(recipe, history, 400, thresholds=thresholds)
        yield name, f"{result.found:.1%}", f"{np.median(result.delays):g}", f"{result.false_in_10000:.2f}"


def visit_rows() -> Iterator[Sequence[object]]:
    result = visits(data_file("phm2025_engines.csv"))
    yield [f"{right} of {count}" for right, count in (result.shop_visits, result.washes, result.flags)]


def fault_rows() -> Iterator[Sequence[object]]:
    for scenario, kind in (("mixed", "drop"), ("covariate-step", "covariate"), ("slope-change", "slope")):
        fleet, live = fit_simulated(simulate(scenario), "trent", model="linear"), simulate(scenario, units=200, seed=1)
        delays, count, others = [], 0, 0
        for log, truth in zip(live.logs, live.truth, strict=True):
            for cycle in (cycle for cycle, own in truth.changes if own == kind):
                events = replayed(fleet, log, live.health + live.covariates).changes
                near = [
                    event for event in events if event.cycle >= cycle and abs(event.changed_at - cycle) <= 2 * WITHIN
                ]
                right = [event.cycle - cycle + 1 for event in near if event.kind == kind][:1]
                delays, count, others = delays + right, count + 1, others + len(near) - len(right)
        yield f"`{scenario}`", f"`{kind}`", f"{len(delays)} of {count}", f"{np.median(delays):g}", others


def gradual_rows() -> Iterator[Sequence[object]]:
    for life in (300, 1000, 3000):
        result = gradual_faults(life, live=100)
        found = f"{len(result.delays)} of {result.faults}"
        yield f"{life:,}", found, f"{np.median(result.delays):g}", result.false, result.unwarned


def smooth_rows() -> Iterator[Sequence[object]]:
    files = {name: f"cmapss/train_{name}.txt" for name in ("FD001", "FD002", "FD003")}
    for name, file in (files | {"Virkler": "virkler_cracks.csv", "Severson": "severson_cells.csv"}).items():
        config = parse_config({"model": "age"})
        table = read_history(data_file(file), config)
        fleet, logs = fit_fleet(table.logs[::2], table.names, config), table.logs[1::2]
        results = [replayed(fleet, log, table.names) for log in logs]
        readings = sum(len(log.cycles) for log in logs)
        yield name, f"{readings:,}", sum(len(own.changes) for own in results), sum(own.withheld for own in results)


def cell_rows() -> Iterator[Sequence[object]]:
    for name, enabled in (("on", True), ("off", False)):
        config = parse_config({"failure": {"threshold": 1.4}, "detection": {"enabled": enabled}})
        table = read_history(data_file("nasa_cells.csv"), config)
        figures = backtest(table.logs, table.names, config).models[0]
        yield name, f"{figures.relative_error:.3f}", f"{figures.coverage:.0%}"


TABLES: dict[str, Callable[[], Iterator[Sequence[object]]]] = {
    "recoveries": recovery_rows,
    "visits": visit_rows,
    "faults": fault_rows,
    "gradual": gradual_rows,
    "smooth": smooth_rows,
    "cells": cell_rows,
}


def main() -> None:
    for name in asked_for(TABLES):
        rows = list(TABLES[name]())
        replace_rows("changes.md", name, rows)
        print(name, *rows, sep="\n", flush=True)


if __name__ == "__main__":
    main()
