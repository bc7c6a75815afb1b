"""The blades and batteries of the papers. The laws are written out anew here, so that they can test the models."""

import numpy as np

from prognostics.arrays import Array
from prognostics.history import Log
from prognostics.simulation.fleet import SimulatedFleet, Truth

_CREEP_STEP, _CREEP_LIMIT = 5.0, 1.5
_CUT_OFF_VOLTAGE = 16.0


def creep_fleet(
    *, units: int = 40, seed: int = 0, noise: float = 0.02, steps_between: int = 6, alike: bool = False
) -> SimulatedFleet:
    """Turbine blades, with the strain in percent read every `steps_between` steps of 5 days and at failure.

    Baraldi, Cadini, Mangili and Zio, "Model-Based and Data-Driven Prognostics under Different Available
    Information", section 5.1. Blades that are `alike` all have the mean material constants.
    """
    logs, truth = [], []
    for number in range(units):
        unit, rng = f"blade-{number + 1:03}", np.random.default_rng([seed, number])
        strain = _strain(rng, alike)
        read = np.append(np.arange(steps_between - 1, len(strain) - 1, steps_between), len(strain) - 1)
        days = _CREEP_STEP * (read + 1)
        logs.append(Log(unit, days, (strain[read] + noise * rng.standard_normal(len(read)))[:, None]))
        truth.append(Truth(unit, float(days[-1]), strain[read]))
    return SimulatedFleet(["strain"], [], [], _CREEP_LIMIT, "up", logs, truth)


def battery_fleet(*, units: int = 40, seed: int = 0) -> SimulatedFleet:
    """Discharges, each at its own nearly steady current, read every 10 seconds and at the cut-off.

    Sankararaman, Daigle and Goebel, "Uncertainty Quantification in Remaining Useful Life Prediction using
    First-Order Reliability Methods", section VIII.
    """
    logs, truth = [], []
    for number in range(units):
        unit, rng = f"pack-{number + 1:03}", np.random.default_rng([seed, number])
        seconds, voltage, current = _discharge(rng)
        values = np.column_stack([voltage + 0.05 * rng.standard_normal(len(voltage)), current])
        logs.append(Log(unit, seconds, values))
        truth.append(Truth(unit, float(seconds[-1]), voltage))
    return SimulatedFleet(["voltage"], ["current"], [], _CUT_OFF_VOLTAGE, "down", logs, truth)


def _strain(rng: np.random.Generator, alike: bool) -> Array:
    """The true strain after each step, up to the first past the limit."""
    coefficient, exponent = np.array([3e-4, 6.0]) * (1 + np.array([0.05, 0.002]) * rng.standard_normal(2) * (not alike))
    steps = 1500  # Three typical lives.
    radians_a_second = rng.normal(3000, 30, steps) * np.pi / 30
    stress = 8000 * (0.87**2 - 0.7**2) / 2 * radians_a_second**2 / 1e6 + rng.gamma(2, 10, steps)
    an_hour = coefficient * np.exp(-290e3 / (8.314 * rng.normal(1100, 11, steps))) * stress**exponent
    strain: Array = np.cumsum(an_hour * 24 * _CREEP_STEP)
    return strain[: strain.searchsorted(_CREEP_LIMIT) + 1]


def _discharge(rng: np.random.Generator) -> Array:
    """Rows of seconds, true voltage, and the current since the reading before."""
    usual = float(np.clip(rng.normal(35, 5), 5, 80))
    charge, surface, ohmic = rng.normal(31000, 1550), 0.0, 0.0
    voltage, second, rows = np.inf, 0, []
    while voltage > _CUT_OFF_VOLTAGE:
        current = usual + rng.normal(0, 0.3)
        for noise in (rng.standard_normal((10, 3)) * [1, 1e-2, 1e-3]).tolist():
            drawn = current + _voltage(charge, surface, ohmic) / 1e4
            resistance = 0.0272 + 1.087e-16 * np.exp(34.64 * (31100 - charge) / 30807)
            charge += noise[0] - drawn
            surface += noise[1] + drawn - surface / 316.69 / resistance
            ohmic += noise[2] + drawn - ohmic / 115.28 / 0.0067
            voltage, second = _voltage(charge, surface, ohmic), second + 1
            if voltage <= _CUT_OFF_VOLTAGE:
                break
        rows.append((second, voltage, current))
    return np.array(rows, dtype=float).T.copy()


def _voltage(charge: float, surface: float, ohmic: float) -> float:
    full = 1 - (31100 - charge) / 30807
    return charge / (19.8 + 1745 * full - 1.5 * full**2 - 200.2 * full**3) - surface / 316.69 - ohmic / 115.28
