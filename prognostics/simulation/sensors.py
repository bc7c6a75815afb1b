"""Raw engine sensors: wear that gathers pace, hidden under changing operating conditions."""

import numpy as np

from prognostics.history import Log
from prognostics.simulation.fleet import Truth

SENSORS = ["t30", "t50", "p30", "core_speed", "fuel_flow", "oil_pressure"]
CONDITIONS = ["altitude", "mach"]

# A row a regime: take-off, climb and cruise.
_REGIMES = np.array([[0.0, 0.25], [20_000.0, 0.6], [35_000.0, 0.84]])
_REGIME_JITTER = np.array([20.0, 0.002])
_NEW_READINGS = np.array(
    [
        [1590.0, 1410.0, 550.0, 9050.0, 520.0, 62.0],
        [1480.0, 1250.0, 335.0, 8720.0, 315.0, 58.0],
        [1360.0, 1125.0, 195.0, 8340.0, 180.0, 55.0],
    ]
)
_NOISE = np.array([4.0, 4.0, 0.5, 6.0, 0.4, 0.3])
# A row a fault mode (compressor, turbine): how far each sensor has moved at failure, in units of its noise.
_WEAR = np.array([[6.0, 7.0, -6.0, 4.0, 3.0, 0.0], [2.0, 9.0, 4.0, -6.0, 6.0, 0.0]])


def sensor_unit(unit: str, life: float, rng: np.random.Generator) -> tuple[Log, Truth]:
    failure = float(np.ceil(life * np.exp(rng.normal(0.0, 0.2))))
    cycles = np.arange(1.0, failure + 1)
    curvature = 4.0 * np.exp(rng.normal(0.0, 0.15))
    worn = np.expm1(curvature * cycles / failure) / np.expm1(curvature)
    start = rng.normal(0.0, 0.5, len(SENSORS))
    end = rng.normal(_WEAR[rng.integers(len(_WEAR))], 0.3)
    path = np.outer(1 - worn, start) + np.outer(worn, end)
    regimes = rng.integers(len(_REGIMES), size=len(cycles))
    sensors = _NEW_READINGS[regimes] + _NOISE * rng.normal(path)
    conditions = rng.normal(_REGIMES[regimes], _REGIME_JITTER)
    return Log(unit, cycles, np.hstack([sensors, conditions]), censored=False), Truth(unit, failure, 1 - worn)
