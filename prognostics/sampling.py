"""Samples of lives and of their readings, which bound the cost of a fit."""

import math
from collections.abc import Sequence

import numpy as np

from prognostics.history import History

MANY_READINGS = 120_000
"""A history with more is sampled. It is twice as many as the largest public set has."""

_ENOUGH_FAILURES = 30  # Five times the fewest that a calibration takes.
_MOST_GROWTH = 10  # Bounds the cost where failures are very rare.


def sample_of(histories: Sequence[History], count: int, seed: int) -> list[History]:
    """Up to `count` lives at random, in their own order; or more, where those hold too few failures.

    Failures keep their share: a sample that favoured them would overstate every risk.
    """
    shuffled = np.random.default_rng(seed).permutation(len(histories))
    failures = np.flatnonzero([histories[life].life is not None for life in shuffled])[:_ENOUGH_FAILURES]
    count = int(np.clip(failures.max(initial=0) + 1, count, _MOST_GROWTH * count))
    return [histories[life] for life in np.sort(shuffled[:count])]


def thinned(histories: Sequence[History], most: int = MANY_READINGS) -> Sequence[History]:
    """Every so many readings of each life, counted from its last, so that about `most` are left in all."""
    stride = math.ceil(sum(len(history.ages) for history in histories) / most)
    return [own.only(np.arange(len(own.ages))[::-stride][::-1]) for own in histories] if stride > 1 else histories
