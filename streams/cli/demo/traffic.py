"""The demo's fleet: its history, and the messages that its units send."""

import itertools
import time
from collections.abc import Iterator
from functools import cached_property
from threading import Event

import msgspec
import numpy as np

from prognostics.simulation.fleet import SimulatedFleet
from prognostics.simulation.scenarios import simulate
from streams.core.fleet import Fleet, two_figures
from streams.offline.simulated import Record, fit_simulated, flights_of
from streams.records.dates import SECONDS_A_DAY, iso_date

_MODELS = {"curved": "growth", "creep": "creep", "battery": "battery"}
# Past units, and the typical life. An engine's record holds several lives and two readings a flight, so less will do.
_SIZES, _USUAL_SIZE = {"engines": (12, 150.0)}, (40, 300.0)

# A learner keeps something of every life. Numbering them anew after this many keeps its memory bounded.
_LIVES_TO_RETIREMENT = 10
_DAYS_IN_A_LIFE = 150  # Where units have no dates, so that the plan's half year holds a removal of each.
_GOLDEN_RATIO = 0.618034  # Its multiples spread any number of units evenly over their lives.


class Traffic:
    """Overhauls are reported, and whatever else the scenario logs. The rest is for the service to find."""

    def __init__(self, scenario: str, units: int, seed: int, speed: float) -> None:
        self.scenario, self.units, self.seed, self.speed = scenario, units, seed, speed
        self.name = f"demo-{scenario}"
        past_units, self.life = _SIZES.get(scenario, _USUAL_SIZE)
        self.history = simulate(scenario, units=past_units, seed=seed, life=self.life)

    def fit(self, model: str | None) -> Fleet:
        named = [name.strip() for name in model.split(",")] if model else [_MODELS.get(self.scenario, "linear")]
        tenth_of_life = float(f"{np.median([truth.failure for truth in self.history.truth]) / 10:.1g}")
        alerts = [
            {"name": "plan-shop-visit", "within": tenth_of_life, "probability": 0.1, "severity": "warning"},
            {
                "name": "pull-from-service",
                "within": two_figures(tenth_of_life / 3),
                "probability": 0.5,
                "severity": "critical",
            },
        ]
        costs = {"failure": 500_000, "removal": 50_000, "visit": 20_000, "lead": two_figures(tenth_of_life / 2)}
        pace = 1.0 if self.history.days else two_figures(10 * tenth_of_life / _DAYS_IN_A_LIFE)
        settings = {"alerts": alerts, "costs": costs, "cycles_per_day": pace}
        return fit_simulated(self.history, self.name, model=named if len(named) > 1 else named[0], **settings)

    @cached_property
    def live(self) -> SimulatedFleet:
        """The units of `to_failure`, none of which is in the history."""
        return simulate(self.scenario, units=self.units, seed=self.seed + 1, life=self.life)

    def to_failure(self, stop: Event) -> Iterator[bytes]:
        """Each unit up to its first failure, as fast as it is taken."""
        flights = [
            flight
            for number, truth in enumerate(self.live.truth)
            for flight in flights_of(self.live, number, self.name)
            if flight[0]["cycle"] <= truth.failure
        ]
        flights.sort(key=lambda flight: flight[0]["cycle"])
        records = itertools.chain((self._retirement(log.unit) for log in self.live.logs), *flights)
        return itertools.takewhile(lambda _: not stop.is_set(), map(msgspec.json.encode, records))

    def endless(self, stop: Event) -> Iterator[bytes]:
        """Each unit's record so far as one message, and then a flight of each at every tick, until `stop`."""
        careers, today = [self._career(number) for number in range(self.units)], time.time() // SECONDS_A_DAY
        for number, career in enumerate(careers):
            if stop.is_set():
                return
            share = (0.93 + number * _GOLDEN_RATIO) % 1
            flights = list(itertools.islice(career, 1 + int(share * self._first_life(number))))
            dated = (self._on(today + tick, flight) for tick, flight in enumerate(flights, 1 - len(flights)))
            yield msgspec.json.encode([record for flight in dated for record in flight])
        next_tick = time.monotonic()
        while not stop.wait(max(0.0, next_tick - time.monotonic())):
            next_tick, today = time.monotonic() + 1 / self.speed, today + 1
            for career in careers:
                yield from map(msgspec.json.encode, self._on(today, next(career)))

    def _career(self, number: int) -> Iterator[list[Record]]:
        """Flight after flight. It opens with a retirement, in case Kafka still holds the unit from an earlier run."""
        unit, start = f"ESN-{1001 + number}", 0.0
        for life in itertools.count():
            simulated = self._life(number, life)
            # A record that has its own overhauls is a whole engine's, and the next is another engine's.
            if life % _LIVES_TO_RETIREMENT == 0 or simulated.logs[0].declared:
                start, opening = 0.0, [self._retirement(unit)]
            else:
                opening = [{"fleet": self.name, "unit": unit, "cycle": start, "maintenance": "overhaul"}]
            for flight in flights_of(simulated, 0, self.name):
                yield opening + [record | {"unit": unit, "cycle": start + record["cycle"]} for record in flight]
                opening = []
            start += float(simulated.logs[0].cycles[-1]) + 1

    def _on(self, day: float, flight: list[Record]) -> list[Record]:
        """Units that have dates fly once a day, from the day on which the demo began."""
        return [record | {"time": iso_date(day)} for record in flight] if self.history.days else flight

    def _life(self, number: int, life: int) -> SimulatedFleet:
        seed = np.random.SeedSequence([self.seed, number, life]).generate_state(1).item()
        return simulate(self.scenario, units=1, seed=seed, life=self.life)

    def _first_life(self, number: int) -> int:
        simulated = self._life(number, 0)
        return int(np.unique(simulated.logs[0].cycles).searchsorted(simulated.truth[0].failure, "right"))

    def _retirement(self, unit: str) -> Record:
        return {"fleet": self.name, "unit": unit, "cycle": 0, "maintenance": "retired"}
