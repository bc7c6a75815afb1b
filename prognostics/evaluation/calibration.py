"""Mending forecasts, so that their intervals hold on units that the model has not seen."""

import math
from functools import cached_property
from itertools import product

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.distribution import LEVELS, NORMAL_SCORES, RulDistribution
from prognostics.evaluation.metrics import pinball
from prognostics.evaluation.trial import Trial, standard_errors

FEWEST_FAILURES = 6

_MIDDLE = len(LEVELS) // 2
_KNOTS = LEVELS.searchsorted([0.05, 0.25, 0.75, 0.95]).tolist()
_SHIFTS = sorted((np.sinh(np.linspace(-4.0, 4.0, 161)) / 12).tolist(), key=abs)
_SPREADS = np.array(list(product(2 ** np.linspace(-1.0, 2.0, 37), [0.0, *np.geomspace(0.005, 1.0, 20)])))
_WORTH_A_SHIFT = 0.05
_CHANCES_IN_A_LIFE = 2  # The checks of one life are so alike that they count for about this many.

AtKnots = tuple[float, float, float, float]


class Calibration(msgspec.Struct, frozen=True, dict=True):
    """A correction on the scale of log(RUL + floor), where an error is a share of the life left.

    The median moves by `shift`. Every other quantile's distance from it is multiplied by `stretch` and grows by
    that of a normal with standard deviation `blur`, which stands for what the model does not know that it misses.
    Both are given at the 5th, 25th, 75th and 95th percentiles.

    >>> rul = RulDistribution.from_cdf(np.array([50.0, 150.0]), np.array([0.0, 1.0]))
    >>> longer_tail = Calibration(floor=10.0, stretch=(1.0, 1.0, 2.0, 2.0)).apply(rul)
    >>> [round(longer_tail.quantile(level)) for level in (0.25, 0.5, 0.75)]
    [75, 100, 156]
    """

    floor: float
    shift: float = 0.0
    stretch: AtKnots = (1.0, 1.0, 1.0, 1.0)
    blur: AtKnots = (0.0, 0.0, 0.0, 0.0)

    def apply(self, rul: RulDistribution) -> RulDistribution:
        return RulDistribution(_mend_one(rul.quantiles, self.floor, *self._at_levels), rul.note, rul.shares)

    def mend(self, quantiles: Array) -> Array:
        """The calibrated quantiles of many forecasts, a row each."""
        stretch, factor = self._at_levels
        raised = quantiles + self.floor
        median = raised[:, [_MIDDLE]]
        mended: Array = np.maximum((raised / median) ** stretch * factor * median - self.floor, 0.0)
        mended.sort()  # Where the stretch falls towards a tail, quantiles can cross.
        return mended

    @cached_property
    def _at_levels(self) -> tuple[Array, Array]:
        stretch, blur = (np.interp(NORMAL_SCORES, NORMAL_SCORES[_KNOTS], own) for own in (self.stretch, self.blur))
        return stretch, np.exp(self.shift + blur * NORMAL_SCORES)


@compiled
def _mend_one(quantiles: Array, floor: float, stretch: Array, factor: Array) -> Array:
    median = quantiles[len(quantiles) // 2] + floor
    mended = np.empty(len(quantiles))
    for level in range(len(quantiles)):
        value = max(((quantiles[level] + floor) / median) ** stretch[level] * factor[level] * median - floor, 0.0)
        place = level
        while place and mended[place - 1] > value:
            mended[place] = mended[place - 1]
            place -= 1
        mended[place] = value
    return mended


def calibrate(trial: Trial, quantiles: Array) -> Calibration | None:
    """The correction that a model's held-out forecasts call for, as far as the evidence goes beyond noise."""
    if trial.failures < FEWEST_FAILURES:
        return None
    evidence = _Evidence(trial, quantiles)
    shift = evidence.shift()
    # The 90% interval as a whole has the most evidence. A percentile goes its own way only on clear evidence.
    as_it_is, spreads = np.array([1.0, 0.0]), []
    whole = evidence.spread([_KNOTS[0], _KNOTS[-1]], shift, as_it_is, doubt=2)
    for knot in _KNOTS:
        # Misses on one side are no reason to widen the other.
        holds = evidence.holds(_KNOTS[0] if knot < _MIDDLE else _KNOTS[-1], shift)
        spreads.append(evidence.spread([knot], shift, as_it_is if holds and whole[0] >= 1 else whole, doubt=4))
    stretch, blur = np.transpose(spreads).tolist()
    calibration = Calibration(trial.floor, shift, tuple(stretch), tuple(blur))
    return None if calibration == Calibration(trial.floor) else calibration


class _Evidence:
    """Held-out forecasts and their truth, on the scale of a `Calibration`."""

    def __init__(self, trial: Trial, quantiles: Array) -> None:
        self.trial, floor = trial, trial.floor
        self.truth, self.limit = np.log(trial.truth + floor), np.log(trial.limit + floor)[:, None]
        logs = np.log(quantiles + floor)
        self.median = logs[:, [_MIDDLE]]
        self.distances = logs - self.median

    def shift(self) -> float:
        def losses(shift: float) -> Array:
            return self._losses(self.median + shift, [_MIDDLE])

        best: float = min(_SHIFTS, key=lambda shift: losses(shift).mean())
        gains = losses(0.0) - losses(best)
        # One shift serves young and old units alike, so a slight one would harm as many forecasts as it helps.
        return best * self._trust(_size(gains), doubt=4) if gains.mean() > _WORTH_A_SHIFT * losses(0.0).mean() else 0.0

    def spread(self, columns: list[int], shift: float, usual: Array, doubt: float) -> Array:
        """The stretch and blur for these quantiles: from `usual` towards the best, as far as that is trusted."""
        distances, scores = self.distances[:, columns], NORMAL_SCORES[columns]

        def reach(spread: Array) -> Array:
            offsets: Array = spread[0] * distances + spread[1] * scores
            return offsets

        def losses(spread: Array) -> Array:
            return self._losses(self.median + shift + reach(spread), columns)

        best: Array = min(_SPREADS, key=lambda spread: losses(spread).mean())
        size = _size(losses(usual) - losses(best))
        if np.abs(reach(best)).mean() < np.abs(reach(usual)).mean():
            # Misses are rare, so a few lives without one agree on narrowing, yet prove no more than a binomial can.
            size = min(size, self._too_few_misses(self.median + shift + reach(usual), columns))
        return usual + self._trust(size, doubt) * (best - usual)

    def holds(self, column: int, shift: float) -> bool:
        """Whether the truth passes this quantile no more often than it should."""
        return self._too_few_misses(self.median + shift + self.distances[:, [column]], [column]) >= 0

    def _too_few_misses(self, logs: Array, columns: list[int]) -> float:
        """By how many standard errors the truth passes these quantiles less often than it should."""
        seen = logs < self.limit
        missed = seen & ((self.truth[:, None] - logs) * NORMAL_SCORES[columns] > 0)
        share = (missed.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)).sum()
        due = np.minimum(LEVELS, 1 - LEVELS)[columns].sum()
        return float(due - share) / math.sqrt(due * (1 - due) / (_CHANCES_IN_A_LIFE * self.trial.failures))

    def _losses(self, logs: Array, columns: list[int]) -> Array:
        return self.trial.by_life(pinball(np.minimum(logs, self.limit), self.truth, LEVELS[columns]).sum(axis=1))

    def _trust(self, size: float, doubt: float) -> float:
        """The share of a correction to keep, in the manner of James and Stein: none until its squared `size`
        exceeds `doubt`, which grows as the variance of Student's t does where failures are few."""
        failures = self.trial.failures
        return max(0.0, 1 - doubt * (failures - 1) / (failures - 3) / size / size) if size > 0 else 0.0


def _size(gains: Array) -> float:
    """A correction in its own standard errors. One of t gains t/2 standard errors of a quadratic loss."""
    return 2 * standard_errors(gains)
