"""First-passage times: when an uncertain path reaches the failure level, given that it has not yet."""

from math import copysign, inf, sqrt

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from prognostics.arrays import Array
from prognostics.compiled import compiled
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
    sign = 1.0 if failure.falling else -1.0
    spread = sqrt(path.item(1, 0) + failure.spread**2) or 1e-150
    # A unit that flies on far past the failure level is about to fail, however far that is.
    clearance = max(sign * (path.item(0, 0) - failure.level) / spread, -_CLEAR)
    scores, survivors = _scores(clearance, freedom)
    rate, linked = sign * path.item(0, 1), path.item(1, 1) / spread
    rate_variance = max(path.item(2, 1) - linked**2, 0.0)
    is_line = len(path) == 3
    if is_line and process_noise == 0 and max(rate, rate - clearance * linked) < -_SURE * sqrt(rate_variance):
        shift, now, future = 0.0, survivors, survivors
    else:
        shift = survivors.item(MIDDLE)
        now, future = survivors - shift, scores
    margin = (clearance + shift) * spread
    rate += shift * linked
    if process_noise:
        # A path first touches the level before it settles there. This rate gives the inverse Gaussian's median.
        rate -= process_noise / (2 * margin)
    if is_line:
        return line_crossings((margin, rate, spread, linked, rate_variance), process_noise, now, future, horizon)
    links = np.concatenate([[spread], path[1, 1:] / spread])
    centre = np.concatenate([[margin, rate], sign * path[0, 2:] + shift * links[2:]])
    return curve_crossings(
        centre, links, path[2:, 1:] - np.outer(links[1:], links[1:]), process_noise, now, future, horizon
    )


def _scores(clearance: float, freedom: float) -> tuple[Array, Array]:
    """Standard quantiles at `LEVELS`: of all units, and of those above −`clearance`."""
    if freedom < inf:
        return stdtrit(freedom, LEVELS), -stdtrit(freedom, _ABOVE * stdtr(freedom, clearance))
    return NORMAL_SCORES, NORMAL_SCORES if clearance > _CLEAR else -ndtri(_ABOVE * ndtr(clearance))


@compiled
def line_crossings(line: tuple[float, ...], process_noise: float, now: Array, future: Array, horizon: float) -> Array:
    """`curve_crossings` for a straight line, where each crossing is the root of a quadratic."""
    margin, rate, spread, linked, rate_variance = line
    times = np.empty(len(now))
    latest = 0.0
    for level in range(len(now)):
        near, far, side = now[level] ** 2, future[level] ** 2, copysign(1.0, now[level])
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
        latest = max(latest, time)
        times[level] = latest
    return times


def curve_crossings(
    centre: Array, links: Array, rest: Array, process_noise: float, now: Array, future: Array, horizon: float
) -> Array:
    """When centre(t) ± √(now²·links(t)² + future²·(rest(t) + wander·t)) first reaches zero, for each score.

    `centre` and `links` are polynomials: the margin, and the part of its spread that follows from the margin
    now. `rest` is the covariance of the other terms once the margin now is known.
    """
    times = _GRID * horizon
    powers = np.vander(times, len(centre), increasing=True)
    unknown = np.maximum(((powers[:, 1:] @ rest) * powers[:, 1:]).sum(axis=1), 0.0) + process_noise * times
    widths = np.sqrt(np.outer(now, powers @ links) ** 2 + np.outer(future**2, unknown))
    margins = powers @ centre + np.copysign(widths, now[:, None])
    failed = margins <= 0
    after, levels = np.maximum(failed.argmax(axis=1), 1), np.arange(len(now))
    last, first = margins[levels, after - 1], margins[levels, after]
    share = np.clip(last / np.maximum(last - first, 1e-150), 0.0, 1.0)
    crossed = times[after - 1] + share * (times[after] - times[after - 1])
    return np.maximum.accumulate(np.where(failed.any(axis=1), crossed, horizon))
