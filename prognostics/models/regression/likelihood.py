"""Each life's Gaussian likelihood of its weights, in square-root form on the fleet's scale of age.

Lives run along the last axis of every array, which keeps NumPy fast on thousands of tiny matrices.
"""

from math import comb
from typing import Any, Self

import msgspec
import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.models.regression import srif
from prognostics.models.regression.prior import MOST_REMEMBERED, Basis, Noise, Weights

Labels = np.ndarray[Any, np.dtype[np.intp]]
"""The number of each life's group."""

_NEGLIGIBLE = 1e-7  # A smaller pivot of a root is rounding.
_HALF_CREDIBLE = 10.0  # The degrees of freedom at which a life counts as half of one for its noise.
_ABSURD = 10.0**2  # Ten times the expected miss is a wrong unit or a typing error, and not wear.


class Likelihood(msgspec.Struct, frozen=True, eq=False):
    """With weights w, a life's `counts` readings leave |roots·w − targets|² + `unexplained` as sum of squares.

    `roots` is (weights, weights, lives) and `targets` (weights, lives).
    Whatever fast wear could explain is set aside in `fast`: the factors of its extra rate and of w, and a target.
    """

    roots: Array
    targets: Array
    unexplained: Array
    counts: Array
    fast: Array
    first_ages: Array
    first_values: Array

    @classmethod
    def of(cls, stats: Array, basis: Basis) -> Self:
        size = basis.degree + 3
        stats = np.ascontiguousarray(stats.T)
        own = stats[srif.HEADER + size :].reshape(size, size, -1)
        start = np.clip((stats[srif.FIRST_AGE] - basis.origin) / basis.span, -srif.FARTHEST, srif.FARTHEST)
        scaled = np.zeros_like(own)
        scaled[:, 0], scaled[:, -1] = own[:, 0] / basis.span, own[:, -1]
        for power in range(basis.degree + 1):
            for lower in range(power + 1):
                factor = comb(power, lower) * start ** (power - lower) / basis.span**lower
                scaled[:, 1 + power] += factor * own[:, 1 + lower]
        return cls(
            roots=scaled[1:-1, 1:-1],
            targets=scaled[1:-1, -1],
            unexplained=scaled[-1, -1] ** 2,
            counts=stats[srif.COUNT] - (scaled[0, 0] > 0),
            fast=scaled[0],
            first_ages=stats[srif.FIRST_AGE],
            first_values=stats[srif.FIRST_VALUE],
        )

    def normal_equations(self, centre: Array) -> tuple[Array, Array]:
        """ΦᵀΦ and Φᵀy of each life, for weights counted from `centre`."""
        misses = self.targets - np.einsum("ijm,j->im", self.roots, centre)
        return np.einsum("kim,kjm->ijm", self.roots, self.roots), np.einsum("kim,km->im", self.roots, misses)

    def misfit(self, weights: Array) -> Array:
        """The sum of squares that each life's own column of `weights` leaves."""
        misfit: Array = ((times(self.roots, weights) - self.targets) ** 2).sum(axis=0) + self.unexplained
        return misfit

    def plausible(self, weights: Weights, noise: Noise) -> Flags:
        """The lives that do not miss the fleet's path by ten times more than expected, and than most lives do."""
        squares, _ = self.normal_equations(weights.mean)
        expected = np.einsum("ijm,ij->m", squares, weights.covariance) + noise.variance * (self.counts + 1)
        ratios = self.misfit(np.tile(weights.mean[:, None], len(expected))) / expected
        plausible: Flags = ratios <= _ABSURD * max(float(np.median(ratios)), 1.0)
        return plausible

    def determined(self) -> Flags:
        """For each weight and life, whether the readings tell it from the weights before it."""
        determined: Flags = np.einsum("iim->im", self.roots) > _NEGLIGIBLE
        return determined

    def least_squares(self) -> tuple[Flags, Array, Array]:
        """Which lives determine all their weights; and for those, the weights and (ΦᵀΦ)⁻¹."""
        whole = np.asarray(self.determined().all(axis=0))
        inverses, _ = invert(self.roots[..., whole])
        return whole, times(inverses, self.targets[:, whole]), np.einsum("ikm,jkm->ijm", inverses, inverses)

    def noise(self, known: Noise, floor: float) -> Noise:
        """The method of moments on the lives' residual variances, less their sampling error, pooled with `known`."""
        determined = self.determined()
        freedom = self.counts - determined.sum(axis=0)
        telling = freedom > 0
        if known.is_shared or not telling.any():
            return known
        residual = self.unexplained + (self.targets**2 * ~determined).sum(axis=0)
        freedom = freedom[telling]
        variances = np.maximum(residual[telling] / freedom, floor)
        credibility, remembered = freedom / (freedom + _HALF_CREDIBLE), min(known.lives, MOST_REMEMBERED)
        lives = float(credibility.sum()) + remembered
        mean = float(credibility @ variances + remembered * known.variance) / lives
        squares = credibility @ ((variances / mean) ** 2 / (1 + 2 / freedom))
        squares += remembered * (known.variance / mean) ** 2 * (1 + known.variation)
        # A few lives can't show that all units have the same noise.
        return Noise(mean, max(float(squares) / lives - 1, 0.0) + 1 / lives, lives)


def times(matrices: Array, vectors: Array) -> Array:
    products: Array = np.einsum("ijm,jm->im", matrices, vectors)
    return products


def invert(matrices: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of positive definite or triangular matrices, by Gauss and Jordan."""
    inverses, log_determinants = matrices.copy(), np.zeros(matrices.shape[-1])
    for k in range(len(matrices)):
        # Rounding can wipe out a pivot that is tiny beside its diagonal.
        pivot = np.maximum(inverses[k, k], 1e-14 * matrices[k, k])
        log_determinants += np.log(pivot)
        column = inverses[:, k].copy()
        column[k], inverses[:, k], inverses[k, k] = 0.0, 0.0, 1.0
        inverses[k] /= pivot
        inverses -= column[:, None] * inverses[k]
    return inverses, log_determinants


def group_sums(values: Array, labels: Labels, groups: int) -> Array:
    """Sum the last axis by group."""
    if groups == 1:
        return np.asarray(values.sum(axis=-1, keepdims=True))
    sums = [np.bincount(labels, values[at], groups) for at in np.ndindex(values.shape[:-1])]
    return np.reshape(sums, (*values.shape[:-1], groups)).astype(np.float64)
