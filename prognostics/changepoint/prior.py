"""What a detector knows of its fleet."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from scipy.special import chdtrc, chdtri

from prognostics.arrays import Array

_CURVED_CAUTION = 2.0  # A bend in a curved path looks like a change for a few readings, so twice the rarity is asked.


class LocalLinearTrend(msgspec.Struct, frozen=True):
    """How one channel behaves between changes.

    `noise` is a typical unit's standard deviation, or 0 if unknown. It counts for `noise_weight` readings beside
    a unit's own. A value outside `low` to `high` is impossible. The rest are in units of `noise` and of the
    spacing of readings; `level_noise` and `rate_noise` are the process noise, as variances gained in one spacing.
    """

    noise: float = 0.0
    noise_weight: float = 0.0
    least_noise: float = 1e-3
    least_step: float = 0.0
    low: float = -1e100
    high: float = 1e100
    rate: float = 0.0
    rate_spread: float = 1e4
    level_noise: float = msgspec.field(default=0.0, name="level_wander")
    rate_noise: float = msgspec.field(default=0.0, name="rate_wander")


def table_of(trends: Sequence[LocalLinearTrend]) -> Array:
    """A row a field and a column a channel."""
    return np.array([msgspec.structs.astuple(trend) for trend in trends]).T.copy()


class NullRecord(msgspec.Struct, frozen=True):
    """What a detector made of `readings` readings of history in which nothing changed.

    `steps` and `kinks` are the highest peaks of rarity, highest first. Then come RuLSIF's settings, and
    the middle and spread of its score. Few sound lives passed `usual_slope_score` in a `SlopeCusum`.
    """

    readings: int = 0
    steps: list[float] = []
    kinks: list[float] = []
    width: float = 1.0
    ridge: float = 1.0
    score_middle: float = 1.0
    score_spread: float = 0.0
    usual_slope_score: float = msgspec.field(default=0.0, name="usual_pace")


class DetectorPrior(msgspec.Struct, frozen=True):
    """`spacing` is the usual number of cycles between readings, or 0 if unknown.

    `wear` is how far each health channel moves in a life, and is empty for covariates. `start` is the health
    of a new unit; while it is unknown, `wear` tells only the direction. `overlap` is how many channels' worth
    of noise each channel shares, itself included. `curved` says that wear accelerates as a rule.
    """

    trends: list[LocalLinearTrend] = msgspec.field(name="traits")
    spacing: float = 0.0
    wear: list[float] = []
    start: list[float] = []
    overlap: float = 1.0
    curved: bool = False
    record: NullRecord = NullRecord()

    @property
    def caution(self) -> float:
        """A factor on thresholds. Where paths curve, a model loses more by a false change than by a late one."""
        return _CURVED_CAUTION if self.curved else 1.0

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(trend.low, trend.high) for trend in self.trends]

    @property
    def wear_axis(self) -> Array:
        """The weights that sum the health channels to the clearest sign of wear."""
        axis: Array = np.array(self.wear) / np.array([own.noise or 1.0 for own in self.trends]) ** 2
        return axis

    def rarity(self, chi_squares: Array) -> float:
        """−log P(χ²(k/c) > Σχ²/c) for k channels with overlap c, by Satterthwaite's approximation."""
        chance = chdtrc(len(self.trends) / self.overlap, chi_squares.sum() / self.overlap)
        return -math.log(max(chance, 1e-300))

    def chi_square(self, chance: float, rows: int = 1) -> float:
        """The sum of squared residuals, over all channels and `rows` rows, that noise passes with this chance."""
        return float(self.overlap * chdtri(rows * len(self.trends) / self.overlap, chance))
