"""A correction of forecasts that depends on the stage of life."""

from functools import cached_property

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.distribution import LEVELS, NORMAL_SCORES, RulDistribution

MIDDLE = len(LEVELS) // 2
KNOTS = LEVELS.searchsorted([0.05, 0.25, 0.75, 0.95])

AtKnots = tuple[float, float, float, float]


class Stage(msgspec.Struct, frozen=True):
    """The correction of a forecast that has this `median`.

    The median moves by `shift`. Every other quantile's distance from it is multiplied by `stretch` and grows by
    that of a normal with standard deviation `blur`, which stands for what the model does not know that it misses.
    Both are given at the 5th, 25th, 75th and 95th percentiles.
    """

    median: float
    shift: float = 0.0
    stretch: AtKnots = (1.0, 1.0, 1.0, 1.0)
    blur: AtKnots = (0.0, 0.0, 0.0, 0.0)


class Calibration(msgspec.Struct, frozen=True, dict=True):
    """Corrects on the scale of log(RUL + floor), where an error is a share of the life left.

    A forecast takes a blend of the two `stages` around its median. With `counts_on_washes`, the median too
    includes the life that washes still to come will add.

    >>> rul = RulDistribution.from_cdf(np.array([50.0, 150.0]), np.array([0.0, 1.0]))
    >>> longer_tail = Calibration(10.0, [Stage(100.0, stretch=(1.0, 1.0, 2.0, 2.0))]).apply(rul)
    >>> [round(longer_tail.quantile(level)) for level in (0.25, 0.5, 0.75)]
    [75, 100, 156]
    """

    floor: float
    stages: list[Stage]
    counts_on_washes: bool = False

    def apply(self, rul: RulDistribution) -> RulDistribution:
        return RulDistribution(_mend_one(rul.quantiles, self.floor, *self._tables), rul.note, rul.shares)

    def mend(self, quantiles: Array) -> Array:
        """The calibrated quantiles of many forecasts, a row each."""
        places, stretch, offset = self._tables
        logs = np.log(quantiles + self.floor)
        median, shares = logs[:, [MIDDLE]], shares_of_stages(logs[:, MIDDLE], places)
        mended: Array = np.exp(median + (logs - median) * (shares @ stretch) + shares @ offset) - self.floor
        return np.sort(np.maximum(mended, 0.0))  # Where the stretch falls towards a tail, quantiles can cross.

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array]:
        """Each stage's place on the scale, and its stretch and offset at every level."""

        def at_levels(own: AtKnots) -> Array:
            return np.interp(NORMAL_SCORES, NORMAL_SCORES[KNOTS], own)

        return (
            np.log([stage.median + self.floor for stage in self.stages]),
            np.array([at_levels(stage.stretch) for stage in self.stages]),
            np.array([stage.shift + at_levels(stage.blur) * NORMAL_SCORES for stage in self.stages]),
        )


def shares_of_stages(medians: Array, places: Array) -> Array:
    """How much (forecasts, stages) each stage counts in each forecast."""
    return np.transpose([np.interp(medians, places, alone) for alone in np.eye(len(places))])


@compiled
def _mend_one(quantiles: Array, floor: float, places: Array, stretch: Array, offset: Array) -> Array:
    median, low, share = np.log(quantiles[MIDDLE] + floor), 0, 0.0
    while low < len(places) - 1 and places[low + 1] <= median:
        low += 1
    high = min(low + 1, len(places) - 1)
    if high > low:
        share = max(median - places[low], 0.0) / (places[high] - places[low])
    mended = np.empty(len(quantiles))
    for level in range(len(quantiles)):
        distance = np.log(quantiles[level] + floor) - median
        below = distance * stretch[low, level] + offset[low, level]
        above = distance * stretch[high, level] + offset[high, level]
        value, place = max(np.exp(median + below + share * (above - below)) - floor, 0.0), level
        while place and mended[place - 1] > value:
            mended[place] = mended[place - 1]
            place -= 1
        mended[place] = value
    return mended
