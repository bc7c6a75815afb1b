"""How many lives will end in each period, each of which takes a spare."""

import numpy as np
from scipy.special import ndtri

from prognostics.arrays import Array, Rows
from prognostics.distribution import NORMAL_SCORES

_FUTURES = 1000  # The ends of a 90% interval then have a standard error of 0.07 standard deviations.
_STEPS = 512  # Equally likely values, in which a forecast is drawn from.
_PARTS_AT_ONCE = 256

_SCORES = ndtri((np.arange(_STEPS) + 0.5) / _STEPS)


def renewals(left: Array, new_life: Array, horizon: float, since: Array, pace: Array, edges: Array) -> Rows:
    """Counts (futures, periods) of a renewal process for each part, by Monte Carlo with the parts independent.

    `left` (parts, levels) are forecasts made on the days `since`, and `pace` is each part's cycles a day. A spare lasts
    as `new_life` (levels). Period i ends on the day `edges[i]`, and the first takes all that is overdue as well.
    """
    rng, spare = np.random.default_rng(0), _steps(new_life)
    counts = np.zeros(_FUTURES * len(edges), np.intp)
    for first in range(0, len(left), _PARTS_AT_ONCE):
        steps = np.array([_steps(own) for own in left[first : first + _PARTS_AT_ONCE]])
        part, future = np.divmod(np.arange(len(steps) * _FUTURES), _FUTURES)
        cycles = steps[part, rng.integers(_STEPS, size=len(part))]
        # Of a life that passes the horizon, nothing is known but that some share of a whole one is left.
        beyond = np.flatnonzero(cycles >= horizon)
        cycles[beyond] += rng.random(len(beyond)) * rng.choice(spare, len(beyond))
        rate = pace[first + part]
        day = np.maximum(since[first + part] + cycles / rate, 0)
        while (within := day < edges[-1]).any():
            day, rate, future = day[within], rate[within], future[within]
            counts += np.bincount(future * len(edges) + edges.searchsorted(day, "right"), minlength=len(counts))
            day = day + rng.choice(spare, len(day)) / rate
    return counts.reshape(_FUTURES, len(edges))


def _steps(quantiles: Array) -> Array:
    steps: Array = np.interp(_SCORES, NORMAL_SCORES, quantiles)
    return steps
