"""The fleets that speed is measured on."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from msgspec.structs import replace

from prognostics.history import Log
from prognostics.simulation.fleet import SimulatedFleet
from prognostics.simulation.margins import THRESHOLD
from prognostics.simulation.scenarios import simulate
from streams.core.fleet import Fleet
from streams.offline.simulated import fit_simulated


@cache
def margin_fleet() -> Fleet:
    return fit_simulated(simulate("steady"), "margins", model="linear")


def fourteen_sensors(units: int, seed: int) -> SimulatedFleet:
    """The curved fleet, with its regimes and fault modes, and each sensor doubled or tripled by noisier ones."""
    curved, rng = simulate("curved", units=units, seed=seed, life=200), np.random.default_rng(seed)
    count = len(curved.health)
    copied = np.arange(14) % count

    def widened(log: Log) -> Log:
        sensors = rng.normal(log.values[:, copied], np.where(np.arange(14) < count, 0.0, 1.0))
        return replace(log, values=np.hstack([sensors, log.values[:, count:]]))

    return replace(curved, health=[f"sensor_{number}" for number in range(14)], logs=list(map(widened, curved.logs)))


def surpyval_fit(logs: Sequence[Log]) -> Callable[[], Any]:
    """A call that fits surpyval's straight-line model by REML."""
    from surpyval.degradation import DegradationAnalysis

    cycles = np.concatenate([log.cycles for log in logs])
    margins = np.concatenate([log.values[:, 0] for log in logs])
    units = np.repeat(np.arange(len(logs)), [len(log.cycles) for log in logs])
    return lambda: DegradationAnalysis.fit(cycles, margins, units, threshold=THRESHOLD, population_method="reml")
