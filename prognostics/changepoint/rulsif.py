"""How much the distribution of a series has just changed."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled

SAMPLES = 10
"""The subsequences on each side of the comparison (n)."""

LENGTH = 15
"""The readings in a subsequence (k)."""

SPAN = 2 * SAMPLES + LENGTH - 1
MIXTURE = 0.5  # α

_WIDTHS = (0.6, 0.8, 1.0, 1.2, 1.4)  # Times the median distance.
_RIDGES = (0.001, 0.01, 0.1, 1.0)
_FOLDS = 5


@compiled
def _squared_distances(series: Array) -> Array:
    """Between every two subsequences of the last SPAN rows. Neighbours on a diagonal share all but two terms."""
    start, count = len(series) - SPAN, 2 * SAMPLES
    distances, apart = np.zeros((count, count)), np.empty(SPAN)
    for lag in range(1, count):
        total = 0.0
        for row in range(SPAN - lag):
            squared = 0.0
            for channel in range(series.shape[1]):
                squared += (series[start + row, channel] - series[start + row + lag, channel]) ** 2
            apart[row] = squared
            total += squared
            first = row - LENGTH + 1
            if first >= 0:
                distances[first, first + lag] = distances[first + lag, first] = total
                total -= apart[first]
    return distances


@compiled
def _solve(matrix: Array, vector: Array) -> None:
    """In place, for a positive definite matrix. At this size LAPACK's overhead would be most of the cost."""
    for pivot in range(SAMPLES):
        for row in range(pivot + 1, SAMPLES):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            vector[row] -= factor * vector[pivot]
            for column in range(pivot + 1, SAMPLES):
                matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(SAMPLES - 1, -1, -1):
        for column in range(row + 1, SAMPLES):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]


@compiled
def _divergence(kernel: Array, own: int, ridge: float) -> float:
    """The relative Pearson divergence of the subsequences from `own` on, from the others."""
    shares = np.full(2 * SAMPLES, (1 - MIXTURE) / SAMPLES)
    shares[own : own + SAMPLES] = MIXTURE / SAMPLES
    matrix, weights = np.empty((SAMPLES, SAMPLES)), np.empty(SAMPLES)
    for one in range(SAMPLES):
        weights[one] = kernel[own + one, own : own + SAMPLES].mean()
        for other in range(one + 1):
            total = ridge if one == other else 0.0
            for sample in range(2 * SAMPLES):
                total += shares[sample] * kernel[own + one, sample] * kernel[own + other, sample]
            matrix[one, other] = matrix[other, one] = total
    _solve(matrix, weights)
    divergence = -0.5
    for sample in range(2 * SAMPLES):
        ratio = 0.0
        for centre in range(SAMPLES):
            ratio += max(weights[centre], 0.0) * kernel[sample, own + centre]
        divergence += (own <= sample < own + SAMPLES) * ratio / SAMPLES - shares[sample] * ratio**2 / 2
    return divergence


@compiled
def symmetric_score(series: Array, width: float, ridge: float) -> float:
    """RuLSIF's score for the last SPAN rows of `series` (rows, channels): near 0 for no change, and at most 1.

    `width` is the Gaussian kernel's (σ) and `ridge` the regulariser (λ). See Liu, Yamada, Collier and Sugiyama,
    "Change-Point Detection in Time-Series Data by Relative Density-Ratio Estimation".
    """
    kernel = _squared_distances(series)
    for one in range(2 * SAMPLES):
        for other in range(one + 1):
            kernel[one, other] = kernel[other, one] = math.exp(-kernel[one, other] / (2 * width**2))
    return _divergence(kernel, 0, ridge) + _divergence(kernel, SAMPLES, ridge)


def cross_validate(examples: Sequence[Array]) -> tuple[float, float]:
    """The width and ridge whose density ratios best fit the subsequences held out of these series."""
    distances = np.array([_squared_distances(series) for series in examples])
    distances = np.concatenate([distances, distances[:, ::-1, ::-1]])  # Both directions of the score.
    median = math.sqrt(np.median(distances[distances > 0]))
    choices = list(product([median * share for share in _WIDTHS], _RIDGES))
    return min(choices, key=lambda choice: _held_out_loss(np.exp(-distances / (2 * choice[0] ** 2)), choice[1]))


def _held_out_loss(kernels: Array, ridge: float) -> float:
    loss = 0.0
    own = np.arange(2 * SAMPLES) < SAMPLES
    shares = np.where(own, MIXTURE, 1 - MIXTURE)
    for fold in range(_FOLDS):
        held = np.arange(2 * SAMPLES) % _FOLDS == fold
        basis = kernels[:, :, own & ~held]
        fitted, count = basis[:, ~held], basis.shape[2]
        matrix = fitted.mT @ (shares[~held, None] * fitted) / count + ridge * np.eye(count)
        weights = np.linalg.solve(matrix, basis[:, own & ~held].mean(axis=1)[:, :, None])
        ratios = (basis[:, held] @ np.maximum(weights, 0))[:, :, 0]
        loss += float((shares[held] * ratios**2 / 2 - own[held] * ratios).sum())
    return loss
