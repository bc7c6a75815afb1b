"""Fitting a calibration to held-out forecasts: least pinball loss, with James-Stein shrinkage of each correction."""

import math
from itertools import product

import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.compiled import compiled
from prognostics.distribution import LEVELS, MIDDLE, NORMAL_SCORES
from prognostics.selection.calibration import KNOTS, Calibration, Period
from prognostics.selection.cross_validation import CrossValidation, t_statistic
from prognostics.selection.scores import pinball

FEWEST_FAILURES = 6  # Fewer say too little of where the ends of a 90% interval lie.

_PERIODS = (0.1, 0.3, 0.6, 0.85)  # Quantiles of the forecast share of life left. One more period lies at none.
# The grids that are searched.
_SHIFTS = np.array(sorted(np.sinh(np.linspace(-4.0, 4.0, 161)) / 12, key=abs))
_SCALES = 2 ** np.linspace(-1.5, 1.5, 37)[:, None]
_SPREADS = np.array(list(product(2 ** np.linspace(-1.0, 2.0, 37), [0.0, *np.geomspace(0.005, 1.0, 20)])))
_AS_IT_IS = np.array([1.0, 0.0])  # A spread is a stretch and a blur.
_ENDS = KNOTS[[0, -1]].tolist()
_SHORT_LIVED = 0.5  # Units whose attributes leave them under this share of the usual life are of another kind.
_LEAST_SEEN = 0.05  # The share of checks that must see a quantile, since the few that do are not like the rest.
_CHANCES_IN_A_LIFE = 2  # The checks of one life are so alike that they count for about this many.

# The share of its error that a shift must save before the median moves.
_LEAST_GAIN_OVER_LIFE, _LEAST_GAIN_IN_A_PERIOD = 0.05, 0.15
# Critical values of t², below which a correction shrinks to nothing. The usual one is two standard errors. Single
# quantiles are many, so one would pass it by chance. A period's width as a whole lies between.
_USUAL, _ONE_QUANTILE, _PERIOD_WIDTH = 4, 6, 3
# A failure before the interval costs more than one after it, and washes are known to lengthen lives.
_EARLY_FAILURES, _PAST_WASHES = 2, 0.5


def calibrate(cv: CrossValidation, quantiles: Array, whole_lives: CrossValidation | None = None) -> Calibration | None:
    """One correction for the whole life first. A period, or a percentile, goes its own way only on clear evidence.

    Intervals are then widened until they also hold on `whole_lives`: the same checks, seeing past washes.
    """
    if cv.failures < FEWEST_FAILURES:
        return None
    left = life_left(quantiles, cv.age, cv.typical_life)
    places = np.unique([0.0, *np.quantile(left, _PERIODS).round(2)])
    shares = hat_basis(left, places)
    # Nearness falls steeply, so that young checks, which have more weight, do not rule the period after theirs.
    everywhere, nearness = np.ones(len(left)), shares.T**3

    usual_shift = _shift(cv, quantiles, everywhere, 0.0, _LEAST_GAIN_OVER_LIFE)
    shifts = [_shift(cv, quantiles, near, usual_shift, _LEAST_GAIN_IN_A_PERIOD) for near in nearness]
    logs = shifted_logs(quantiles, shares @ shifts, cv.floor)

    usual, periods = _spreads_of_whole_life(_Checks(cv, logs, everywhere)), []
    for place, shift, near in zip(places.tolist(), shifts, nearness, strict=True):
        spreads = _spreads_of_period(_Checks(cv, logs, near), usual)
        if whole_lives is not None:
            spreads = np.array(list(map(_Checks(whole_lives, logs, near).widened, KNOTS.tolist(), spreads)))
        stretch, blur = spreads.T.tolist()
        periods.append(Period(place, shift, tuple(stretch), tuple(blur)))
    if all(period == Period(period.left) for period in periods):
        return None
    return Calibration(cv.floor, cv.typical_life, periods, cv.setup.count_on_washes)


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


def hat_basis(left: Array, places: Array) -> Array:
    """The weights (forecasts, periods) of linear interpolation between `places`."""
    return np.transpose([np.interp(left, places, alone) for alone in np.eye(len(places))])


def _shift(cv: CrossValidation, quantiles: Array, weights: Array, usual: float, least_gain: float) -> float:
    """From `usual` towards the best, if that takes a share `least_gain` off the median's error.

    A shift that lengthens forecasts must also gain when each life counts the same, and not harm short-lived units.
    """

    def errors(shifts: Array, checks: Flags | slice) -> Array:
        seen = np.minimum(np.outer(list(map(math.exp, shifts)), quantiles[checks, MIDDLE]), cv.limit[checks])
        sizes: Array = weights[checks] * np.abs(np.log((seen + cv.floor) / (cv.truth[checks] + cv.floor)))
        return sizes

    def losses(shift: float) -> Array:
        return cv.by_life(errors(np.array([shift]), slice(None))[0])

    near = weights > 0
    best: float = (_SHIFTS + usual).item((errors(_SHIFTS + usual, near) * cv.weight[near]).sum(axis=1).argmin())
    gains = losses(usual) - losses(best)
    if gains.mean() <= least_gain * losses(usual).mean():
        return usual
    if best > usual:
        if gains[cv.factors < _SHORT_LIVED].sum() < 0:
            return usual
        gains = min(gains, gains / np.maximum(cv.by_life(np.ones(len(weights))), 1e-300), key=t_statistic)
    return usual + _james_stein(_size(gains), _USUAL, cv.failures) * (best - usual)


def _spreads_of_whole_life(checks: "_Checks") -> Array:
    """A spread for each of `KNOTS`. The 90% interval as a whole has the most evidence, so it goes first."""
    whole, spreads = checks.spread(_ENDS, _AS_IT_IS, _USUAL), []
    for knot in KNOTS.tolist():
        if not checks.sees(knot):
            spreads.append(_AS_IT_IS)
            continue
        # Misses on one side are no reason to widen the other.
        holds = checks.too_few_misses([_ENDS[knot > MIDDLE]], _AS_IT_IS) >= 0
        critical = _EARLY_FAILURES if knot < MIDDLE and not holds else _ONE_QUANTILE
        spreads.append(checks.spread([knot], _AS_IT_IS if holds and whole[0] >= 1 else whole, critical))
    return np.array(spreads)


def _spreads_of_period(checks: "_Checks", usual: Array) -> Array:
    # Nor are misses in one period a reason to widen another, as where faults come only early in life.
    spreads = np.array([checks.unless_needless(knot, own) for knot, own in zip(KNOTS.tolist(), usual, strict=True)])
    scale = checks.scale(spreads[[0, -1]], _PERIOD_WIDTH)
    return np.array(
        [
            checks.spread([knot], own * scale, _ONE_QUANTILE) if checks.sees(knot) else own
            for knot, own in zip(KNOTS.tolist(), spreads, strict=True)
        ]
    )


class _Checks:
    """Held-out forecasts and their truth, on the scale of a `Calibration`. Each counts as much as its weight."""

    def __init__(self, cv: CrossValidation, logs: Array, weights: Array) -> None:
        self._cv, self._nearness, self._weights = cv, weights, weights * cv.weight
        self._truth, self._limit = np.log(cv.truth + cv.floor), np.log(cv.limit + cv.floor)[:, None]
        self._median = logs[:, [MIDDLE]]
        self._distances = logs - self._median

    def sees(self, level: int) -> bool:
        """Whether enough checks see as far as this quantile. In a short record, few see past the lowest."""
        seen = self._quantiles([level], _AS_IT_IS) < self._limit
        return bool(self._weights @ seen[:, 0] >= _LEAST_SEEN * self._weights.sum())

    def spread(self, levels: list[int], usual: Array, critical: float) -> Array:
        """The stretch and blur for these quantiles: from `usual` towards the best, shrunk by `_james_stein`."""
        return usual + self._shrunk(levels, usual, self._terms(levels), _SPREADS - usual, critical)

    def scale(self, ends: Array, critical: float) -> float:
        """The factor by which to widen a 90% interval whose ends have these spreads."""
        reaches = (self._terms(_ENDS) * ends).sum(axis=2, keepdims=True)
        return 1 + self._shrunk(_ENDS, ends, reaches, _SCALES - 1, critical).item()

    def widened(self, level: int, spread: Array) -> Array:
        return self.spread([level], spread, _PAST_WASHES) if self.too_few_misses([level], spread) < 0 else spread

    def unless_needless(self, level: int, spread: Array) -> Array:
        """No spread at all, where the model's own quantile holds and does clearly better."""
        own, spread_out = (self._losses([level], self._quantiles([level], each)) for each in (_AS_IT_IS, spread))
        needless = t_statistic(spread_out - own) > 2 and self.too_few_misses([level], _AS_IT_IS) > -1
        return _AS_IT_IS if needless else spread

    def too_few_misses(self, levels: list[int], spreads: Array) -> float:
        """By how many standard errors the truth passes these quantiles less often than it should."""
        logs, weights = self._quantiles(levels, spreads), self._weights
        seen = logs < self._limit
        missed = seen & ((self._truth[:, None] - logs) * NORMAL_SCORES[levels] > 0)
        share = (weights @ missed / np.maximum(weights @ seen, 1)).sum()
        due = np.minimum(LEVELS, 1 - LEVELS)[levels].sum()
        chances = self._cv.failures * (1 + (_CHANCES_IN_A_LIFE - 1) * self._nearness.mean())
        return float(due - share) / math.sqrt(due * (1 - due) / chances)

    def _terms(self, levels: list[int]) -> Array:
        """What the stretch and the blur multiply: (checks, levels, 2)."""
        return np.stack(np.broadcast_arrays(self._distances[:, levels], NORMAL_SCORES[levels]), axis=2)

    def _quantiles(self, levels: list[int], spreads: Array) -> Array:
        logs: Array = self._median + (self._terms(levels) * spreads).sum(axis=2)
        return logs

    def _shrunk(self, levels: list[int], spreads: Array, terms: Array, moves: Array, critical: float) -> Array:
        best, gains = self._best(levels, self._quantiles(levels, spreads), terms, moves)
        size = _size(gains)
        if self._weights @ (terms @ best) @ NORMAL_SCORES[levels] < 0:
            # Misses are rare, so a few lives without one agree on narrowing, yet prove no more than a binomial can.
            size = min(size, self.too_few_misses(levels, spreads))
        return _james_stein(size, critical, self._cv.failures) * best

    def _best(self, levels: list[int], now: Array, terms: Array, moves: Array) -> tuple[Array, Array]:
        """The move that gives `now + terms @ move` the least loss, and what it gains in each life."""
        kept, totals = self._weights > 0, np.zeros(len(moves))
        checks = self._limit[kept, 0], self._truth[kept], self._weights[kept]
        for column, level in enumerate(LEVELS[levels].tolist()):
            totals += total_losses(now[kept, column], terms[kept, column].T.copy(), moves, *checks, level)
        best: Array = moves[totals.argmin()]
        return best, self._losses(levels, now) - self._losses(levels, now + terms @ best)

    def _losses(self, levels: list[int], logs: Array) -> Array:
        losses = pinball(np.minimum(logs, self._limit), self._truth, LEVELS[levels]).sum(axis=1)
        return self._cv.by_life(self._nearness * losses)


def _james_stein(size: float, critical: float, failures: int) -> float:
    """The share of a correction to keep, in the manner of James and Stein: max(0, 1 − c·ν/(ν − 2) / t²).

    t is its `size` and c the `critical` value. ν/(ν − 2), the variance of Student's t with ν = failures − 1, raises
    the bar where failures are few.
    """
    return max(0.0, 1 - critical * (failures - 1) / (failures - 3) / size / size) if size > 0 else 0.0


def _size(gains: Array) -> float:
    """A correction in its own standard errors. One of t gains t/2 standard errors of a quadratic loss."""
    return 2 * t_statistic(gains)


@compiled
def total_losses(
    now: Array, terms: Array, moves: Array, limit: Array, truth: Array, weights: Array, level: float
) -> Array:
    """For each move, the weighted sum of the `pinball` losses of the quantiles min(now + move @ terms, limit)."""
    # Moves are the inner loop: their sums are apart, so it runs several at once and still adds each in order.
    totals, logs, by_term = np.zeros(len(moves)), np.empty(len(moves)), moves.T.copy()
    for check in range(len(now)):
        start, most, true, weight = now[check], limit[check], truth[check], weights[check]
        for index in range(len(moves)):
            logs[index] = start
        for term in range(len(terms)):
            size = terms[term, check]
            for index in range(len(moves)):
                logs[index] += by_term[term, index] * size
        for index in range(len(moves)):
            over = min(logs[index], most) - true
            totals[index] += weight * max(over * (1 - level), -over * level)
    return totals
