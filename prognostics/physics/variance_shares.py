"""How much of a sampled life's variance is due to each input."""

import math

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.filtering.particles import moments

_SINGULAR = 1e-12  # An eigenvalue of a correlation that is only rounding.


def variance_shares(inputs: Array, lives: Array, weights: Array) -> Array | None:
    """The share that a parabola in each input explains, or None if all lives are equal. `inputs` is (inputs, runs).

    The inputs are made independent first, and then the parabolas' terms, so that the shares add up to the R² of all.
    """
    means, covariance = moments(np.concatenate([inputs, lives[None]]), weights)
    if not (variance := covariance.item(-1)) > 0:
        return None
    if not len(inputs):
        return np.empty(0)
    scores = _whitening(covariance) @ (inputs - means[:-1, None])
    _, covariance = moments(np.concatenate([scores, scores * scores, lives[None]]), weights)
    terms = (_whitening(covariance) @ covariance[-1, :-1]) ** 2 / variance
    shares: Array = terms[: len(inputs)] + terms[len(inputs) :]
    return shares


@compiled
def _whitening(covariance: Array) -> Array:
    """The inverse of `square_root`, as far as there is one, for all rows but the last."""
    size = len(covariance) - 1
    scales, correlation, inverse = np.empty(size), np.empty((size, size)), np.zeros((size, size))
    for row in range(size):
        scales[row] = math.sqrt(covariance[row, row]) or 1.0
        for column in range(row + 1):
            correlation[row, column] = correlation[column, row] = covariance[row, column] / scales[row] / scales[column]
    sizes, directions = np.linalg.eigh(correlation)
    for axis in range(size):
        stretch = 1 / math.sqrt(sizes[axis]) if sizes[axis] > _SINGULAR else 0.0
        for row in range(size):
            for column in range(size):
                inverse[row, column] += directions[row, axis] * stretch * directions[column, axis] / scales[column]
    return inverse
