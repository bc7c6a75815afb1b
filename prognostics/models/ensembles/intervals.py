"""From a point forecast and its errors to a distribution."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import stdtr, stdtrit

from prognostics.arrays import Array
from prognostics.distribution import LEVELS, RulDistribution


def student_rul(
    expected: float, variance: float, freedom: float, parts: dict[str, float] | None = None
) -> RulDistribution:
    """A Student-t about the `expected` life left, given that some is left. `parts` add up to the `variance`."""
    sd = variance**0.5
    surviving = stdtr(freedom, expected / sd) if sd > 0 else 0.0
    if surviving > 1e-100:
        quantiles = expected - sd * stdtrit(freedom, (1 - LEVELS) * surviving)
    else:
        quantiles = np.full(len(LEVELS), expected)
    shares = {name: float(part / variance) for name, part in parts.items()} if parts and sd > 0 else None
    return RulDistribution(np.maximum.accumulate(np.maximum(quantiles, 0.0)), shares=shares)


def fit_variance(terms: Array, squares: Array, weights: Array) -> Array:
    """Non-negative coefficients by which `terms` (rows, terms) give the variance behind squared errors.

    Reweighting by the fitted variance maximises the likelihood of normal errors, so that the small errors
    near failure count for as much as the large ones early in life.
    """
    typical = float(np.average(squares, weights=weights))
    if not typical > 0:
        return np.zeros(terms.shape[1])
    scales = np.maximum(np.abs(terms).max(axis=0), 1e-300)
    variances = np.ones(len(squares))
    for _ in range(5):
        rows = np.sqrt(weights) / variances
        coefficients: Array = nnls(terms / scales * rows[:, None], squares / typical * rows)[0] / scales
        variances = np.maximum(terms @ coefficients, 1e-4)
    return coefficients * typical


def powers(size: Array | float) -> Array:
    """1, size and size²: the terms of an error that grows with the way still to go."""
    terms: Array = np.power.outer(np.maximum(size, 0.0), np.arange(3.0))
    return terms
