"""What the `remove` alert costs on held-out units, at many costs and leads, from one replay of each."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.replays import outcomes_of
from prognostics.arrays import Array
from prognostics.decisions.costs import Costs, Economics, usual_gap
from prognostics.decisions.policies import Lives, fixed_ages, removed_at, with_foresight
from prognostics.distribution import LEVELS
from prognostics.history import Log
from streams.core.config import FleetConfig
from streams.core.costs import CostSettings
from streams.core.fleet import Fleet
from streams.offline.backtest.costs import lives_of
from streams.offline.backtest.folds import cross_validation, fit_each
from streams.offline.backtest.held_out import Course, course_of, rows_in

RATIOS, LEADS = (3, 5, 10, 20, 50), (5, 10, 20, 40)
_BEYOND_LEAD = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])  # The spans of the fixed rules, in readings.


class Kept(NamedTuple):
    """One life with every forecast of it, the time between its readings, and the fleet or component that made them."""

    course: Course
    quantiles: Array
    gaps: list[float]
    fleet: Fleet


def held_out(logs: Sequence[Log], names: list[str], config: FleetConfig, folds: int = 4) -> list[Kept]:
    """The folds, fits and replays of `backtest`."""
    config = replace(config, costs=CostSettings(10, 1))
    plan, kept = cross_validation(logs, names, config, folds), []
    for split, fleet in zip(plan.splits, fit_each(plan, [config], lambda _: None)[0], strict=True):
        for log in split.held_out:
            outcomes = zip(log.cycles.tolist(), outcomes_of(log, names, fleet), strict=True)
            made = {cycle: own.components or {"": own.rul} for cycle, own in outcomes if own.rul is not None}
            cycles = np.array(list(made))
            for life in plan.lives[log.unit]:
                part = fleet.components.get(life.component, fleet)
                if part.economics and len(rows := rows_in(life, cycles)):
                    quantiles = np.array([made[cycle][life.component].quantiles for cycle in cycles[rows].tolist()])
                    gaps = [usual_gap(cycles[: row + 1], part.prior.spacing) for row in rows]
                    course = course_of(life, cycles[rows] - life.start, quantiles, {}, [], [])
                    kept.append(Kept(course, quantiles, gaps, part))
    return kept


def ordered_at(life: Kept, costs: Costs) -> float:
    """The age at which the step would first fire `remove`."""
    economics = Economics.of(costs, life.fleet.new_life, life.fleet.horizon)
    forecasts = zip(life.course.read_at.tolist(), life.quantiles, life.gaps, strict=True)
    return next((age for age, own, gap in forecasts if economics.waiting_costs_more(own, costs.lead, gap)), np.inf)


def over_foresight(kept: list[Kept], costs: Costs) -> dict[str, float]:
    """Each policy's cost over that of perfect foresight. Each component gets its own best age and best rule."""
    totals = dict.fromkeys(["foresight", "failure", "age", "rule", "remove"], 0.0)
    for component in {life.course.life.component for life in kept}:
        own = [life for life in kept if life.course.life.component == component]
        lives = _as_one_unit(own)
        spans = costs.lead + _BEYOND_LEAD * own[0].fleet.prior.spacing
        removals = {
            "failure": np.array([[np.inf]]),
            "age": fixed_ages(lives)[None],
            "rule": np.array([_fired_at(life, spans) for life in own]) + costs.lead,
            "remove": np.array([[ordered_at(life, costs)] for life in own]) + costs.lead,
        }
        ledgers = {name: removed_at(lives, ages, costs, 1) for name, ages in removals.items()}
        for name, ledger in (ledgers | {"foresight": with_foresight(lives, costs, 1)}).items():
            totals[name] += ledger.rates(np.ones((1, 1))).min()
    least = totals.pop("foresight")
    return {name: total / least - 1 for name, total in totals.items()}


def behind_best_rule(kept: list[Kept]) -> Array:
    """By how much `remove` trails the best fixed risk rule, for each ratio of costs and lead."""
    found = [over_foresight(kept, Costs(ratio, 1, lead)) for ratio, lead in product(RATIOS, LEADS)]
    return np.array([own["remove"] - own["rule"] for own in found])


def early_failures(kept: list[Kept], level: float) -> float:
    """The share of forecasts, in the last quarter of a life, whose quantile at this level lay past the failure."""
    column, early = LEVELS.searchsorted(level), []
    for course, quantiles, *_ in (life for life in kept if life.course.life.failure is not None):
        left = course.end - course.read_at
        early += (left < quantiles[:, column])[(left > 0) & (left < course.end / 4)].tolist()
    return float(np.mean(early))


def _as_one_unit(kept: list[Kept]) -> Lives:
    lives = lives_of([life.course for life in kept], [life.course.life.unit for life in kept])
    return lives._replace(unit=np.zeros(len(kept), int))


def _fired_at(life: Kept, spans: Array) -> Array:
    """For each rule "P(RUL ≤ span) ≥ level", which holds once the quantile at that level is within the span."""
    rows = (np.minimum.accumulate(life.quantiles)[:, :, None] > spans).sum(axis=0)
    return np.append(life.course.read_at, np.inf)[rows.ravel()]
