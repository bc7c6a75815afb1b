"""Many health channels as one index, along the direction in which the fleet wears."""

from functools import lru_cache
from math import isfinite, nan

import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.errors import InputError
from prognostics.models.regression.lives import Lives
from prognostics.models.regression.prior import Projection

_LEAST_SHRINKAGE = 0.01  # Of the correlations, so that duplicated channels leave the covariance invertible.
_LEAST_NOISE = 1e-4  # As a share of a channel's wear.
_LEAST_INFORMATION = 0.25  # A reading whose channels tell less than this share of a whole one is skipped.


def fit_projection(lives: Lives, span: float) -> Projection:
    """Each channel's slope within stretches, and the covariance of what the slopes leave."""
    stretches = np.cumsum(lives.stretch_starts()) - 1
    centre, wear = np.zeros((2, lives.health.shape[1]))
    residuals = np.zeros(lives.health.shape)
    for channel, values in enumerate(lives.health.T):
        seen = np.isfinite(values)
        if not seen.any() or np.ptp(values[seen]) == 0:
            continue
        sizes = np.maximum(np.bincount(stretches[seen]), 1)
        ages, levels = (
            column - (np.bincount(stretches[seen], column) / sizes)[stretches[seen]]
            for column in (lives.ages[seen] / span, values[seen])
        )
        centre[channel], wear[channel] = values[seen].mean(), ages @ levels / (ages @ ages or 1.0)
        residuals[seen, channel] = (levels - wear[channel] * ages) / np.sqrt(seen.sum())
    if not wear.any():
        raise InputError("No health channel changes with age. Name the channels that wear, or add longer histories.")
    covariance = residuals.T @ residuals
    variances = np.maximum(covariance.diagonal(), (_LEAST_NOISE * wear) ** 2)
    covariance *= 1 - max(len(wear) / (len(wear) + len(residuals)), _LEAST_SHRINKAGE)
    np.fill_diagonal(covariance, np.where(variances > 0, variances, 1.0))
    return Projection(centre, wear, covariance)


class WearIndex:
    """The generalised least-squares estimate of how many spans of wear a reading shows: wᵀΣ⁻¹(x − centre) / wᵀΣ⁻¹w.

    The wear w and the covariance Σ are cut down to the channels that were read.
    """

    def __init__(self, projection: Projection) -> None:
        self._projection = projection
        self._weights, self._information = self._weigh(np.ones(len(projection.wear), dtype=np.bool_))
        self._weigh_pattern = lru_cache(256)(lambda pattern: self._weigh(np.frombuffer(pattern, np.bool_)))

    def __call__(self, health: Array) -> float:
        deviations = health - self._projection.centre
        index = float(self._weights.dot(deviations))
        if isfinite(index):
            return index
        seen = np.isfinite(deviations)
        weights, information = self._weigh_pattern(seen.tobytes())
        if information < _LEAST_INFORMATION * self._information:
            return nan
        return float(weights.dot(deviations[seen]))

    def _weigh(self, seen: Flags) -> tuple[Array, float]:
        wear, covariance = self._projection.wear[seen], self._projection.covariance[np.ix_(seen, seen)]
        scales = np.sqrt(covariance.diagonal())
        weights = np.linalg.solve(covariance / np.outer(scales, scales), wear / scales) / scales
        information = float(weights @ wear)
        return weights / (information or 1.0), information
