"""What the growth model knows of a fleet."""

import math

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array

START, END, BEND = 0, 1, 2
"""A path's terms: its level when new, its level at failure, then its departures from the usual shape."""


class Directions(msgspec.Struct, frozen=True, eq=False):
    """The few blends of channels in which a fleet wears. A reading's level is `blend @ (health - centre)`.

    `channels` are the columns in use, `loadings` (channels, directions) turn a level back into them, and
    `precision` is the inverse of their covariance, by which a missing channel is told from the others.
    """

    channels: Array
    centre: Array
    blend: Array
    loadings: Array
    precision: Array

    def only(self, kept: list[int]) -> "Directions":
        return replace(self, blend=self.blend[kept], loadings=np.ascontiguousarray(self.loadings[:, kept]))

    def level_of(self, health: float) -> float:
        """The level of a reading of the only channel."""
        return self.blend.item() * (health - self.centre.item())

    def health_of(self, level: float) -> float:
        return self.centre.item() + level / self.blend.item()


class Mode(msgspec.Struct, frozen=True, eq=False):
    """One way to fail, with its `share` of the fleet.

    The logarithm of life is Student's t, with centre `log_life`, scale `spread` and `freedom` degrees. Given
    life, the terms (directions, terms) scatter by `covariance` about `terms + slopes * (log(life) - log_life)`.
    """

    share: float
    log_life: float
    spread: float
    freedom: float
    terms: Array
    slopes: Array
    covariance: Array

    @property
    def wear(self) -> Array:
        """The change of level over a life."""
        return self.terms[:, END] - self.terms[:, START]

    def ending_at(self, level: float) -> "Mode":
        """This mode of one direction, with all its paths ending at `level`."""
        terms, slopes, covariance = self.terms.copy(), self.slopes.copy(), self.covariance.copy()
        terms[0, END], slopes[0, END], covariance[END], covariance[:, END] = level, 0.0, 0.0, 0.0
        covariance[END, END] = (1e-4 * (level - terms[0, START])) ** 2 + 1e-12
        return replace(self, terms=terms, slopes=slopes, covariance=covariance)


class Curve(msgspec.Struct, frozen=True):
    """The usual shape of a path: its curvature (θL) is `curvature * (life / typical life) ** growth`."""

    curvature: float
    growth: float

    @property
    def bend(self) -> float:
        """About how much the rate changes over a life, as a multiple of the mean rate."""
        return 0.5 + self.curvature**2 / 4


class Acceleration(msgspec.Struct, frozen=True):
    """Fast wear as accelerated life: what is left of a life passes faster by a lognormal factor.

    These are the mean and standard deviation of its logarithm.
    """

    log_factor: float = math.log(3.0)
    spread: float = 0.5


class GrowthPrior(msgspec.Struct, frozen=True, eq=False):
    """A fleet's paths.

    `variances` (directions, 4) are those of a reading, of a short run of readings, and of the wander over a life,
    first with age and then with wear. `freedom` is low when units differ in how much they scatter. The likelihood is
    raised to the power `tempering`. `fast` is None when past faults left wear as it was.

    Live learning multiplies all lives by `life_factor`, and the spread of their logarithms by `widening`. Where some
    lives are far shorter than the typical one, a `binned_life` sizes the bins in its place.
    """

    directions: Directions
    typical_life: float
    curve: Curve
    modes: list[Mode]
    variances: Array = msgspec.field(name="scatter")
    freedom: float
    failed: int
    censored: int
    tempering: float = msgspec.field(default=1.0, name="trust")
    fast: Acceleration | None = Acceleration()
    life_factor: float = msgspec.field(default=1.0, name="pace")
    widening: float = 1.0
    binned_life: float | msgspec.UnsetType = msgspec.UNSET  # Not stored if unset, so format 1 keeps its form.

    @property
    def reach(self) -> float:
        """How far a level typically moves in a life."""
        return math.sqrt(sum(mode.share * float(np.sum(mode.wear**2)) for mode in self.modes))

    def laws(self, widening: float) -> Array:
        """A row a mode: its share, and the centre, spread and freedom of the logarithm of its lives."""
        shift = math.log(self.life_factor)
        laws = [[each.share, each.log_life + shift, each.spread * widening, each.freedom] for each in self.modes]
        return np.array(laws)
