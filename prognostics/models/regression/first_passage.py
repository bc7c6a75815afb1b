"""First-passage times: when an uncertain path reaches the failure level, given that it has not yet."""

from math import copysign, inf, sqrt

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from prognostics.arrays import Array
from prognostics.compiled import brief, in_place
from prognostics.distribution import LEVELS, MIDDLE, NORMAL_SCORES
from prognostics.models.regression.prior import Failure

# In standard deviations: how far from the failure level survival is certain, and a rate surely wears.
_CLEAR, _SURE = 7.0, 4.0
_ABOVE = 1 - LEVELS
_GRID = np.concatenate([[0.0], np.geomspace(1e-7, 1.0, 400)])


def first_passage(path: Array, failure: Failure, process_noise: float, horizon: float, freedom: float = inf) -> Array:
    """The quantiles of RUL, up to `horizon`, for a Gaussian or Student-t path from `path_ahead`.

    Each is the time at which the same quantile of the survivors' margin reaches zero. For a line that surely
    wears this is exact: it is Bernstein's distribution, cut off at now. A path that could come back must not
    count the failed as survivors, so there the margin now is cut off, and what is uncertain about the future
    is added to its quantiles in quadrature.
    """
    times, ending = np.empty(len(LEVELS)), (failure.level, failure.spread, failure.falling, process_noise, horizon)
    if freedom < inf:
        _, clearance = _spread_and_clearance(path, failure.level, failure.spread, failure.falling)
        survivors = -stdtrit(freedom, _ABOVE * stdtr(freedom, clearance))
        _crossings(times, path, stdtrit(freedom, LEVELS), survivors, ending)
        return times
    # Most Gaussian paths have surely survived. Trying that first serves them with one compiled call.
    clearance = _crossings(times, path, NORMAL_SCORES, NORMAL_SCORES, ending)
    if clearance <= _CLEAR:
        _crossings(times, path, NORMAL_SCORES, -ndtri(_ABOVE * ndtr(clearance)), ending)
    return times


@brief
def _spread_and_clearance(path: Array, level: float, level_spread: float, falling: bool) -> tuple[float, float]:
    """The standard deviation of the margin now, and how many of them the path is short of the failure level."""
    sign, spread = 1.0 if falling else -1.0, sqrt(path[1, 0] + level_spread**2) or 1e-150
    # A unit that flies on far past the failure level is about to fail, however far that is.
    return spread, max(sign * (path[0, 0] - level) / spread, -_CLEAR)


@brief
def _crossings(
    times: Array, path: Array, scores: Array, survivors: Array, ending: tuple[float, float, bool, float, float]
) -> float:
    """`scores` are standard quantiles at `LEVELS` of all units, and `survivors` of those that are clear of failure.

    Returns the clearance.
    """
    level, level_spread, falling, process_noise, horizon = ending
    sign = 1.0 if falling else -1.0
    spread, clearance = _spread_and_clearance(path, level, level_spread, falling)
    rate, linked = sign * path[0, 1], path[1, 1] / spread
    rate_variance, is_line = max(path[2, 1] - linked**2, 0.0), len(path) == 3
    exact = is_line and process_noise == 0 and max(rate, rate - clearance * linked) < -_SURE * sqrt(rate_variance)
    shift, future = (0.0, survivors) if exact else (survivors[MIDDLE], scores)
    margin = (clearance + shift) * spread
    rate += shift * linked
    if process_noise:
        # A path first touches the level before it settles there. This rate gives the inverse Gaussian's median.
        rate -= process_noise / (2 * margin)
    if is_line:
        line = margin, rate, spread, shift, linked, rate_variance
        _line_crossings(times, line, process_noise, survivors, future, horizon)
    else:
        _curve_crossings(times, (margin, rate, spread, shift, sign), path, process_noise, survivors, future, horizon)
    for rank in range(1, len(times)):
        times[rank] = max(times[rank - 1], times[rank])
    return float(clearance)


@in_place
def _line_crossings(
    times: Array, line: tuple[float, ...], process_noise: float, survivors: Array, future: Array, horizon: float
) -> None:
    """`_curve_crossings` for a straight line, where each crossing is the root of a quadratic."""
    margin, rate, spread, shift, linked, rate_variance = line
    for level in range(len(times)):
        now = survivors[level] - shift
        near, far, side = now**2, future[level] ** 2, copysign(1.0, now)
        square = rate**2 - near * linked**2 - far * rate_variance
        tilt = margin * rate - near * spread * linked
        half_linear = tilt - far * process_noise / 2
        constant = margin**2 - near * spread**2
        # Multiplied out, so that the large terms cancel on paper and not in floating point.
        discriminant = near * (margin * linked - rate * spread) ** 2 + far * (
            rate_variance * constant - process_noise * tilt + far * process_noise**2 / 4
        )
        time = horizon
        if discriminant >= 0:
            root = side * sqrt(discriminant)
            time = (root - half_linear) / square if side * half_linear < 0 else -constant / (half_linear + root)
            if not 0 <= time < horizon or (side > 0 and rate >= 0 and margin >= 0):
                time = horizon
        times[level] = time


@in_place
def _curve_crossings(
    times: Array,
    start: tuple[float, ...],
    path: Array,
    process_noise: float,
    survivors: Array,
    future: Array,
    horizon: float,
) -> None:
    """When centre(t) ± √(now²·links(t)² + future²·(rest(t) + wander·t)) first reaches zero, for each score.

    `centre` and `links` are polynomials: the margin, and the part of its spread that follows from the margin
    now. `rest` is the variance of the other terms once the margin now is known. `now` is `survivors` less the shift.
    """
    margin, rate, spread, shift, sign = start
    before, earlier = 0.0, (inf, 0.0, 0.0)
    times[:] = horizon
    for share in _GRID:
        time = share * horizon
        centre, links, rest = margin + rate * time, spread, 0.0
        for power in range(1, path.shape[1]):
            link = path[1, power] / spread
            links += link * time**power
            centre += (sign * path[0, power] + shift * link) * time**power if power > 1 else 0.0
            for other in range(1, path.shape[1]):
                rest += (path[1 + power, other] - link * (path[1, other] / spread)) * time ** (power + other)
        band = centre, links, max(rest, 0.0) + process_noise * time
        for level in range(len(times)):
            now = survivors[level] - shift
            edge = _edge(band, now, future[level]) if times[level] == horizon else inf
            if edge <= 0:
                times[level] = before + (time - before) / (1 - edge / _edge(earlier, now, future[level]))
        before, earlier = time, band


@in_place
def _edge(band: tuple[float, float, float], now: float, future: float) -> float:
    centre, links, unknown = band
    return centre + copysign(sqrt((now * links) ** 2 + future**2 * unknown), now)
