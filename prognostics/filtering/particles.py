"""Weighted particles: a column each, with log weights."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.reliability.inputs import square_root

_HEALTHY_SHARE = 0.5  # Resample when the effective sample size falls below this share of the particles.
_JITTER = 0.35  # The kernel's width, in standard deviations of the cloud.
_MOST_TEMPERINGS = 30  # Bounds the cost of a reading far from the cloud.


def weights_of(log_weights: Array) -> Array:
    weights: Array = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights


def effective_size(log_weights: Array) -> float:
    """The effective sample size, 1 / Σw²."""
    weights = weights_of(log_weights)
    return float(1 / (weights @ weights))


def moments(particles: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean and covariance."""
    return _moments(np.ascontiguousarray(particles, np.float64), np.ascontiguousarray(weights, np.float64))


@compiled
def _moments(particles: Array, weights: Array) -> tuple[Array, Array]:
    rows, count = particles.shape
    mean, covariance, offsets = np.empty(rows), np.empty((rows, rows)), np.empty((rows, count))
    weighted, heaviest = np.empty(count), 0
    for column in range(count):
        heaviest = column if weights[column] > weights[heaviest] else heaviest
    for row in range(rows):
        # Measured from one particle, a row that is the same in all has a variance of exactly zero.
        given, own, anchor = particles[row], offsets[row], particles[row, heaviest]
        for column in range(count):
            own[column] = given[column] - anchor
        shift = np.dot(own, weights)
        for column in range(count):
            own[column] -= shift
            weighted[column] = own[column] * weights[column]
        mean[row] = anchor + shift
        for other in range(row + 1):
            covariance[row, other] = covariance[other, row] = np.dot(weighted, offsets[other])
    return mean, covariance


def systematic(weights: Array, offset: float) -> NDArray[np.intp]:
    """Systematic resampling: a comb of evenly spaced teeth, shifted by `offset` in [0, 1).

    >>> systematic(np.array([0.5, 0.0, 0.25, 0.25]), 0.5).tolist()
    [0, 0, 2, 3]
    """
    reached = np.cumsum(weights)
    teeth: Array = (np.arange(len(weights)) + offset) / len(weights) * reached[-1]
    return np.searchsorted(reached, teeth)


def resample(particles: Array, log_weights: Array, rng: np.random.Generator) -> Array:
    """Equally weighted particles with the same mean and covariance, no two alike.

    Copies alone would soon leave one value of each parameter. So each is shrunk towards the mean and
    jittered, after Liu and West, "Combined Parameter and State Estimation in Simulation-Based Filtering":

        x' = mean + √(1 − h²)·(x − mean) + h·N(0, covariance)
    """
    weights = weights_of(log_weights)
    mean, covariance = moments(particles, weights)
    kept = particles[:, systematic(weights, 1 - rng.random())] - mean[:, None]
    jitter = square_root(covariance) @ rng.standard_normal(particles.shape)
    jitter -= jitter.mean(axis=1, keepdims=True)
    moved: Array = mean[:, None] + math.sqrt(1 - _JITTER**2) * kept + _JITTER * jitter
    return moved


def tempered_update(
    particles: Array,
    log_weights: Array,
    log_likelihood: Callable[[Array], Array],
    new_rng: Callable[[], np.random.Generator],
) -> tuple[Array, Array]:
    """Weigh the particles by a reading, and resample them when too few carry the weight.

    Tempering: a reading that would leave only a handful is taken in parts, each a power of its likelihood, after
    Musso, Oudjane and Le Gland, "Improving Regularised Particle Filters".
    """
    count = len(log_weights)
    healthy, left = _HEALTHY_SHARE * count, 1.0
    rng = None  # Most readings need none, and making one is a tenth of their cost.
    for _ in range(_MOST_TEMPERINGS):
        logs = log_likelihood(particles)
        power = left
        while (size := effective_size(log_weights + power * logs)) < healthy / 2 and power > 1e-12:
            power /= 2
        log_weights = log_weights + power * logs
        left -= power
        if left > 0 or size < healthy:
            rng = rng or new_rng()
            particles, log_weights = resample(particles, log_weights, rng), np.zeros(count)
        if left <= 0:
            break
    return particles, log_weights - log_weights.max()
