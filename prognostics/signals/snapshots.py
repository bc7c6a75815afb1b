"""Several snapshots of a flight, each corrected for its own operating point, pooled into one reading."""

from collections.abc import Sequence

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.noise import robust_deviation
from prognostics.signals.conditions import Correction, fit_correction

_FEWEST_ROWS = 8  # A snapshot that the history shows less often than this can't be placed beside the others.


class Pooling(msgspec.Struct, frozen=True, eq=False):
    """Health is Σ w·(corrected − offset) / Σ w over the snapshots at hand, with w the inverse of each one's variance.

    It stands where a `Correction` would. A flight's health is the channels of one snapshot after another, in the order
    of `labels`, and so are its conditions. `offsets` and `weights` are (snapshots, channels).
    """

    labels: list[str]
    corrections: list[Correction]
    offsets: Array
    weights: Array

    @property
    def measured(self) -> int:
        """How many of a flight's values are health."""
        return self.offsets.size

    @property
    def usable_ranges(self) -> list[tuple[float, float]]:
        return [limits for correction in self.corrections for limits in correction.usable_ranges]

    def apply(self, health: Array, conditions: Array) -> Array:
        """Pool one flight (1-D) or many (2-D)."""
        levels = _each_corrected(health, conditions, self.corrections, len(self.labels)) - self.offsets
        weights = np.where(np.isnan(levels), 0.0, self.weights)
        total = weights.sum(axis=-2)
        pooled: Array = np.nansum(levels * weights, axis=-2) / np.where(total > 0, total, np.nan)
        return pooled


def fit_pooling(labels: list[str], health: Array, conditions: Array, starts: Sequence[int]) -> Pooling:
    """From all units' flights, one unit after another. The first label is the commonest, and sets the level."""
    count = len(labels)
    pairs = zip(np.split(health, count, axis=1), np.split(conditions, count, axis=1), strict=True)
    corrections = [fit_correction(own, known, starts) for own, known in pairs if known.shape[1]]
    levels = _each_corrected(health, conditions, corrections, count)
    offsets, weights = np.zeros((2, *levels.shape[1:]))
    for snapshot, channel in np.ndindex(offsets.shape):
        own, first = levels[:, snapshot, channel], levels[:, 0, channel]
        read, apart = own[np.isfinite(own)], (own - first)[np.isfinite(own - first)]
        if len(read) >= _FEWEST_ROWS and np.isfinite(first).any():
            # Flights that have both snapshots have the same wear in each.
            offsets[snapshot, channel] = np.median(apart) if len(apart) else np.median(read) - np.nanmedian(first)
            moves = np.diff(read)
            weights[snapshot, channel] = (robust_deviation(moves - np.median(moves)) or moves.std() or 1.0) ** -2
    return Pooling(labels, corrections, offsets, weights)


def _each_corrected(health: Array, conditions: Array, corrections: list[Correction], count: int) -> Array:
    """With an axis for the snapshots before that of the channels."""
    levels = health.reshape(*health.shape[:-1], count, -1).copy()
    for snapshot, correction in enumerate(corrections):
        known = conditions.reshape(*health.shape[:-1], count, -1)[..., snapshot, :]
        levels[..., snapshot, :] = correction.apply(levels[..., snapshot, :], known)
    return levels
