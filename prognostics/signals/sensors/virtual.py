"""Virtual sensors: what a missing or faulty condition probably read, from the other channels."""

from collections.abc import Sequence

import msgspec
import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.signals.conditions import Correction
from prognostics.signals.sensors.check import SensorFault, without_faults
from prognostics.signals.snapshots import Pooling

NOTHING, CONDITIONS, EVERYTHING = range(3)

# The error that a virtual sensor may add to health, as a share of health's spread over the history. One that reads
# health can mistake wear for the condition, so it must be nearly exact. The errors of any other are only noise.
_TOLERATED = {EVERYTHING: 0.25, CONDITIONS: 0.7}
_MOST_ROWS = 5000


class VirtualSensors(msgspec.Struct, frozen=True, eq=False):
    """The moments of readings as they arrive, health and then conditions. `sources` says what stands in for each."""

    mean: Array
    covariance: Array
    sources: list[int]

    def conditions(self, values: Array, correction: Correction) -> Array:
        """The conditions of `values` (readings, channels), each missing one m as μₘ + ΣₘₐΣₐₐ⁻¹(xₐ − μₐ)."""
        split = values.shape[1] - len(self.sources)
        filled = values[:, split:].copy()
        patterns, which = np.unique(np.isnan(values), axis=0, return_inverse=True)
        for number, missing in enumerate(patterns):
            for condition in np.flatnonzero(missing[split:] & np.array(self.sources, np.bool_)).tolist():
                known = ~missing
                known[:split] &= self.sources[condition] == EVERYTHING
                rows = which == number
                filled[rows, condition] = self._expected(split + condition, known, values[rows])
        return np.where(np.isnan(values[:, split:]), correction.nearest_regime(filled), filled)

    def _expected(self, wanted: int, known: Flags, values: Array) -> Array:
        sizes = np.sqrt(self.covariance.diagonal()[known]) + 1e-300
        correlation = self.covariance[np.ix_(known, known)] / np.outer(sizes, sizes)
        weights = np.linalg.lstsq(correlation, self.covariance[known, wanted] / sizes, rcond=1e-12)[0] / sizes
        expected: Array = self.mean[wanted] + (values[:, known] - self.mean[known]) @ weights
        return expected


def acted_on(faults: Sequence[SensorFault], channels: int) -> list[SensorFault]:
    """Before correction, health can only be seen to stick. Its other faults show better afterwards."""
    return [fault for fault in faults if fault.channel >= channels or fault.symptom == "stuck"]


def corrected_health(
    cycles: Array,
    values: Array,
    faults: Sequence[SensorFault],
    correction: Correction | Pooling,
    virtual: VirtualSensors | None,
) -> Array:
    """From readings as they arrive, health and then conditions, with virtual sensors for the conditions they lack."""
    channels = correction.measured
    sound = without_faults(cycles, values, faults)
    conditions = sound[:, channels:]
    if virtual and isinstance(correction, Correction) and np.isnan(conditions).any():
        conditions = virtual.conditions(sound, correction)
    return correction.apply(without_faults(cycles, values, acted_on(faults, channels))[:, :channels], conditions)


def fit_virtual_sensors(values: Array, correction: Correction) -> VirtualSensors | None:
    """Try each kind of virtual sensor on the history's whole readings, and keep the first that is good enough."""
    split = correction.measured
    health = correction.apply(values[:, :split], values[:, split:])
    whole = np.isfinite(values).all(axis=1) & np.isfinite(health).all(axis=1)
    values, health = (own[whole][:: whole.sum() // _MOST_ROWS + 1] for own in (values, health))
    count = values.shape[1] - split
    if len(values) < 10 * values.shape[1]:
        return None
    low, high = np.quantile(health, [0.01, 0.99], axis=0)
    tame = np.all((health >= 2 * low - high) & (health <= 2 * high - low), axis=1)
    values, health = values[tame], health[tame]
    mean, covariance = values.mean(axis=0), np.cov(values.T)

    def serves(condition: int, source: int) -> bool:
        lacking = np.where(np.arange(values.shape[1]) == split + condition, np.nan, values)
        filled = VirtualSensors(mean, covariance, [source] * count).conditions(lacking, correction)
        errors = np.nan_to_num(correction.apply(values[:, :split], filled) - health)
        return bool(np.all(np.mean(errors**2, axis=0) <= _TOLERATED[source] ** 2 * health.var(axis=0)))

    sources = [next((source for source in _TOLERATED if serves(which, source)), NOTHING) for which in range(count)]
    return VirtualSensors(mean, covariance, sources)
