"""Where in each life forecasts are checked, how much each check counts, and how far it sees."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.history import History

SHARES_OF_LIFE = (0.3, 0.5, 0.7, 0.9)
"""Where the backtest scores a life."""

_CHECKS_IN_A_LIFE = 16  # Neighbouring checks are much alike, so more would only cost time.
_SHORT = 0.1  # The share of all lives that have failed by the age of a short one.
_SPANS = 4  # From one gap between readings, since a warning may come only with the last, to the default alert's span.
_FEWEST_GAPS, _LONGEST_SPAN = 2, 0.1  # That span: at least so many gaps, and else this share of the typical life.


class Schedule:
    """The checks of a fleet whose lives are `factors` times the usual one, as far as their attributes tell.

    Every reading counts, from the first, for the time until the next over the life that is then to be expected:
    that of the fleet's short lives, or the unit's age once it has outlasted them. So lives count about equally. Weights
    that were exactly equal would know each life's length, and reward a forecast for being short.
    """

    def __init__(self, histories: Sequence[History], factors: Array) -> None:
        # Records may begin late in life, so time counts from the first reading.
        watched = np.array([history.end - history.ages[0] for history in histories])
        middle = 0.5 if all(history.life is not None for history in histories) else 0.75
        self.typical_life = float(np.quantile(watched, middle)) or 1.0
        usual = float(np.quantile(watched / factors, middle)) or 1.0
        whole = np.array([history.life is not None and not history.entry for history in histories])
        self._short = min(np.quantile(np.where(whole, watched / factors, usual), _SHORT).item(), usual) or usual
        self._checks = _CHECKS_IN_A_LIFE / (1 + math.log(usual / self._short))

        gaps = [np.median(np.diff(history.ages)) for history in histories if len(history.ages) > 1]
        self._gap = float(np.median(gaps)) if gaps else self.typical_life
        longest = max(_LONGEST_SPAN * self.typical_life / self._gap, _FEWEST_GAPS)
        self.spans: Array = self._gap * np.unique(np.geomspace(1, longest, _SPANS).round())
        """The short spans over which the risk is scored."""

    def rows(self, history: History, factor: float) -> tuple[Rows, Array]:
        """The rows that are checked, and their weights: each stands for the readings that are nearest to it.

        They lie evenly by weight, where the backtest scores, and on both sides of each short span before a failure.
        """
        ages = history.ages[history.ages < history.end]
        if not len(ages):
            return np.empty(0, np.intp), np.empty(0)
        following = ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else self._gap)
        lives = (np.append(ages, following) - ages[0]) / factor / self._short
        passed = self._checks * (np.minimum(lives, 1.0) + np.log(np.maximum(lives, 1.0)))
        rows = np.flatnonzero(np.diff(np.floor(passed[:-1] + 0.5), prepend=-1) > 0)
        if history.life is not None:
            within = ages.searchsorted(history.life - self.spans)
            rows = np.concatenate([rows, backtest_rows(history), within, within - 1, [len(ages) - 1]])
        rows = np.unique(np.clip(rows, 0, len(ages) - 1))
        nearest = ((rows[1:] + rows[:-1]) / 2).searchsorted(np.arange(len(ages)))
        return rows, np.bincount(nearest, np.diff(passed)).astype(float)


def backtest_rows(history: History) -> Rows:
    """A failed life's last reading up to each of `SHARES_OF_LIFE`, where it has one."""
    if history.life is None:
        return np.empty(0, np.intp)
    rows = history.ages.searchsorted(np.multiply(SHARES_OF_LIFE, history.life * (1 + 1e-12)), "right") - 1
    return rows[rows >= 0]


def ends_and_limits(histories: Sequence[History], checked: list[Rows], rng: np.random.Generator) -> tuple[Array, Array]:
    """For each check, the ages at which its stretch of life ended, and at which it was or might have been cut short."""
    stretches: list[tuple[float, float, bool]] = []
    stretch_of_check: list[int] = []
    for history, rows in zip(histories, checked, strict=True):
        moves = sorted(row for row in history.washes if 0 < row < len(history.ages))
        stretch_of_check += (len(stretches) + np.searchsorted(moves, rows, "right")).tolist()
        bounds = [history.entry, *history.ages[moves], history.end]
        stretches += [(start, end, False) for start, end in pairwise(bounds[:-1])]
        stretches.append((bounds[-2], bounds[-1], history.life is not None))
    starts, ends, failed = (np.array(column) for column in zip(*stretches, strict=True))
    lengths = ends - starts

    # The Kaplan-Meier curve of how long a stretch runs until it is cut short, for which a failure is the censoring.
    cuts, counts = np.unique(lengths[~failed], return_counts=True)
    uncut = np.append(1.0, np.cumprod(1 - counts / (len(lengths) - np.sort(lengths).searchsorted(cuts))))
    own = np.array(stretch_of_check)
    drawn = uncut[cuts.searchsorted(lengths[own])] * rng.random(len(own))
    imagined = starts[own] + np.append(cuts, np.inf)[(-uncut[1:]).searchsorted(-drawn)]
    return ends[own], np.where(failed[own], imagined, ends[own])
