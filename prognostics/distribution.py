"""The one form in which every model gives its forecast."""

from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np
from scipy.special import ndtri

from prognostics.arrays import Array
from prognostics.compiled import brief, compiled

_TAIL = np.array([0.0001, 0.001, 0.0025, 0.005, 0.01, 0.0175])
LEVELS: Array = np.round(np.concatenate([_TAIL, np.arange(1, 40) / 40, 1 - _TAIL[::-1]]), 4)
"""The probabilities at which a distribution keeps its quantiles."""

MIDDLE = len(LEVELS) // 2
"""The place of the median among `LEVELS`."""

NORMAL_SCORES: Array = ndtri(LEVELS)
"""The standard normal's quantiles at `LEVELS`."""

WEIGHTS: Array = np.diff(np.concatenate([[0.0], (LEVELS[1:] + LEVELS[:-1]) / 2, [1.0]]))
"""The probability that each quantile stands for."""

# The mode is sought among the evenly spaced levels, in spans that each hold a tenth of the probability.
_SPAN = 4
_UNEVEN = len(_TAIL)
_SHORTER = 1 - 1e-9  # On a flat top, rounding must not choose among the spans.
_P05, _P25, _P75, _P95 = LEVELS.searchsorted([0.05, 0.25, 0.75, 0.95]).tolist()


class RulDistribution(msgspec.Struct, frozen=True, eq=False, gc=False):
    """Remaining useful life, as finite, non-negative, non-decreasing quantiles at `LEVELS`.

    Those are 51 probabilities from 0.0001 to 0.9999, so make one with `from_cdf` or `from_samples`.
    `note` says when a forecast was not made the way that was asked for. `shares` splits its variance
    among named sources, for the models that can.

    >>> rul = RulDistribution.from_cdf(np.array([0.0, 200.0]), np.array([0.0, 1.0]))
    >>> rul.quantile(0.25), rul.probability_within(150), round(rul.capped(100).mean)
    (50.0, 0.75, 75)
    """

    quantiles: Array
    note: str | None = None
    shares: dict[str, float] | None = None

    @classmethod
    def from_cdf(cls, times: Array, probabilities: Array) -> Self:
        """From P(RUL <= time) on rising times. Probability still missing at the end sits on the last time."""
        after = np.clip(np.searchsorted(probabilities, LEVELS), 1, len(times) - 1)
        rise = np.maximum(probabilities[after] - probabilities[after - 1], 1e-300)
        share = np.clip((LEVELS - probabilities[after - 1]) / rise, 0.0, 1.0)
        return cls(times[after - 1] + share * (times[after] - times[after - 1]))

    @classmethod
    def from_samples(cls, samples: Array, weights: Array | None = None) -> Self:
        """From finite draws, with weights that need not sum to one."""
        if weights is None:
            weights = np.ones(len(samples))
        samples, weights = samples[weights > 0], weights[weights > 0]
        order = np.argsort(samples)
        reached = np.cumsum(weights[order])
        return cls(np.interp(LEVELS, (reached - weights[order] / 2) / reached[-1], samples[order]))

    def capped(self, horizon: float) -> "RulDistribution":
        """The distribution of min(RUL, horizon)."""
        if self.quantiles.item(-1) <= horizon:
            return self
        return RulDistribution(np.minimum(self.quantiles, horizon), self.note, self.shares)

    def quantile(self, level: float) -> float:
        """The life left that has the probability `level` of not being reached; 0.5 gives the median."""
        return float(np.interp(level, LEVELS, self.quantiles))

    def probability_within(self, span: float) -> float:
        """P(RUL <= span)."""
        return _probability_within(self.quantiles, float(span))

    @property
    def mean(self) -> float:
        """Of the quantiles, each weighted by the probability that it stands for."""
        return _mean(self.quantiles)

    @property
    def mode(self) -> float:
        """The middle of the shortest span that holds a tenth of the probability; the earliest, if several are."""
        return _mode(self.quantiles)


@brief
def _probability_within(quantiles: Array, span: float) -> float:
    if span < quantiles[0]:
        return 0.0
    for after in range(1, len(LEVELS)):
        if span < quantiles[after]:
            share = (span - quantiles[after - 1]) / (quantiles[after] - quantiles[after - 1])
            return float(LEVELS[after - 1] + share * (LEVELS[after] - LEVELS[after - 1]))
    return 1.0


@brief
def _mean(quantiles: Array) -> float:
    # Summed as shortfalls from the last quantile, so that rounding can't carry a capped forecast past the cap.
    shortfall = 0.0
    for level in range(len(LEVELS)):
        shortfall += WEIGHTS[level] * (quantiles[-1] - quantiles[level])
    return float(quantiles[-1] - shortfall)


@brief
def _mode(quantiles: Array) -> float:
    best = _UNEVEN
    for start in range(_UNEVEN, len(LEVELS) - _UNEVEN - _SPAN):
        if quantiles[start + _SPAN] - quantiles[start] < _SHORTER * (quantiles[best + _SPAN] - quantiles[best]):
            best = start
    return float(quantiles[best + _SPAN // 2])


@brief
def figures_of(quantiles: Array) -> tuple[float, ...]:
    """The mean, the mode, and the 5th, 25th, 50th, 75th and 95th percentiles."""
    percentiles = quantiles[_P05], quantiles[_P25], quantiles[MIDDLE], quantiles[_P75], quantiles[_P95]
    return (_mean(quantiles), _mode(quantiles)) + percentiles  # noqa: RUF005  numba unpacks no tuple into another.


def first_of(forecasts: Sequence[RulDistribution]) -> RulDistribution:
    """The time to the first failure of independent parts: P(RUL > t) = Π P(RULᵢ > t)."""
    if len(forecasts) == 1:
        return forecasts[0]
    return RulDistribution(_first_of(np.array([forecast.quantiles for forecast in forecasts])))


@compiled
def _first_of(quantiles: Array) -> Array:
    """`quantiles` is (parts, levels). Between two of all their times, the joint probability is taken as straight."""
    times = np.sort(quantiles.ravel())
    result, level, earlier, reached = np.full(len(LEVELS), times[0]), 0, times[0], 0.0
    for time in times:
        surviving = 1.0
        for own in quantiles:
            surviving *= 1 - _probability_within(own, time)
        while level < len(LEVELS) and LEVELS[level] <= 1 - surviving:
            result[level] = earlier + (time - earlier) * (LEVELS[level] - reached) / (1 - surviving - reached)
            level += 1
        if level == len(LEVELS):
            break
        earlier, reached = time, 1 - surviving
    return result
