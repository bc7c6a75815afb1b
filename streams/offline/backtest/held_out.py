"""Held-out units through the real step, and what it said about each of their lives."""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.distribution import LEVELS
from prognostics.history import Log
from streams.core.events import AlertEvent, DeadLetter
from streams.core.fleet import Fleet
from streams.offline.replay import Replay, log_messages

_KEPT_FORECASTS = 100


class KnownLife(msgspec.Struct, frozen=True):
    """A life in hindsight. `start` is a cycle of the unit, and the others are ages; `failure` is None if censored.

    `last_wash` is the first reading after its last wash.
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
    """

    life: KnownLife
    ages: Array
    quantiles: Array
    checks: dict[float, int]
    alerted: dict[str, float]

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
    courses: list[Course] = []
    for name, own in quantiles.items():
        its_lives = [life for life in lives if life.component == name]
        courses += _courses(its_lives, np.array(cycles), np.reshape(own, (-1, len(LEVELS))), firings[name], shares)
    return Replayed(courses, refusals)


def _courses(
    lives: Sequence[KnownLife],
    cycles: Array,
    quantiles: Array,
    firings: list[tuple[float, str]],
    shares: Sequence[float],
) -> Iterator[Course]:
    for life in lives:
        rows = np.flatnonzero((cycles - life.start >= life.first_reading) & (cycles - life.start <= life.last_reading))
        if not len(rows):
            continue
        ages = cycles[rows] - life.start
        end = life.last_reading if life.failure is None else life.failure
        # Without the allowance, 0.7 * 90 would fall short of the reading at 63.
        checked = ages.searchsorted(np.multiply(shares, end * (1 + 1e-12)), "right") - 1
        kept = np.union1d(np.linspace(0, len(rows) - 1, _KEPT_FORECASTS).round().astype(int), checked[checked >= 0])
        checks = {share: int(kept.searchsorted(row)) for share, row in zip(shares, checked, strict=True) if row >= 0}
        alerted = {rule: at - life.start for at, rule in reversed(firings) if ages[0] <= at - life.start <= ages[-1]}
        yield Course(life, ages[kept], quantiles[rows[kept]], checks, alerted)
