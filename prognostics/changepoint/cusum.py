"""Faster wear that is too gradual for a few dozen readings to show, found against the whole life so far.

A CUSUM of recursive residuals (Brown, Durbin and Evans, "Techniques for Testing the Constancy of Regression
Relationships over Time") marks off the recent readings that lie beyond the life's line. Their own slope is then
tested against that of the readings before, so a mere shift of level is not taken for a fault.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TypeGuard

import numpy as np
from msgspec.structs import replace
from scipy.special import ndtri

from prognostics.arrays import Array
from prognostics.changepoint.kalman_smoother import squared_normal_score
from prognostics.changepoint.prior import DetectorPrior
from prognostics.compiled import brief, in_place
from prognostics.history import History, Reading, follow

FASTER = 1.5
"""Fast wear is at least this many times the normal rate."""

# A line is a least-squares slope, with a level of its own between one wash and the next. The means and COUNT are of
# the newest level; the sums of squares about the means and FREEDOM are of all.
_COUNT, _TIME, _WEAR, _TIME_TIME, _TIME_WEAR, _WEAR_WEAR, _FREEDOM = range(7)
_LINE = 7
# The sums are three lines and three numbers. The EARLIER and the RECENT readings together make the WHOLE life.
_WHOLE, _EARLIER, _RECENT, _CUSUM = range(0, 4 * _LINE, _LINE)
_SCORE, _AXIS = _CUSUM + 1, _CUSUM + 2

_ALLOWANCE = 0.25  # In standard deviations: the CUSUM grows only by residuals beyond this.
_FEWEST_FREEDOM = 8  # With fewer, the noise about a line is too poorly known to test against.
_CLIMB = 0.5  # The score rises no faster than this a reading, which leaves time for a step to be known as one.
_RARER = 1000  # A false fault shortens every later forecast of its life, so it must be rarer than other false changes.
_USUAL_LIVES, _BEYOND_USUAL = 0.9, 1.5  # Seasons raise sound lives' scores; a tenth of them may hide a fault.
_MOST_LIVES = 200  # Enough to tell that quantile.


class SlopeCusum:
    """Follows a life in a small array of sums, or None at its start. Health is taken along the direction of wear.

    >>> from prognostics.changepoint.prior import LocalLinearTrend
    >>> cusum, sums = SlopeCusum(DetectorPrior([LocalLinearTrend()], wear=[-1.0]), false_alarm_rate=1e-4), None
    >>> for cycle in np.arange(2000.0).tolist():
    ...     margin = 60 - 0.02 * cycle - 0.04 * max(cycle - 900, 0) + 2 * math.sin(cycle**2)
    ...     sums = cusum.update(sums, Reading(cycle, np.array([margin])))
    ...     if cusum.alarms(sums):
    ...         break
    >>> round(cycle, -2), round(cusum.onset(sums, 0, cycle), -2)
    (1000.0, 900.0)
    """

    def __init__(self, prior: DetectorPrior, false_alarm_rate: float) -> None:
        axis = prior.wear_axis
        self.channel = int((axis * prior.wear).argmax())
        self._axis = axis / (np.abs(axis).sum() or 1.0)
        self._threshold = max(-float(ndtri(false_alarm_rate / _RARER)), _BEYOND_USUAL * prior.record.usual_slope_score)
        least = np.array([own.least_noise * own.noise for own in prior.trends])
        self._least_variance = max(float(((self._axis * least) ** 2).sum()), 1e-300)
        self._fingerprint = float(self._axis @ np.arange(1, len(axis) + 1))

    def update(self, sums: Array | None, reading: Reading) -> Array:
        return self.extended(sums, reading.age, reading.health)

    def extended(self, sums: Array | None, time: float, health: Array) -> Array:
        """The sums begin anew if a new fit has turned the axis."""
        sums = np.zeros(_AXIS + 1) if sums is None else sums.copy()
        _advance(sums, time, health, self._axis, self._fingerprint, self._least_variance)
        return sums

    def move_level(self, sums: Array | None) -> Array | None:
        """After a wash or a drop, the slopes so far still count."""
        if sums is not None:
            sums = sums.copy()
            sums[[_WHOLE + _COUNT, _RECENT + _COUNT]] = 0
        return sums

    def speed_up(self, sums: Array | None) -> None:
        """After a fault they don't."""

    def alarms(self, sums: Array | None) -> TypeGuard[Array]:
        return sums is not None and sums.item(_SCORE) > self._threshold

    def onset(self, sums: Array, first: float, last: float) -> float:
        """The cycle, from `first` to `last`, at which the recent line leaves the earlier one."""
        earlier, recent = sums[_EARLIER:_RECENT], sums[_RECENT:_CUSUM]
        span = math.sqrt(12 * recent[_TIME_TIME] / recent[_FREEDOM])
        cycle = last - span
        if recent[_COUNT] > recent[_FREEDOM]:  # Otherwise the level moved on the way, and the lines don't meet.
            slow, fast = (line[_TIME_WEAR] / line[_TIME_TIME] for line in (earlier, recent))
            apart = recent[_WEAR] - earlier[_WEAR] - slow * (recent[_TIME] - earlier[_TIME])
            cycle = max(recent[_TIME] - apart / (fast - slow), last - 2 * span)
        return float(np.clip(cycle if last % 1 else round(cycle), first, last))

    def along(self, history: History) -> Iterator[Array | None]:
        """The sums after each reading of a life whose fault, if any, is not yet known."""
        return follow(self, None, replace(history, fast_from=None))

    def usual_score(self, histories: Sequence[History]) -> float:
        """The score that nine in ten of these lives never passed while their wear was normal."""
        normal = (islice(self.along(life), life.fast_from) for life in histories[:: len(histories) // _MOST_LIVES or 1])
        peaks = [max((sums.item(_SCORE) for sums in own if sums is not None), default=0.0) for own in normal]
        return round(float(np.quantile(peaks, _USUAL_LIVES)), 2)


@brief
def _advance(sums: Array, time: float, health: Array, axis: Array, fingerprint: float, least_variance: float) -> None:
    if sums[_AXIS] != fingerprint:
        sums[:_AXIS], sums[_AXIS] = 0.0, fingerprint
    wear = 0.0
    for channel in range(len(axis)):
        wear += axis[channel] * health[channel]
    if not math.isfinite(wear):
        return
    whole, earlier, recent = sums[_WHOLE:_EARLIER], sums[_EARLIER:_RECENT], sums[_RECENT:_CUSUM]
    if whole[_COUNT] and whole[_FREEDOM] >= _FEWEST_FREEDOM:
        ahead = time - whole[_TIME]
        residual = wear - whole[_WEAR] - ahead * whole[_TIME_WEAR] / whole[_TIME_TIME]
        noise = max(_misfit(whole) / (whole[_FREEDOM] - 1), least_variance)
        sums[_CUSUM] += (
            residual / math.sqrt(noise * (1 + 1 / whole[_COUNT] + ahead**2 / whole[_TIME_TIME])) - _ALLOWANCE
        )
    _add(whole, time, wear)
    # A short past is no measure of a long present.
    if sums[_CUSUM] > 0 and recent[_FREEDOM] < earlier[_FREEDOM]:
        _add(recent, time, wear)
        sums[_SCORE] = min(_score(earlier, recent, least_variance), sums[_SCORE] + _CLIMB)
    else:
        for place in range(_LINE):
            earlier[place], recent[place] = whole[place], 0.0
        sums[_CUSUM] = sums[_SCORE] = 0.0


@in_place
def _add(line: Array, time: float, wear: float) -> None:
    """Welford's update of the means and of the sums of squares about them."""
    line[_COUNT] += 1
    later, further, share = time - line[_TIME], wear - line[_WEAR], 1 / line[_COUNT]
    line[_TIME] += share * later
    line[_WEAR] += share * further
    line[_TIME_TIME] += (1 - share) * later * later
    line[_TIME_WEAR] += (1 - share) * later * further
    line[_WEAR_WEAR] += (1 - share) * further * further
    line[_FREEDOM] += line[_COUNT] > 1


@in_place
def _misfit(line: Array) -> float:
    return float(max(line[_WEAR_WEAR] - line[_TIME_WEAR] ** 2 / line[_TIME_TIME], 0.0))


@in_place
def _score(earlier: Array, recent: Array, least_variance: float) -> float:
    """The normal score of t = (b₂ − b₁) / √(s²/Sxx₁ + s²/Sxx₂), or zero if wear is not that much faster."""
    if recent[_FREEDOM] < _FEWEST_FREEDOM:
        return 0.0
    slow, fast = earlier[_TIME_WEAR] / earlier[_TIME_TIME], recent[_TIME_WEAR] / recent[_TIME_TIME]
    if not fast > FASTER * abs(slow):
        return 0.0
    freedom = earlier[_FREEDOM] + recent[_FREEDOM] - 2
    noise = max((_misfit(earlier) + _misfit(recent)) / freedom, least_variance)
    variance = noise / earlier[_TIME_TIME] + noise / recent[_TIME_TIME]
    return math.sqrt(squared_normal_score((fast - slow) ** 2 / variance, freedom))
