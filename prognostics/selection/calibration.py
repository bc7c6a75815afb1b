"""A correction of forecasts that depends on the period of life."""

from functools import cached_property

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.distribution import LEVELS, MIDDLE, NORMAL_SCORES, RulDistribution

KNOTS = LEVELS.searchsorted([0.05, 0.25, 0.75, 0.95])
TAIL_FROM = int(KNOTS[0])

AtKnots = tuple[float, float, float, float]


class Period(msgspec.Struct, frozen=True):
    """The correction of a forecast whose median leaves this share of the life `left`.

    The median is multiplied by exp(`shift`). Every other quantile's distance from it is multiplied by `stretch` and
    grows by that of a normal with standard deviation `blur`, which stands for what the model does not know that it
    misses. Both are given at the 5th, 25th, 75th and 95th percentiles. Below the 5th, the distance from that is then
    multiplied by `tail`.
    """

    left: float
    shift: float = 0.0
    stretch: AtKnots = (1.0, 1.0, 1.0, 1.0)
    blur: AtKnots = (0.0, 0.0, 0.0, 0.0)
    tail: float | msgspec.UnsetType = msgspec.UNSET


class Calibration(msgspec.Struct, frozen=True, dict=True):
    """Recalibration of quantiles on the scale of log(RUL + floor), where an error is a share of the life left.

        log(q' + floor) = log(m·exp(shift) + floor) + stretch·log((q + floor) / (m + floor)) + blur·Φ⁻¹(p)

    for the quantile q at level p, and the median m. A forecast takes a blend of the two `periods` around it. With
    `counts_on_washes`, the median too includes the life that washes still to come will add.

    >>> rul = RulDistribution.from_cdf(np.array([50.0, 150.0]), np.array([0.0, 1.0]))
    >>> longer_tail = Calibration(10.0, 200.0, [Period(0.5, stretch=(1.0, 1.0, 2.0, 2.0))]).apply(rul, age=100.0)
    >>> [round(longer_tail.quantile(level)) for level in (0.25, 0.5, 0.75)]
    [75, 100, 156]
    """

    floor: float
    typical_life: float
    periods: list[Period] = msgspec.field(name="stages")
    counts_on_washes: bool = False

    def apply(self, rul: RulDistribution, age: float) -> RulDistribution:
        calibrated = _calibrated(rul.quantiles, min(age, self.typical_life), self.floor, *self._tables)
        return RulDistribution(calibrated, rul.note, rul.shares)

    def apply_all(self, quantiles: Array, ages: Array) -> Array:
        """The calibrated quantiles of many forecasts (forecasts, levels)."""
        forecasts = map(RulDistribution, np.ascontiguousarray(quantiles))
        return np.array([self.apply(rul, age).quantiles for rul, age in zip(forecasts, ages.tolist(), strict=True)])

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array, Array, Array]:
        """Each period's share of life left, shift and tail, and its stretch and blur at every level."""

        def at_levels(own: AtKnots) -> Array:
            return np.interp(NORMAL_SCORES, NORMAL_SCORES[KNOTS], own)

        return (
            np.array([period.left for period in self.periods]),
            np.array([period.shift for period in self.periods]),
            np.array([period.tail or 1.0 for period in self.periods]),
            np.array([at_levels(period.stretch) for period in self.periods]),
            np.array([at_levels(period.blur) * NORMAL_SCORES for period in self.periods]),
        )


@compiled
def _calibrated(
    quantiles: Array, age: float, floor: float, places: Array, shifts: Array, tails: Array, stretch: Array, blur: Array
) -> Array:
    median, left = np.log(quantiles[MIDDLE] + floor), quantiles[MIDDLE] / max(quantiles[MIDDLE] + age, 1e-300)
    low = 0
    while low < len(places) - 1 and places[low + 1] <= left:
        low += 1
    high = min(low + 1, len(places) - 1)
    share = max(left - places[low], 0.0) / (places[high] - places[low]) if high > low else 0.0
    shift = shifts[low] + share * (shifts[high] - shifts[low])
    moved, calibrated = np.log(quantiles[MIDDLE] * np.exp(shift) + floor), np.empty(len(quantiles))
    for level in range(len(quantiles)):
        distance = np.log(quantiles[level] + floor) - median
        below = distance * stretch[low, level] + blur[low, level]
        above = distance * stretch[high, level] + blur[high, level]
        value, place = max(np.exp(moved + below + share * (above - below)) - floor, 0.0), level
        while place and calibrated[place - 1] > value:  # Where the stretch falls towards a tail, quantiles can cross.
            calibrated[place] = calibrated[place - 1]
            place -= 1
        calibrated[place] = value
    tail = tails[low] + share * (tails[high] - tails[low])
    if tail != 1:
        edge = calibrated[TAIL_FROM]
        for level in range(TAIL_FROM):
            widened = (edge + floor) * ((calibrated[level] + floor) / (edge + floor)) ** tail - floor
            calibrated[level] = min(max(widened, 0.0), edge)
    return calibrated
