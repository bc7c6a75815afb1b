"""Learning a calibration from held-out forecasts, as far as the evidence goes beyond noise."""

import math
from itertools import product

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.distribution import LEVELS, MIDDLE, NORMAL_SCORES
from prognostics.selection.calibration import KNOTS, Calibration, Stage, life_left, shares_of_stages, shifted_logs
from prognostics.selection.cross_validation import Trial, standard_errors
from prognostics.selection.scores import pinball

FEWEST_FAILURES = 6

_STAGES = (0.2, 0.5, 0.85)  # Quantiles of the forecast share of life left. One more stage lies at none.
_SHIFTS = np.array(sorted(np.sinh(np.linspace(-4.0, 4.0, 161)) / 12, key=abs))
_SCALES = 2 ** np.linspace(-1.5, 1.5, 37)[:, None]
_SPREADS = np.array(list(product(2 ** np.linspace(-1.0, 2.0, 37), [0.0, *np.geomspace(0.005, 1.0, 20)])))
_AS_IT_IS = np.array([1.0, 0.0])  # A spread is a stretch and a blur.
_ENDS = KNOTS[[0, -1]].tolist()
_CHANCES_IN_A_LIFE = 2  # The checks of one life are so alike that they count for about this many.


def calibrate(trial: Trial, quantiles: Array, whole_lives: Trial | None = None) -> Calibration | None:
    """One correction for the whole life first. A stage, or a percentile, goes its own way only on clear evidence.

    Intervals are then widened until they also hold on `whole_lives`: the same checks, seeing past washes.
    """
    if trial.failures < FEWEST_FAILURES:
        return None
    left = life_left(quantiles, trial.age, trial.typical_life)
    places = np.unique([0.0, *np.quantile(left, _STAGES).round(2)])
    shares = shares_of_stages(left, places)
    everywhere, nearness = np.ones(len(left)), shares.T**2

    usual_shift = _shift(trial, quantiles, everywhere, 0.0, worth=0.05)
    shifts = [_shift(trial, quantiles, near, usual_shift, worth=0.15) for near in nearness]
    logs = shifted_logs(quantiles, shares @ shifts, trial.floor)

    usual, stages = _spreads_of_whole_life(_Evidence(trial, logs, everywhere)), []
    for place, shift, near in zip(places.tolist(), shifts, nearness, strict=True):
        spreads = _spreads_of_stage(_Evidence(trial, logs, near), usual)
        if whole_lives is not None:
            spreads = _widened(_Evidence(whole_lives, logs, near), spreads)
        stretch, blur = spreads.T.tolist()
        stages.append(Stage(place, shift, tuple(stretch), tuple(blur)))
    if all(stage == Stage(stage.left) for stage in stages):
        return None
    return Calibration(trial.floor, trial.typical_life, stages, trial.setup.count_on_washes)


def _shift(trial: Trial, quantiles: Array, weights: Array, usual: float, worth: float) -> float:
    """From `usual` towards the best, if that takes a share `worth` off the median's error."""

    def losses(shift: float) -> Array:
        seen = np.minimum(quantiles[:, MIDDLE] * math.exp(shift), trial.limit)
        return trial.by_life(weights * np.abs(np.log((seen + trial.floor) / (trial.truth + trial.floor))))

    best: float = min(_SHIFTS + usual, key=lambda shift: losses(shift).sum()).item()
    gains = losses(usual) - losses(best)
    if gains.mean() <= worth * losses(usual).mean():
        return usual
    return usual + _trust(_size(gains), 4, trial.failures) * (best - usual)


def _spreads_of_whole_life(evidence: "_Evidence") -> Array:
    """A spread for each of `KNOTS`. The 90% interval as a whole has the most evidence, so it goes first."""
    whole, spreads = evidence.spread(_ENDS, _AS_IT_IS, doubt=4), []
    for knot in KNOTS.tolist():
        # Misses on one side are no reason to widen the other.
        holds = evidence.too_few_misses([_ENDS[knot > MIDDLE]], _AS_IT_IS) >= 0
        # A failure before the interval costs more than one after it, so mending that needs less proof.
        doubt = 2 if knot < MIDDLE and not holds else 6
        spreads.append(evidence.spread([knot], _AS_IT_IS if holds and whole[0] >= 1 else whole, doubt))
    return np.array(spreads)


def _spreads_of_stage(evidence: "_Evidence", usual: Array) -> Array:
    # Nor are misses at one stage a reason to widen another, as where faults come only early in life.
    spreads = np.array([evidence.unless_needless(knot, own) for knot, own in zip(KNOTS.tolist(), usual, strict=True)])
    spreads *= evidence.scale(spreads[[0, -1]], doubt=3)
    return np.array([evidence.spread([knot], own, doubt=6) for knot, own in zip(KNOTS.tolist(), spreads, strict=True)])


def _widened(evidence: "_Evidence", spreads: Array) -> Array:
    return np.array(
        [
            evidence.spread([knot], own, doubt=0.5) if evidence.too_few_misses([knot], own) < 0 else own
            for knot, own in zip(KNOTS.tolist(), spreads, strict=True)
        ]
    )


class _Evidence:
    """Held-out forecasts and their truth, on the scale of a `Calibration`. Each counts as much as its weight."""

    def __init__(self, trial: Trial, logs: Array, weights: Array) -> None:
        self._trial, self._weights = trial, weights
        self._truth, self._limit = np.log(trial.truth + trial.floor), np.log(trial.limit + trial.floor)[:, None]
        self._median = logs[:, [MIDDLE]]
        self._distances = logs - self._median

    def spread(self, levels: list[int], usual: Array, doubt: float) -> Array:
        """The stretch and blur for these quantiles: from `usual` towards the best, as far as that is trusted."""
        return usual + self._trusted(levels, usual, self._terms(levels), _SPREADS - usual, doubt)

    def scale(self, ends: Array, doubt: float) -> float:
        """The factor by which to widen a 90% interval whose ends have these spreads."""
        reaches = (self._terms(_ENDS) * ends).sum(axis=2, keepdims=True)
        return 1 + self._trusted(_ENDS, ends, reaches, _SCALES - 1, doubt).item()

    def unless_needless(self, level: int, spread: Array) -> Array:
        """No spread at all, where the model's own quantile holds and does clearly better."""
        own, spread_out = (self._losses([level], self._quantiles([level], each)) for each in (_AS_IT_IS, spread))
        needless = standard_errors(spread_out - own) > 2 and self.too_few_misses([level], _AS_IT_IS) > -1
        return _AS_IT_IS if needless else spread

    def too_few_misses(self, levels: list[int], spreads: Array) -> float:
        """By how many standard errors the truth passes these quantiles less often than it should."""
        logs, weights = self._quantiles(levels, spreads), self._weights
        seen = logs < self._limit
        missed = seen & ((self._truth[:, None] - logs) * NORMAL_SCORES[levels] > 0)
        share = (weights @ missed / np.maximum(weights @ seen, 1)).sum()
        due = np.minimum(LEVELS, 1 - LEVELS)[levels].sum()
        chances = self._trial.failures * (1 + (_CHANCES_IN_A_LIFE - 1) * weights.mean())
        return float(due - share) / math.sqrt(due * (1 - due) / chances)

    def _terms(self, levels: list[int]) -> Array:
        """What the stretch and the blur multiply: (checks, levels, 2)."""
        return np.stack(np.broadcast_arrays(self._distances[:, levels], NORMAL_SCORES[levels]), axis=2)

    def _quantiles(self, levels: list[int], spreads: Array) -> Array:
        logs: Array = self._median + (self._terms(levels) * spreads).sum(axis=2)
        return logs

    def _trusted(self, levels: list[int], spreads: Array, terms: Array, moves: Array, doubt: float) -> Array:
        best, gains = self._best(levels, self._quantiles(levels, spreads), terms, moves)
        size = _size(gains)
        if self._weights @ (terms @ best) @ NORMAL_SCORES[levels] < 0:
            # Misses are rare, so a few lives without one agree on narrowing, yet prove no more than a binomial can.
            size = min(size, self.too_few_misses(levels, spreads))
        return _trust(size, doubt, self._trial.failures) * best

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
        return self._trial.by_life(self._weights * losses)


def _trust(size: float, doubt: float, failures: int) -> float:
    """The share of a correction to keep, in the manner of James and Stein: none until its squared `size`
    exceeds `doubt`, which grows as the variance of Student's t does where failures are few."""
    return max(0.0, 1 - doubt * (failures - 1) / (failures - 3) / size / size) if size > 0 else 0.0


def _size(gains: Array) -> float:
    """A correction in its own standard errors. One of t gains t/2 standard errors of a quadratic loss."""
    return 2 * standard_errors(gains)


@compiled
def total_losses(
    now: Array, terms: Array, moves: Array, limit: Array, truth: Array, weights: Array, level: float
) -> Array:
    """For each move, the weighted sum of the `pinball` losses of the quantiles min(now + move @ terms, limit)."""
    totals, logs = np.zeros(len(moves)), np.empty(len(now))
    for index in range(len(moves)):
        for check in range(len(now)):
            logs[check] = now[check]
        for term in range(len(terms)):
            for check in range(len(now)):
                logs[check] += moves[index, term] * terms[term, check]
        total = 0.0
        for check in range(len(now)):
            over = min(logs[check], limit[check]) - truth[check]
            total += weights[check] * max(over * (1 - level), -over * level)
        totals[index] = total
    return totals
