"""One wear index for each component of a machine, from sensors that all its components move."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from prognostics.arrays import Array, Flags

RENEWED = 0.35
"""An index that recovers by this share of a life's wear shows a renewal. A repair may leave much wear behind."""

ENOUGH_UNITS = 5
"""Fewer can't show how an index will behave on the next unit."""

_CLEAR = 2.0  # A signature must move the readings by this many standard deviations of all else in a life.
_LASTING_RIDGE = 1e-3  # Where no part was ever renewed, wear is its own and not lasting.
_TRIMMED = 4.0  # A reading this many times as far out as is usual, in squared distance, is wild.
_LEAST_INFORMATION = 0.1  # A reading whose channels tell less than this share of a whole one has no index.
_BRIDGED = 16  # Readings over which an index is joined to the one before, when the channels at hand change.


class Signature(msgspec.Struct, frozen=True, eq=False):
    """How far each channel moves in a typical life of one component, and the covariance of all else that moves them."""

    wear: Array
    mean: Array
    covariance: Array


class WearIndex:
    """The generalised least-squares estimate, −sᵀC⁻¹(x − μ) / sᵀC⁻¹s. It falls by one in a typical life."""

    def __init__(self, signature: Signature) -> None:
        self.signature = signature
        self.weights, self.information = self._weigh(np.ones(len(signature.wear), np.bool_))
        self._weigh_pattern = lru_cache(64)(lambda pattern: self._weigh(np.frombuffer(pattern, np.bool_)))

    def fill(self, index: Array, health: Array, first: int) -> None:
        """Write the `index` (readings) of `health` (readings, channels) from row `first` on.

        Each unit's sensors have offsets of their own, so an index of fewer channels lies at another level. It is
        moved by as much as it differs from the index of the readings just before.
        """
        mean = self.signature.mean
        index[first:] = ((health[first:] - mean) * self.weights).sum(axis=1)
        for row in first + np.flatnonzero(np.isnan(index[first:])):
            seen, before = np.isfinite(health[row]), slice(max(row - _BRIDGED, 0), row)
            weights, information = self._weigh_pattern(seen.tobytes())
            if information >= _LEAST_INFORMATION * self.information:
                apart = index[before] - ((health[before] - mean)[:, seen] * weights).sum(axis=1)
                apart = apart[np.isfinite(apart)]
                index[row] = (health[row] - mean)[seen] @ weights + (np.median(apart) if len(apart) else 0.0)

    def of(self, health: Array) -> Array:
        self.fill(index := np.empty(len(health)), health, 0)
        return index

    def _weigh(self, seen: Flags) -> tuple[Array, float]:
        wear, covariance = self.signature.wear[seen], self.signature.covariance[np.ix_(seen, seen)]
        scales = np.sqrt(covariance.diagonal())
        weights = np.linalg.solve(covariance / np.outer(scales, scales), wear / scales) / scales
        information = float(weights @ wear)
        return -weights / (information or 1.0), information


class Aged(NamedTuple):
    """One unit's `health` (readings, channels), its `cycles`, and each source of wear's age (readings, sources)."""

    health: Array
    cycles: Array
    ages: Array


def fit_signatures(units: Sequence[Aged]) -> list[Signature | None]:
    """Regress health on the ages, which are shares of a typical life, with an offset a unit and lasting wear.

    Returns a signature for each source of wear, or None where it is not clear. Lasting wear is left in every index,
    since a repair may leave wear behind.
    """
    rows = [_whole_rows(unit) for unit in units]
    sources, channels = units[0].ages.shape[1], units[0].health.shape[1]
    rows = [(design, health) for design, health in rows if len(health) > 1]
    if sum(len(health) - 1 for _, health in rows) < 3 * (sources + channels):
        return [None] * sources
    mean = np.vstack([health for _, health in rows]).mean(axis=0)
    design, health = (np.vstack([own - own.mean(axis=0) for own in part]) for part in zip(*rows, strict=True))
    slopes, noise = _trimmed_regression(design, health)
    # Few units show little of how units differ, so the differences of channels that seem to be quiet can't be trusted.
    noise += np.diag(noise.diagonal()) / len(rows)
    signatures: list[Signature | None] = []
    for source in range(sources):
        others = np.delete(design[:, :sources], source, axis=1) @ np.delete(slopes[:sources], source, axis=0)
        signature = Signature(slopes[source], mean, noise + others.T @ others / len(others))
        signatures.append(signature if WearIndex(signature).information >= _CLEAR**2 else None)
    return signatures


def _whole_rows(unit: Aged) -> tuple[Array, Array]:
    """The ages and the cycle, and health. A channel that a unit lacks is taken as constant in it."""
    health = np.where(np.isnan(unit.health).all(axis=0), 0.0, unit.health)
    whole = np.isfinite(health).all(axis=1)
    return np.column_stack([unit.ages, unit.cycles])[whole], health[whole]


def _trimmed_regression(design: Array, health: Array) -> tuple[Array, Array]:
    """The slopes (terms, channels) and the residuals' covariance, without wild readings. The last term is shrunk."""
    kept, floor = np.ones(len(health), np.bool_), 1e-9 * health.var(axis=0) + 1e-100
    for _ in range(4):
        gram = design[kept].T @ design[kept]
        gram[-1, -1] *= 1 + _LASTING_RIDGE
        sizes = np.sqrt(gram.diagonal()) + 1e-100
        slopes = np.linalg.lstsq(gram / np.outer(sizes, sizes), (design / sizes)[kept].T @ health[kept], rcond=1e-9)[0]
        slopes /= sizes[:, None]
        residuals = health - design @ slopes
        noise = residuals[kept].T @ residuals[kept] / kept.sum() + np.diag(floor)
        distances = (residuals**2 / noise.diagonal()).sum(axis=1)
        kept = distances <= _TRIMMED * max(np.quantile(distances, 0.9), health.shape[1] / 2)
    return slopes.astype(float), noise
