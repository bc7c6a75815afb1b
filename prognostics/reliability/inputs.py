"""Uncertain quantities. Each is a function of a standard normal score, so one method serves them all."""

import math
from collections.abc import Mapping

import msgspec
import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr, ndtri

from prognostics.arrays import Array
from prognostics.errors import InputError

# Beyond this score a tail's probability rounds to zero.
_FARTHEST = 35.0
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()


class _Uncertain(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, tag_field="kind"):
    def _require(self, holds: bool, need: str) -> None:
        numbers = [number for number in msgspec.structs.astuple(self) if number is not None]
        if not holds or not np.isfinite(numbers).all():
            raise InputError(f"{self} needs finite numbers, with {need}. Give a fixed value as a number.")


class Normal(_Uncertain, frozen=True, tag="normal"):
    """A normal distribution, cut off at `low` and `high` if they are given."""

    mean: float
    sd: float
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        inside = (self.low is None or self.low < self.mean) and (self.high is None or self.mean < self.high)
        self._require(self.sd > 0 and inside, "sd above 0 and the mean between low and high")

    def at(self, scores: Array) -> Array:
        """The quantiles at these standard normal scores."""
        if self.low is None and self.high is None:
            return self.mean + self.sd * scores
        cut_below = 0.0 if self.low is None else ndtr((self.low - self.mean) / self.sd)
        cut_above = 0.0 if self.high is None else ndtr((self.mean - self.high) / self.sd)
        tail = (1 - cut_below - cut_above) * _tail(scores)
        uncut = ndtri(np.where(scores < 0, cut_below, cut_above) + tail)
        values: Array = self.mean + self.sd * np.where(scores < 0, uncut, -uncut)
        return values


class LogNormal(_Uncertain, frozen=True, tag="lognormal"):
    """A positive quantity with a normal logarithm. `mean` and `sd` are those of the quantity itself."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._require(self.mean > 0 and self.sd > 0, "mean and sd above 0")

    def at(self, scores: Array) -> Array:
        """The quantiles at these standard normal scores."""
        variance = math.log1p((self.sd / self.mean) ** 2)
        return self.mean * np.exp(math.sqrt(variance) * scores - variance / 2)


class Gamma(_Uncertain, frozen=True, tag="gamma"):
    """A positive quantity with the mean shape · scale and the variance shape · scale²."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._require(self.shape > 0 and self.scale > 0, "shape and scale above 0")

    def at(self, scores: Array) -> Array:
        """The quantiles at these standard normal scores."""
        tail = _tail(scores)
        standard: Array = np.where(scores < 0, gammaincinv(self.shape, tail), gammainccinv(self.shape, tail))
        return self.scale * standard


class Uniform(_Uncertain, frozen=True, tag="uniform"):
    low: float
    high: float

    def __post_init__(self) -> None:
        self._require(self.low < self.high, "low below high")

    def at(self, scores: Array) -> Array:
        values: Array = self.low + (self.high - self.low) * ndtr(scores)
        return values


Uncertain = Normal | LogNormal | Gamma | Uniform


def _tail(scores: Array) -> Array:
    probability: Array = ndtr(-np.minimum(np.abs(scores), _FARTHEST))
    return probability


def mean_and_sd(quantity: Uncertain) -> tuple[float, float]:
    values = quantity.at(_NODES)
    mean = float(values @ _NODE_WEIGHTS)
    return mean, math.sqrt((values - mean) ** 2 @ _NODE_WEIGHTS)


def square_root(covariance: Array) -> Array:
    """A matrix S with S Sᵀ = covariance, which may be singular and mix any units.

    It comes from the symmetric root of the correlation, so each column stands for the input of its own
    row as nearly as an independent variable can, whatever the order of the inputs.
    """
    sds = np.sqrt(np.diag(covariance))
    scales = np.where(sds > 0, sds, 1.0)
    sizes, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    root: Array = sds[:, None] * (directions * np.sqrt(np.maximum(sizes, 0.0))) @ directions.T
    return root


class Inputs:
    """Named uncertain quantities, whose normal scores have the given `correlation` (a Gaussian copula).

    >>> inputs = Inputs({"load": Normal(35, 5), "size": Uniform(0, 2)})
    >>> inputs.at(np.array([[1.0], [0.0]])).ravel().tolist()
    [40.0, 1.0]
    """

    def __init__(self, quantities: Mapping[str, Uncertain], correlation: Array | None = None) -> None:
        self.names = tuple(quantities)
        self._quantities = tuple(quantities.values())
        count = len(quantities)
        self._correlation = np.eye(count) if correlation is None else np.asarray(correlation, dtype=float)
        if not self._is_correlation(self._correlation, count):
            raise InputError(
                f"The correlation of {count} inputs must be a symmetric, positive semi-definite "
                f"{count} by {count} matrix with ones on its diagonal."
            )
        self._root = square_root(self._correlation)

    @staticmethod
    def _is_correlation(matrix: Array, count: int) -> bool:
        if matrix.shape != (count, count) or not np.allclose(matrix, matrix.T):
            return False
        return np.allclose(np.diag(matrix), 1) and bool((np.linalg.eigvalsh(matrix) > -1e-8).all())

    def at(self, scores: Array) -> Array:
        """The values (inputs, runs) at independent standard normal scores of the same shape."""
        rows = zip(self._quantities, self._root @ scores, strict=True)
        return np.array([quantity.at(row) for quantity, row in rows]).reshape(scores.shape)

    def moments(self) -> tuple[Array, Array]:
        """The mean and covariance of the values, by Gauss-Hermite quadrature."""
        means, sds = np.array([mean_and_sd(quantity) for quantity in self._quantities]).T
        covariance = np.diag(sds**2)
        for one, other in zip(*np.nonzero(np.triu(self._correlation, 1)), strict=True):
            link = self._correlation[one, other]
            linked = link * _NODES[:, None] + math.sqrt(max(1 - link**2, 0.0)) * _NODES
            given_one = self._quantities[other].at(linked) @ _NODE_WEIGHTS - means[other]
            product = (self._quantities[one].at(_NODES) - means[one]) * given_one
            covariance[one, other] = covariance[other, one] = product @ _NODE_WEIGHTS
        return means, covariance
