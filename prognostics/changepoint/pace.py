"""Faster wear that is too gradual for a few dozen readings to show, found against the whole life so far.

A CUSUM of recursive residuals (Brown, Durbin and Evans, "Techniques for Testing the Constancy of Regression
Relationships over Time") marks off the recent readings that lie beyond the life's line. Their own slope is then
tested against that of the readings before, so a mere shift of level is not taken for a fault.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.special import ndtri

from prognostics.arrays import Array
from prognostics.changepoint.prior import DetectorPrior
from prognostics.compiled import compiled
from prognostics.history import History

FASTER = 1.5
"""Fast wear is at least this many times the normal rate."""

# A line is a least-squares slope, with a level of its own between one wash and the next. The means and COUNT are of
# the newest level; the sums of squares about the means and FREEDOM are of all.
_COUNT, _TIME, _WEAR, _TIME_TIME, _TIME_WEAR, _WEAR_WEAR, _FREEDOM = range(7)
_LINE = 7
# A pace is three lines and three numbers. The EARLIER and the RECENT readings together make the WHOLE life.
_WHOLE, _EARLIER, _RECENT, _CUSUM = range(0, 4 * _LINE, _LINE)
_SCORE, _AXIS = _CUSUM + 1, _CUSUM + 2

_ALLOWANCE = 0.25  # In standard deviations: the CUSUM grows only by residuals beyond this.
_FEWEST_FREEDOM = 8
_CLIMB = 0.5  # The score rises no faster than this a reading, which leaves time for a step to be known as one.
_RARER = 1000  # A false fault shortens every later forecast of its life, so it must be rarer than other false changes.
_USUAL_LIVES, _BEYOND_USUAL = 0.9, 1.5
_MOST_LIVES = 200


class PaceWatch:
    """Follows a life in a small array, its pace. Health is taken along the fleet's direction of wear.

    >>> from prognostics.changepoint.prior import Traits
    >>> watch, pace = PaceWatch(DetectorPrior([Traits()], wear=[-1.0]), false_alarm_rate=1e-4), None
    >>> for cycle in np.arange(2000.0).tolist():
    ...     margin = 60 - 0.02 * cycle - 0.04 * max(cycle - 900, 0) + 2 * math.sin(cycle**2)
    ...     pace = watch.advanced(pace, cycle, np.array([margin]))
    ...     if watch.has_quickened(pace):
    ...         break
    >>> round(cycle, -2), round(watch.onset(pace, 0, cycle), -2)
    (1000.0, 900.0)
    """

    def __init__(self, prior: DetectorPrior, false_alarm_rate: float) -> None:
        axis = prior.wear_axis
        self.channel = int((axis * prior.wear).argmax())
        self._axis = axis / (np.abs(axis).sum() or 1.0)
        self._bar = max(-float(ndtri(false_alarm_rate / _RARER)), _BEYOND_USUAL * prior.record.usual_pace)
        least = np.array([own.least_noise * own.noise for own in prior.traits])
        self._least_variance = max(float(((self._axis * least) ** 2).sum()), 1e-300)
        self._new = np.zeros(_AXIS + 1)
        self._new[_AXIS] = self._signature = float(self._axis @ np.arange(1, len(axis) + 1))

    def advanced(self, pace: Array | None, cycle: float, health: Array) -> Array:
        """The pace after one more reading. It begins anew if there is none, or if a new fit has turned the axis."""
        if pace is None or pace.item(_AXIS) != self._signature:
            pace = self._new
        return _advanced(pace, cycle, health, self._axis, self._least_variance)

    def has_quickened(self, pace: Array) -> bool:
        return bool(pace.item(_SCORE) > self._bar)

    def onset(self, pace: Array, first: float, last: float) -> float:
        """The cycle, from `first` to `last`, at which the recent line leaves the earlier one."""
        earlier, recent = pace[_EARLIER:_RECENT], pace[_RECENT:_CUSUM]
        span = math.sqrt(12 * recent[_TIME_TIME] / recent[_FREEDOM])
        cycle = last - span
        if recent[_COUNT] > recent[_FREEDOM]:  # Otherwise the level moved on the way, and the lines don't meet.
            slow, fast = (line[_TIME_WEAR] / line[_TIME_TIME] for line in (earlier, recent))
            apart = recent[_WEAR] - earlier[_WEAR] - slow * (recent[_TIME] - earlier[_TIME])
            cycle = max(recent[_TIME] - apart / (fast - slow), last - 2 * span)
        return float(np.clip(cycle if last % 1 else round(cycle), first, last))

    def follow(self, history: History) -> Iterator[Array]:
        """The pace after each reading of a known life."""
        pace = self._new
        for row, reading in enumerate(history.readings()):
            pace = self.advanced(level_moved(pace) if row in history.level_moves else pace, reading.age, reading.health)
            yield pace

    def usual_score(self, histories: Sequence[History]) -> float:
        """The score that nine in ten of these lives never passed while their wear was normal."""
        peaks = [
            max((pace.item(_SCORE) for pace in islice(self.follow(history), history.fast_from)), default=0.0)
            for history in histories[:: max(len(histories) // _MOST_LIVES, 1)]
        ]
        return round(float(np.quantile(peaks, _USUAL_LIVES)), 2)


def level_moved(pace: Array) -> Array:
    """After a wash or a drop, the slopes so far still count."""
    moved = pace.copy()
    moved[[_WHOLE + _COUNT, _RECENT + _COUNT]] = 0
    return moved


@compiled
def _advanced(pace: Array, time: float, health: Array, axis: Array, least_variance: float) -> Array:
    wear = 0.0
    for channel in range(len(axis)):
        wear += axis[channel] * health[channel]
    if not math.isfinite(wear):
        return pace
    later = pace.copy()
    whole, earlier, recent = later[_WHOLE:_EARLIER], later[_EARLIER:_RECENT], later[_RECENT:_CUSUM]
    if whole[_COUNT] and whole[_FREEDOM] >= _FEWEST_FREEDOM:
        ahead = time - whole[_TIME]
        miss = wear - whole[_WEAR] - ahead * whole[_TIME_WEAR] / whole[_TIME_TIME]
        noise = max(_misfit(whole) / (whole[_FREEDOM] - 1), least_variance)
        later[_CUSUM] += miss / math.sqrt(noise * (1 + 1 / whole[_COUNT] + ahead**2 / whole[_TIME_TIME])) - _ALLOWANCE
    _add(whole, time, wear)
    # A short past is no measure of a long present.
    if later[_CUSUM] > 0 and recent[_FREEDOM] < earlier[_FREEDOM]:
        _add(recent, time, wear)
        later[_SCORE] = min(_score(earlier, recent, least_variance), pace[_SCORE] + _CLIMB)
    else:
        for place in range(_LINE):
            earlier[place], recent[place] = whole[place], 0.0
        later[_CUSUM] = later[_SCORE] = 0.0
    return later


@compiled
def _add(line: Array, time: float, wear: float) -> None:
    line[_COUNT] += 1
    later, further, share = time - line[_TIME], wear - line[_WEAR], 1 / line[_COUNT]
    line[_TIME] += share * later
    line[_WEAR] += share * further
    line[_TIME_TIME] += (1 - share) * later * later
    line[_TIME_WEAR] += (1 - share) * later * further
    line[_WEAR_WEAR] += (1 - share) * further * further
    line[_FREEDOM] += line[_COUNT] > 1


@compiled
def _misfit(line: Array) -> float:
    return float(max(line[_WEAR_WEAR] - line[_TIME_WEAR] ** 2 / line[_TIME_TIME], 0.0))


@compiled
def _score(earlier: Array, recent: Array, least_variance: float) -> float:
    """The normal score of the gain in slope, or zero if wear is not that much faster."""
    if recent[_FREEDOM] < _FEWEST_FREEDOM:
        return 0.0
    slow, fast = earlier[_TIME_WEAR] / earlier[_TIME_TIME], recent[_TIME_WEAR] / recent[_TIME_TIME]
    if not fast > FASTER * abs(slow):
        return 0.0
    freedom = earlier[_FREEDOM] + recent[_FREEDOM] - 2
    noise = max((_misfit(earlier) + _misfit(recent)) / freedom, least_variance)
    variance = noise / earlier[_TIME_TIME] + noise / recent[_TIME_TIME]
    # As `trend._as_normal`, which a compiled function of another file may not call.
    return math.sqrt((freedom - 0.5) * math.log1p((fast - slow) ** 2 / variance / freedom))
