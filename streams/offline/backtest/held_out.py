"""Held-out units through the real step, and what it said about each of their lives."""

from collections.abc import Sequence

import msgspec
import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.distribution import LEVELS, RulDistribution
from prognostics.history import Log
from streams.core.events import AlertEvent, DeadLetter
from streams.core.fleet import Fleet
from streams.offline.replay import Replay, log_messages

_KEPT_FORECASTS = 100


class KnownLife(msgspec.Struct, frozen=True):
    """A life in hindsight. `start` is a cycle of the unit, and the others are ages; `failure` is None if censored.

    `last_wash` is the first reading after its last wash. `first_reading` is infinite if it failed before any.
    """

    unit: str
    start: float
    last_reading: float
    failure: float | None
    last_wash: float = 0.0
    first_reading: float = 0.0
    component: str = ""


class Course(msgspec.Struct, frozen=True, eq=False):
    """Forecasts along one life: a row of `quantiles` for each of `ages`.

    `checks` gives the row that is scored for each share of life, and `alerted` the age at which each rule first fired.
    `firings` holds the age and rule of every alert, and `risks` each rule's risk at all the ages in `read_at`.
    """

    life: KnownLife
    ages: Array
    quantiles: Array
    checks: dict[float, int]
    alerted: dict[str, float]
    firings: list[tuple[float, str]] = []
    read_at: Array = msgspec.field(default_factory=lambda: np.empty(0))
    risks: dict[str, Array] = {}

    @property
    def end(self) -> float:
        return self.life.last_reading if self.life.failure is None else self.life.failure


class Replayed(msgspec.Struct, frozen=True):
    """`refusals` holds the detail of each dead letter."""

    courses: list[Course]
    refusals: list[str]


def replay_unit(
    fleet: Fleet, log: Log, names: list[str], lives: Sequence[KnownLife], shares: Sequence[float]
) -> Replayed:
    """Replay a unit with the prior frozen. Each of `shares` is checked at the last reading that is no later."""
    replay = Replay([fleet], frozen=True)
    cycles, refusals = [], []
    quantiles: dict[str, list[Array]] = {name: [] for name in fleet.components or [""]}
    firings: dict[str, list[tuple[float, str]]] = {name: [] for name in ["", *quantiles]}
    for cycle, message in zip(log.cycles.tolist(), log_messages(log, names, fleet), strict=True):
        outcome = replay.apply(message)
        if outcome.rul is not None:
            cycles.append(cycle)
            for name, rul in (outcome.components or {"": outcome.rul}).items():
                quantiles[name].append(rul.quantiles)
        for event in outcome.events:
            if isinstance(event, AlertEvent) and event.state == "firing":
                firings[event.component or ""].append((cycle, event.rule))
            elif isinstance(event, DeadLetter):
                refusals.append(event.detail)
    courses, read_at = [], np.array(cycles)
    for life in (life for life in lives if life.component in quantiles):
        rows = rows_in(life, read_at)
        own = np.reshape([quantiles[life.component][row] for row in rows], (-1, len(LEVELS)))
        risks = {
            rule.name: np.array([RulDistribution(each).probability_within(within) for each in own])
            for rule, within in fleet.rules
        }
        fired = [(at - life.start, rule) for at, rule in firings[life.component]]
        courses.append(course_of(life, read_at[rows] - life.start, own, risks, fired, shares))
    # A failure with no forecast is a missed one, as are those of a component that this fit could not learn.
    unforecast = [life for life in lives if life.component not in quantiles]
    courses += [course_of(life, np.empty(0), np.empty((0, len(LEVELS))), {}, [], shares) for life in unforecast]
    return Replayed([course for course in courses if len(course.ages) or course.life.failure is not None], refusals)


def rows_in(life: KnownLife, cycles: Array) -> Rows:
    return np.flatnonzero((cycles - life.start >= life.first_reading) & (cycles - life.start <= life.last_reading))


def course_of(
    life: KnownLife,
    ages: Array,
    quantiles: Array,
    risks: dict[str, Array],
    firings: list[tuple[float, str]],
    shares: Sequence[float],
) -> Course:
    """From the forecast at each of a life's readings, of which only enough are kept to score and to draw."""
    if not len(ages):
        return Course(life, ages, quantiles, {}, {})
    end = life.last_reading if life.failure is None else life.failure
    # Without the allowance, 0.7 * 90 would fall short of the reading at 63.
    checked = ages.searchsorted(np.multiply(shares, end * (1 + 1e-12)), "right") - 1
    kept = np.union1d(np.linspace(0, len(ages) - 1, _KEPT_FORECASTS).round().astype(int), checked[checked >= 0])
    checks = {share: int(kept.searchsorted(row)) for share, row in zip(shares, checked, strict=True) if row >= 0}
    firings = [(age, rule) for age, rule in firings if ages[0] <= age <= ages[-1]]
    alerted = {rule: age for age, rule in reversed(firings)}
    return Course(life, ages[kept], quantiles[kept], checks, alerted, firings, ages, risks)
