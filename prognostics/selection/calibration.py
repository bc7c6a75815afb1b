"""A correction of forecasts that depends on the period of life."""

from functools import cached_property

import msgspec
import numpy as np

from prognostics import lanes
from prognostics.arrays import Array
from prognostics.compiled import brief
from prognostics.distribution import LEVELS, MIDDLE, NORMAL_SCORES, RulDistribution

KNOTS = LEVELS.searchsorted([0.05, 0.25, 0.75, 0.95])
TAIL_FROM = int(KNOTS[0])

# The columns of a table with a row a period. The stretch and the blur have one a level.
_LEFT, _SHIFT, _TAIL, _STRETCH = range(4)
_BLUR = _STRETCH + len(LEVELS)

_FLOAT = np.dtype(np.float64)  # NumPy would else look it up at every flight.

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
        calibrated = rul.quantiles.astype(_FLOAT)
        _calibrate(calibrated, age, self.typical_life, self.floor, self._table)
        return RulDistribution(calibrated, rul.note, rul.shares)

    def apply_all(self, quantiles: Array, ages: Array) -> Array:
        """The calibrated quantiles of many forecasts (forecasts, levels)."""
        forecasts = map(RulDistribution, np.ascontiguousarray(quantiles))
        return np.array([self.apply(rul, age).quantiles for rul, age in zip(forecasts, ages.tolist(), strict=True)])

    @cached_property
    def _table(self) -> Array:
        def at_levels(own: AtKnots) -> Array:
            return np.interp(NORMAL_SCORES, NORMAL_SCORES[KNOTS], own)

        return np.array(
            [
                [own.left, own.shift, own.tail or 1.0, *at_levels(own.stretch), *at_levels(own.blur) * NORMAL_SCORES]
                for own in self.periods
            ]
        )


@brief
def _calibrate(quantiles: Array, age: float, typical_life: float, floor: float, periods: Array) -> None:
    median = quantiles[MIDDLE]
    left, period = median / max(median + min(age, typical_life), 1e-300), 0
    while period < len(periods) - 1 and periods[period + 1, _LEFT] <= left:
        period += 1
    low, high = periods[period], periods[min(period + 1, len(periods) - 1)]
    share = max(left - low[_LEFT], 0.0) / (high[_LEFT] - low[_LEFT]) if high[_LEFT] > low[_LEFT] else 0.0
    moved = median * np.exp(low[_SHIFT] + share * (high[_SHIFT] - low[_SHIFT])) + floor
    for start in range(0, len(quantiles), lanes.WIDTH):
        distance = lanes.log((lanes.load(quantiles, start, 1) + floor) / (median + floor))
        below = distance * lanes.load(low, _STRETCH + start, 0) + lanes.load(low, _BLUR + start, 0)
        above = distance * lanes.load(high, _STRETCH + start, 0) + lanes.load(high, _BLUR + start, 0)
        lanes.store(quantiles, start, max(moved * lanes.exp(below + share * (above - below)) - floor, 0))
    for level in range(1, len(quantiles)):
        value, place = quantiles[level], level
        while place and quantiles[place - 1] > value:  # Where the stretch falls towards a tail, quantiles can cross.
            quantiles[place] = quantiles[place - 1]
            place -= 1
        quantiles[place] = value
    tail, edge = low[_TAIL] + share * (high[_TAIL] - low[_TAIL]), quantiles[TAIL_FROM]
    for level in range(TAIL_FROM if tail != 1 else 0):
        widened = (edge + floor) * ((quantiles[level] + floor) / (edge + floor)) ** tail - floor
        quantiles[level] = min(max(widened, 0.0), edge)
