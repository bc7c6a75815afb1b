"""The demo's fleet: its history, and the messages that its units send."""

import itertools
import time
from collections.abc import Iterator
from functools import cached_property
from threading import Event
from typing import Any

import msgspec
import numpy as np

from prognostics.simulation.fleet import SimulatedFleet
from prognostics.simulation.scenarios import simulate
from streams.core.fleet import Fleet, two_figures
from streams.offline.simulated import fit_simulated, simulated_payloads

_MODELS = {"curved": "growth", "creep": "creep", "battery": "battery"}

# A learner keeps something of every life. Numbering them anew after this many keeps its memory bounded.
_LIVES_TO_RETIREMENT = 10
_GOLDEN_RATIO = 0.618034  # Its multiples spread any number of units evenly over their lives.

Record = dict[str, Any]


class Traffic:
    """Washes and faults go unreported, for the service to find. Overhauls are reported."""

    def __init__(self, scenario: str, units: int, seed: int, speed: float) -> None:
        self.scenario, self.units, self.seed, self.speed = scenario, units, seed, speed
        self.name = f"demo-{scenario}"
        self.history = simulate(scenario, seed=seed)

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
        return fit_simulated(self.history, self.name, model=named if len(named) > 1 else named[0], alerts=alerts)

    @cached_property
    def live(self) -> SimulatedFleet:
        """The units of `to_failure`, none of which is in the history."""
        return simulate(self.scenario, units=self.units, seed=self.seed + 1)

    def to_failure(self, stop: Event) -> Iterator[bytes]:
        """One life of each unit, as fast as it is taken."""
        fresh_starts = [msgspec.json.encode(self._retirement(log.unit)) for log in self.live.logs]
        payloads = fresh_starts + simulated_payloads(self.live, self.name)
        return itertools.takewhile(lambda _: not stop.is_set(), payloads)

    def endless(self, stop: Event) -> Iterator[bytes]:
        """Each unit's life so far as one message, and then a reading of each at every tick, until `stop`."""
        careers = [self._career(number) for number in range(self.units)]
        for number, career in enumerate(careers):
            if stop.is_set():
                return
            share = (0.93 + number * _GOLDEN_RATIO) % 1
            yield msgspec.json.encode(list(itertools.islice(career, 2 + int(share * self._first_life(number)))))
        next_tick = time.monotonic()
        while not stop.wait(max(0.0, next_tick - time.monotonic())):
            next_tick = time.monotonic() + 1 / self.speed
            for career in careers:
                yield msgspec.json.encode(next(career))

    def _career(self, number: int) -> Iterator[Record]:
        """Life after life. It opens with a retirement, in case Kafka still holds the unit from an earlier run."""
        unit, start = f"ESN-{1001 + number}", 0.0
        names = self.history.health + self.history.conditions + self.history.covariates
        for life in itertools.count():
            if life % _LIVES_TO_RETIREMENT == 0:
                start = 0.0
                yield self._retirement(unit)
            else:
                yield {"fleet": self.name, "unit": unit, "cycle": start, "maintenance": "overhaul"}
            log = self._life(number, life).logs[0]
            for cycle, row in zip(log.cycles, log.values, strict=True):
                values = dict(zip(names, row.tolist(), strict=True))
                yield {"fleet": self.name, "unit": unit, "cycle": start + float(cycle), "values": values}
            start += float(log.cycles[-1]) + 1

    def _life(self, number: int, life: int) -> SimulatedFleet:
        seed = np.random.SeedSequence([self.seed, number, life]).generate_state(1).item()
        return simulate(self.scenario, units=1, seed=seed)

    def _first_life(self, number: int) -> int:
        return len(self._life(number, 0).logs[0].cycles)

    def _retirement(self, unit: str) -> Record:
        return {"fleet": self.name, "unit": unit, "cycle": 0, "maintenance": "retired"}
