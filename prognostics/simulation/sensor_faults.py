"""The ways in which a sensor goes wrong."""

from collections.abc import Callable

import numpy as np

from prognostics.arrays import Array

Spoiler = Callable[[Array, float, np.random.Generator], Array]
"""Takes a sensor's true readings from the fault's onset on, and its noise, signed by the way that it errs."""

SENSOR_FAULTS: dict[str, Spoiler] = {
    "stuck": lambda values, _noise, _rng: np.full(len(values), values[0]),
    "reads 0": lambda values, _noise, _rng: np.zeros(len(values)),
    "bias": lambda values, noise, _rng: values + 6 * noise,
    "drift": lambda values, noise, _rng: values + 0.1 * noise * np.arange(len(values)),
    "noise": lambda values, noise, rng: rng.normal(values, 6 * abs(noise)),
}


def spoiled(values: Array, column: int, row: int, fault: str, noise: float, rng: np.random.Generator) -> Array:
    """A copy of `values` (readings, channels) in which one channel is faulty from a row on."""
    values = values.copy()
    values[row:, column] = SENSOR_FAULTS[fault](values[row:, column], noise, rng)
    return values
