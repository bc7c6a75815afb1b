"""A correction of forecasts that depends on the stage of life."""

from functools import cached_property

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.distribution import LEVELS, MIDDLE, NORMAL_SCORES, RulDistribution

KNOTS = LEVELS.searchsorted([0.05, 0.25, 0.75, 0.95])

AtKnots = tuple[float, float, float, float]


class Stage(msgspec.Struct, frozen=True):
    """The correction of a forecast whose median leaves this share of the life `left`.

    The median is multiplied by exp(`shift`). Every other quantile's distance from it is multiplied by `stretch` and
    grows by that of a normal with standard deviation `blur`, which stands for what the model does not know that it
    misses. Both are given at the 5th, 25th, 75th and 95th percentiles.
    """

    left: float
    shift: float = 0.0
    stretch: AtKnots = (1.0, 1.0, 1.0, 1.0)
    blur: AtKnots = (0.0, 0.0, 0.0, 0.0)


class Calibration(msgspec.Struct, frozen=True, dict=True):
    """Corrects on the scale of log(RUL + floor), where an error is a share of the life left.

    A forecast takes a blend of the two `stages` around it. With `counts_on_washes`, the median too includes
    the life that washes still to come will add.

    >>> rul = RulDistribution.from_cdf(np.array([50.0, 150.0]), np.array([0.0, 1.0]))
    >>> longer_tail = Calibration(10.0, 200.0, [Stage(0.5, stretch=(1.0, 1.0, 2.0, 2.0))]).apply(rul, age=100.0)
    >>> [round(longer_tail.quantile(level)) for level in (0.25, 0.5, 0.75)]
    [75, 100, 156]
    """

    floor: float
    typical_life: float
    stages: list[Stage]
    counts_on_washes: bool = False

    def apply(self, rul: RulDistribution, age: float) -> RulDistribution:
        mended = _mend_one(rul.quantiles, min(age, self.typical_life), self.floor, *self._tables)
        return RulDistribution(mended, rul.note, rul.shares)

    def mend(self, quantiles: Array, ages: Array) -> Array:
        """The calibrated quantiles of many forecasts, a row each."""
        places, shifts, stretch, blur = self._tables
        shares = shares_of_stages(life_left(quantiles, ages, self.typical_life), places)
        logs = shifted_logs(quantiles, shares @ shifts, self.floor)
        median = logs[:, [MIDDLE]]
        mended: Array = np.exp(median + (logs - median) * (shares @ stretch) + shares @ blur) - self.floor
        return np.sort(np.maximum(mended, 0.0))  # Where the stretch falls towards a tail, quantiles can cross.

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array, Array]:
        """Each stage's share of life left and shift, and its stretch and blur at every level."""

        def at_levels(own: AtKnots) -> Array:
            return np.interp(NORMAL_SCORES, NORMAL_SCORES[KNOTS], own)

        return (
            np.array([stage.left for stage in self.stages]),
            np.array([stage.shift for stage in self.stages]),
            np.array([at_levels(stage.stretch) for stage in self.stages]),
            np.array([at_levels(stage.blur) * NORMAL_SCORES for stage in self.stages]),
        )


def life_left(quantiles: Array, ages: Array, typical_life: float) -> Array:
    """The share of its life that each median leaves. A count of cycles that did not begin with the life can be
    any size, so no age counts for more than a typical life."""
    medians = quantiles[:, MIDDLE]
    left: Array = medians / np.maximum(medians + np.minimum(ages, typical_life), 1e-300)
    return left


def shifted_logs(quantiles: Array, shifts: Array, floor: float) -> Array:
    """Forecasts on the scale of a correction, each moved as a whole. A median of no life left never moves."""
    medians = quantiles[:, MIDDLE]
    logs: Array = np.log(quantiles + floor) + np.log((medians * np.exp(shifts) + floor) / (medians + floor))[:, None]
    return logs


def shares_of_stages(left: Array, places: Array) -> Array:
    """How much (forecasts, stages) each stage counts in each forecast."""
    return np.transpose([np.interp(left, places, alone) for alone in np.eye(len(places))])


@compiled
def _mend_one(
    quantiles: Array, age: float, floor: float, places: Array, shifts: Array, stretch: Array, blur: Array
) -> Array:
    median, left = np.log(quantiles[MIDDLE] + floor), quantiles[MIDDLE] / max(quantiles[MIDDLE] + age, 1e-300)
    low = 0
    while low < len(places) - 1 and places[low + 1] <= left:
        low += 1
    high = min(low + 1, len(places) - 1)
    share = max(left - places[low], 0.0) / (places[high] - places[low]) if high > low else 0.0
    shift = shifts[low] + share * (shifts[high] - shifts[low])
    moved, mended = np.log(quantiles[MIDDLE] * np.exp(shift) + floor), np.empty(len(quantiles))
    for level in range(len(quantiles)):
        distance = np.log(quantiles[level] + floor) - median
        below = distance * stretch[low, level] + blur[low, level]
        above = distance * stretch[high, level] + blur[high, level]
        value, place = max(np.exp(moved + below + share * (above - below)) - floor, 0.0), level
        while place and mended[place - 1] > value:
            mended[place] = mended[place - 1]
            place -= 1
        mended[place] = value
    return mended
