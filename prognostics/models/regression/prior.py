"""What the regression models know of a fleet."""

from typing import Literal

import msgspec
import numpy as np

from prognostics.arrays import Array

CERTAIN = 1e12
"""A shape or a number of degrees of freedom so large that it leaves no uncertainty."""

MOST_REMEMBERED = 10.0
"""In lives: the most that an earlier fit counts for in live learning, so that a few dozen new ones overrule it."""


class Basis(msgspec.Struct, frozen=True):
    """Health is a polynomial in (age − origin) / span, which runs from about 0 to 1 over a life.

    The level of a life first seen more than `reach` from `origin` says nothing of its wear, since too much
    may have happened to it unseen.
    """

    degree: int
    origin: float
    span: float
    reach: float

    def no_path(self) -> Array:
        """Zeros, for `srif.path_ahead`."""
        return np.zeros((self.degree + 2, self.degree + 1))


class Weights(msgspec.Struct, frozen=True, eq=False):
    """The polynomial's weights over a fleet or a group: their `mean` (w̄) and covariance `between` units (V).

    The mean is known as well as from `lives` whole lives. A new unit's weights have `covariance`, which adds
    the errors of both, and Student-t tails of `freedom` degrees. A sampler keeps its `draws`: each is a
    mean above the transposed Cholesky factor of a covariance.
    """

    mean: Array
    between: Array
    covariance: Array
    lives: float
    freedom: float
    draws: Array | None = None


class Noise(msgspec.Struct, frozen=True):
    """The mean over units of a reading's variance (σ²), and its squared coefficient of `variation`.

    `shape` and `rate` are the inverse gamma's a and b, from Zaidan's (3.4) and (3.5).
    """

    variance: float
    variation: float
    lives: float = 0.0

    @property
    def shape(self) -> float:
        return 1 / self.variation + 2

    @property
    def rate(self) -> float:
        return self.variance * (1 / self.variation + 1)

    @property
    def is_shared(self) -> bool:
        return self.variation <= 1 / CERTAIN


class FastRate(msgspec.Struct, frozen=True):
    """Fast wear as an added slope: the rate becomes `multiple` times a unit's own, ± `spread` times the fleet's.

    It is Gaussian and adds to the path, so that the regression stays linear.
    """

    multiple: float = 2.5
    spread: float = 1.0
    lives: float = 0.0


class Failure(msgspec.Struct, frozen=True):
    """The health at which a life ends, its standard deviation between units, and where it was found."""

    level: float
    spread: float
    falling: bool
    source: Literal["threshold", "failures", "estimate", "maintenance", "worst"]
    lives: float = 0.0


class Projection(msgspec.Struct, frozen=True, eq=False):
    """Many channels as one: their `centre`, their `wear` over a span and the `covariance` of their noise."""

    centre: Array
    wear: Array
    covariance: Array


class Fleet(msgspec.Struct, frozen=True, eq=False):
    """How units differ: over the whole fleet, and within each group of two lives or more."""

    weights: Weights
    noise: Noise
    fast_wear: FastRate = FastRate()
    groups: dict[str, Weights] = {}
    notes: tuple[str, ...] = ()


class RegressionPrior(msgspec.Struct, frozen=True, eq=False):
    """`fleet` is None while there is only an estimate of life, which each unit scales by its first reading.

    `process_noise` is the variance that true health gains in a unit of age, as a multiple of the noise variance.
    """

    basis: Basis
    fleet: Fleet | None
    failure: Failure
    process_noise: float = msgspec.field(default=0.0, name="wander")
    projection: Projection | None = None


def belief_of(mean: Array, factor: Array, fast_wear: FastRate) -> Array:
    """A new unit's weights, led by the extra rate of fast wear, in the form that `srif` takes.

    A further last axis on `mean` and `factor` gives as many beliefs.
    """
    belief = np.zeros((len(mean) + 1, len(mean) + 2, *mean.shape[1:]))
    belief[1:, 1:-1], belief[1:, -1] = factor, mean
    wear = belief[2:].sum(axis=0)
    belief[0] = (fast_wear.multiple - 1) * wear
    belief[0, 0] = fast_wear.spread * np.linalg.norm(wear, axis=0)
    return belief


def belief_about(weights: Weights, fast_wear: FastRate) -> Array:
    """`belief_of` these weights, even when their covariance is singular to rounding."""
    variances, directions = np.linalg.eigh(weights.covariance)
    return belief_of(weights.mean, directions * np.sqrt(np.maximum(variances, 0.0)), fast_wear)
