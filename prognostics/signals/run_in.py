"""A run-in or check-up period: first readings that most units take far from all their later ones."""

from collections.abc import Sequence

import numpy as np

from prognostics.arrays import Array
from prognostics.history import PROMPT_GAPS, Log

_LONGEST = 10  # It is sought in the first of this many equal parts of a log, and judged by the trend of the next.
_FEWEST_READINGS, _MOST_READINGS = 5, 50  # In one part: enough for a robust line, and a bound on the cost.
_FEWEST_UNITS, _MOST_UNITS = 3, 100
_USUAL = 0.75  # The share of units that must show it. An odd unit's odd start is left to the detector.
_LONGER = 2.0  # The period takes in those of units that took up to so many times as long over it as most.
_FAR = 0.5  # As a share of the range of all later readings. Wear that begins as fast as √age stays within it.


def find_run_in(logs: Sequence[Log], channels: int) -> float | None:
    """The last cycle of the period, if one of the logs' first `channels` shows one."""
    logs = [log for log in logs if len(log.cycles) >= _LONGEST * _FEWEST_READINGS]
    logs = [log for log in logs if log.cycles[0] <= PROMPT_GAPS * np.median(np.diff(log.cycles))][:_MOST_UNITS]
    found = []
    for channel in range(channels if len(logs) >= _FEWEST_UNITS else 0):
        ends = [end for log in logs if (end := _end(log.cycles, log.values[:, channel])) is not None]
        if len(ends) >= _USUAL * len(logs):
            found.append(max(end for end in ends if end <= _LONGER * np.median(ends)))
    return max(found, default=None)


def _end(cycles: Array, values: Array) -> float | None:
    """The last reading up to which most lie far off both the range of the later ones and their trend."""
    cycles, values = cycles[np.isfinite(values)], values[np.isfinite(values)]
    count = min(len(values) // _LONGEST, _MOST_READINGS)
    if count < _FEWEST_READINGS:
        return None
    low, high = np.quantile(values[count:], [0.025, 0.975])
    far = np.abs(values[:count] - (low + high) / 2) > (0.5 + _FAR) * (high - low)
    if not far.any() or low == high:
        return None
    from scipy.stats import siegelslopes  # Slow to load, and seldom needed.

    slope, level = siegelslopes(values[count : 2 * count], cycles[count : 2 * count])
    far &= np.abs(values[:count] - level - slope * cycles[:count]) > _FAR * (high - low)
    ends = cycles[:count][far & (2 * np.cumsum(far) > np.arange(1, count + 1))]
    return float(ends[-1]) if len(ends) else None


def without_run_in(log: Log, channels: int, run_in: float) -> Array:
    """The log's values, with the first `channels` missing up to that cycle."""
    values = log.values.copy()
    values[log.cycles <= run_in, :channels] = np.nan
    return values
