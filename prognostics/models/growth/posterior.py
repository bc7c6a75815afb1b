"""The posterior of one unit's RUL, at points that gather where it is high."""

import math

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled, inner
from prognostics.models.growth import quadrature
from prognostics.models.growth.life_grid import log_density, longer_than_usual, tabulate
from prognostics.models.growth.likelihood import USUAL, log_likelihoods

# RULs as shares of a life: wide enough for any unit, and closest where most lie.
_FIRST_POINTS = np.log([1e-4, 6e-4, 0.003, 0.01, 0.025, 0.05, 0.1, 0.17, 0.28, 0.45, 0.7, 1, 1.5, 2.5, 6, 30])
_MOST_PASSES = 5  # Bounds the cost of a flight.
_FINE_ENOUGH = 0.3  # The largest share of probability left between two points.

Paths = tuple[tuple[float, ...], Array, Array, Array, Array, float]
"""A fleet's curve as `tabulate` takes it, its variances, its modes' laws, terms and slopes, and its freedom."""

Evidence = tuple[float, Array, Array, float, tuple[float, float], Array, Array]
"""A unit's age, bins, end shift, further wear and fault, and its modes' precisions and their log determinants."""


@inner
def _log_posterior(
    log_ruls: Array, unit: Evidence, paths: Paths, laws: Array, of_usual: bool, tempering: float
) -> Array:
    age, bins, end_shift, further, fault, precisions, of_priors = unit
    curve, variances, own_laws, terms, slopes, freedom = paths
    lives, spans = np.empty(len(log_ruls)), np.empty(len(log_ruls))
    for index in range(len(lives)):
        lives[index] = age + math.exp(log_ruls[index])
        spans[index] = lives[index] - fault[0]
    by_life, by_bin = tabulate(bins, lives, end_shift, further, curve, fault)
    modes = longer_than_usual(by_life[USUAL], own_laws), terms, slopes, precisions, of_priors
    likelihoods = log_likelihoods(by_life, by_bin, variances, modes, freedom)
    return log_density(log_ruls, spans, by_life[USUAL] if of_usual else spans, laws, likelihoods, tempering)


@compiled
def explore(
    life: float, unit: Evidence, paths: Paths, laws: Array, of_usual: bool, tempering: float
) -> tuple[Array, Array]:
    """Logarithms of the RUL, first laid out for a `life` of about this length, and their log density.

    `laws` are those of the usual life, if `of_usual`, or else of the time from any fault until failure.
    """
    points = _FIRST_POINTS.copy()
    for index in range(len(points)):
        points[index] += math.log(life)
    density = _log_posterior(points, unit, paths, laws, of_usual, tempering)
    for _ in range(_MOST_PASSES):
        more = quadrature.more_points(points, density, len(_FIRST_POINTS))
        of_more = _log_posterior(more, unit, paths, laws, of_usual, tempering)
        points, density, coarsest = quadrature.merged(points, density, more, of_more)
        if coarsest < _FINE_ENOUGH:
            break
    return points, density
