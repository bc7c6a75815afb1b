"""How many parts will come off in each period, by removal or failure. Each takes a spare."""

import numpy as np
from scipy.special import ndtri

from prognostics.arrays import Array, Rows
from prognostics.decisions.costs import Economics
from prognostics.distribution import MIDDLE, NORMAL_SCORES

_FUTURES = 1000  # The ends of a 90% interval then have a standard error of 0.07 standard deviations.
_STEPS = 512  # Equally likely values, in which a forecast is drawn from.
_NEAREST = 3  # The fewest of which a median outvotes an odd one.
_PARTS_AT_ONCE = 256

_SCORES = ndtri((np.arange(_STEPS) + 0.5) / _STEPS)


def in_service(left: Array, new_life: Array, economics: Economics, *, sharpens: bool) -> tuple[Array, Array, float]:
    """Forecasts (parts, levels), a spare's life and the horizon, as times to the removal rather than to failure.

    A forecast that never sharpens, as that of age alone, is acted on at its best time. Any other is acted on a margin
    short of failure. That is the margin of the parts next in turn, shrunk in proportion until only the lead is left.
    """
    best, lead = np.array([economics.best_time(own) for own in left]), economics.costs.lead
    if not sharpens:
        return np.minimum(left, best[:, None]), np.minimum(new_life, economics.best_time(new_life)), economics.horizon
    nearest = [part for part in best.argsort() if best[part] > lead][:_NEAREST]
    margin = max(float(np.median((left[nearest, MIDDLE] - best[nearest]) * lead / best[nearest])), 0) if nearest else 0
    sooner = np.maximum(left - margin, np.minimum(left, lead))
    return sooner, np.maximum(new_life - margin, new_life / 2), economics.horizon - margin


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
