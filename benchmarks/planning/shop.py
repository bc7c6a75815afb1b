"""A simulated fleet and its shop, week by week. Its lives are drawn from a pool that went through the real step."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.speed.timing import in_turns
from prognostics.simulation.scenarios import simulate
from streams.core.config import REMOVE_RULE
from streams.core.events import AlertEvent, RulEvent, decode_event, encode_event
from streams.core.fleet import Fleet
from streams.offline.planning.parts import Request, UnitForecast
from streams.offline.planning.plan import make_plan
from streams.offline.replay import Replay
from streams.offline.simulated import fit_simulated, simulated_payloads
from streams.records.dates import as_days
from streams.web.board import Board
from streams.web.planner import forecasts_of

FAILURE, REMOVAL, LEAD, PACE = 10, 1, 10, 3
MONDAY = as_days("2024-01-01", None)


class Life(NamedTuple):
    """The forecast after each cycle up to its failure, and the age at which each rule first fired."""

    forecasts: list[RulEvent]
    alerted: dict[str, float]

    def forecast_at(self, unit: int, age: float) -> UnitForecast:
        return UnitForecast(replace(self.forecasts[max(int(age) - 1, 0)], unit=str(unit)))


def fitted(seed: int) -> Fleet:
    costs = {"failure": FAILURE, "removal": REMOVAL, "lead": LEAD}
    return fit_simulated(simulate("steady", seed=2 * seed), "shop", model="linear", costs=costs, cycles_per_day=PACE)


def pool(seed: int, count: int) -> list[Life]:
    replay, lives = Replay([fitted(seed)], frozen=True), {}
    for payload in simulated_payloads(simulate("steady", units=count, seed=2 * seed + 1), None):
        for event in replay.feed(payload):
            life = lives.setdefault(event.unit, Life([], {}))
            if isinstance(event, RulEvent):
                life.forecasts.append(event)
            elif isinstance(event, AlertEvent):
                life.alerted.setdefault(event.rule, event.cycle)
    return list(lives.values())


class Shop:
    """Units that fail are replaced at once, without a slot. Each unit meets the same lives under every policy."""

    def __init__(self, lives: list[Life], units: int, slots: int, seed: int) -> None:
        self.lives, self.slots, self.day, self.spent = lives, slots, 0, 0.0
        self.draws = [np.random.default_rng([seed, unit]) for unit in range(units)]
        self.life = [self._drawn(unit) for unit in range(units)]
        self.age = [rng.uniform(0, own.alerted[REMOVE_RULE]) for rng, own in zip(self.draws, self.life, strict=True)]
        self.ordered: dict[int, int] = {}
        self.taken: Counter[int] = Counter()
        self.ends: list[int] = []

    def order(self, unit: int, day: int) -> None:
        """For the first day from `day` on that has a slot."""
        while self.taken[day // 7] >= self.slots:
            day = 7 * (day // 7 + 1)
        self.ordered[unit] = day
        self.taken[day // 7] += 1

    def fly_a_day(self) -> None:
        for unit in range(len(self.life)):
            if self.ordered.get(unit) == self.day:
                self._renew(unit, REMOVAL)
            self.age[unit] += PACE
            if self.age[unit] >= len(self.life[unit].forecasts):
                if unit in self.ordered:
                    self.taken[self.ordered[unit] // 7] -= 1
                self._renew(unit, FAILURE)
        self.day += 1

    def serve_alerts(self, rule: str) -> None:
        """First come, first served."""
        since = [(life.alerted.get(rule, math.inf) - age, unit) for unit, (life, age) in self._units()]
        for ago, unit in sorted(since):
            if ago <= 0 and unit not in self.ordered:
                self.order(unit, self.day + max(int((ago + LEAD) / PACE), 0))

    def follow_a_plan(self) -> None:
        """Plan each Monday, and place the orders that can't wait for the next."""
        if self.day % 7 == 0:
            slots = [self.slots - self.taken[self.day // 7 + ahead] for ahead in range(3)]
            plan = make_plan(self.forecasts(), Request(slots, weeks=13), MONDAY + self.day)
            for removal in plan.removals:
                if removal.date and (day := int(as_days(removal.date, None) - MONDAY)) - LEAD / PACE < self.day + 7:
                    self.order(int(removal.unit), day)

    def forecasts(self) -> list[UnitForecast]:
        return [life.forecast_at(unit, age) for unit, (life, age) in self._units() if unit not in self.ordered]

    def _units(self) -> list[tuple[int, tuple[Life, float]]]:
        return list(enumerate(zip(self.life, self.age, strict=True)))

    def _renew(self, unit: int, cost: float) -> None:
        self.spent += cost
        self.life[unit], self.age[unit] = self._drawn(unit), 0.0
        self.ordered.pop(unit, None)
        self.ends.append(self.day)

    def _drawn(self, unit: int) -> Life:
        return self.lives[self.draws[unit].integers(len(self.lives))]


def cost_over_foresight(lives: list[Life], rule: str | None, units: int, slots: int, weeks: int, seed: int) -> float:
    """Of serving a rule's alerts, or with None of planning."""
    shop = Shop(lives, units, slots, seed)
    for _ in range(7 * weeks):
        shop.follow_a_plan() if rule is None else shop.serve_alerts(rule)
        shop.fly_a_day()
    foresight = REMOVAL / np.mean([len(life.forecasts) for life in lives])
    return float(shop.spent / (7 * weeks * PACE * units) / foresight - 1)


def months_held(lives: list[Life], units: int, seed: int) -> list[bool]:
    """Whether each month's interval held the removals that `remove` went on to order, in a shop with room."""
    shop = Shop(lives, units, units, seed)
    months = make_plan(shop.forecasts(), Request([units]), MONDAY).demand
    while shop.day < 31 * len(months):
        shop.serve_alerts(REMOVE_RULE)
        shop.fly_a_day()
    counts = Counter(str(np.datetime64(int(MONDAY) + day, "D"))[:7] for day in shop.ends)
    return [own.p05 <= counts[own.month] <= own.p95 for own in months]


def seconds_to_replay_and_plan(units: int = 2000, readings: int = 50) -> list[float]:
    """Planning includes reading every event. Each unit's readings end at an age of its own."""
    fleet, live, rng = fitted(0), simulate("steady", units=units, seed=1), np.random.default_rng(0)
    ends = [rng.integers(readings, len(log.cycles)) for log in live.logs]
    logs = [
        replace(log, cycles=log.cycles[end - readings : end], values=log.values[end - readings : end])
        for log, end in zip(live.logs, ends, strict=True)
    ]
    payloads, lines = simulated_payloads(replace(live, logs=logs), None), []

    def replay() -> None:
        driver = Replay([fleet], frozen=True)
        lines[:] = [encode_event(event) for payload in payloads for event in driver.feed(payload)]

    def plan() -> None:
        board = Board()
        for place, line in enumerate(lines):
            board.add(decode_event(line), place)
        make_plan(forecasts_of(board, ""), Request([units // 26]), MONDAY)

    return in_turns([(replay, 1), (plan, 1)], rounds=1)
