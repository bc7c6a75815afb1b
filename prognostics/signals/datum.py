"""The level of a wear index at which one unit's component fails.

Each unit's sensors have offsets of their own, and a repair may leave wear behind, so that a life starts nearer to its
end. What stays the same from life to life is the level at the end. Models see the index less that level.
"""

import math
from collections.abc import Sequence
from itertools import product

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.history import History
from prognostics.signals.components import ENOUGH_UNITS

# The state: the level of failure, the mean of the last readings, and how many readings the unit has had.
LEVEL, _RECENT, _COUNT = range(3)

_AVERAGED = 12  # Readings at the start of a unit's record and at the end of a life.
_WEIGHTS = (0.0, 0.25, 0.5, 0.75, 1.0)


class Datum(msgspec.Struct, frozen=True):
    """At first, level = `failure` + `by_start`·(the unit's index when new − `new`); an index falls by one in a `life`.

    Each failure then moves the level towards that failure's own, by the share `by_failure`. `scatter` is by how much
    the level so foretold missed the history's failures, as a root mean square.
    """

    life: float
    new: float = 0.0
    failure: float = 0.0
    by_start: float = 1.0
    by_failure: float = 1.0
    scatter: float = 0.0

    def update(self, state: Array | None, age: float, index: float) -> Array | None:
        if math.isnan(index):
            return state
        level, recent, count = (0.0, 0.0, 0.0) if state is None else state.tolist()
        count += 1
        if count <= _AVERAGED:
            level += (self.failure + self.by_start * (index + age / self.life - self.new) - level) / count
        return np.array([level, recent + (index - recent) / min(count, _AVERAGED / 2), count])

    def after_failure(self, state: Array | None) -> Array | None:
        if state is None:
            return None
        level, recent, count = state.tolist()
        return np.array([level + self.by_failure * (recent - level), recent, max(count, _AVERAGED)])

    def margins(self, lives: Sequence[History]) -> tuple[list[History], list[float]]:
        """One unit's lives in order, with the level taken from their health, and by how much it missed each failure."""
        state, shifted, misses = None, [], []
        for life in lives:
            health = life.health.copy()
            for row, (age, index) in enumerate(zip(life.ages.tolist(), health[:, 0].tolist(), strict=True)):
                state = self.update(state, age, index)
                health[row] -= 0.0 if state is None else state[LEVEL]
            shifted.append(replace(life, health=health))
            if life.life is not None and state is not None:
                misses.append(state.item(_RECENT) - state.item(LEVEL))
                state = self.after_failure(state)
        return shifted, misses


def fit_datum(units: Sequence[Sequence[History]], life: float) -> Datum:
    """The weights that best foretell the level of each failure, by least squares over a grid.

    With few units, each goes by its own levels alone.
    """
    # Only the first and last readings of a life bear on the level.
    ends = [[_ends(own) for own in lives] for lives in units if lives]
    starts = [(lives[0].health[:, 0] + lives[0].ages / life)[:_AVERAGED] for lives in ends]
    new = float(np.median([own[np.isfinite(own)].mean() for own in starts if np.isfinite(own).any()]))
    tried = []
    for by_start, by_failure in product(*[_WEIGHTS if len(ends) >= ENOUGH_UNITS else (1.0,)] * 2):
        datum = Datum(life, new, 0.0, by_start, by_failure)
        firsts = [misses[0] for lives in ends if (misses := datum.margins(lives)[1])]
        datum = replace(datum, failure=float(np.median(firsts)) if firsts else new - 1)
        misses = [miss for lives in ends for miss in datum.margins(lives)[1]]
        tried.append(replace(datum, scatter=math.sqrt(np.sum(np.square(misses)) / max(len(misses) - 1, 1))))
    return min(tried, key=lambda datum: datum.scatter)


def _ends(life: History) -> History:
    rows = np.arange(len(life.ages))
    return life.only(rows[(rows < 2 * _AVERAGED) | (rows >= len(rows) - 4 * _AVERAGED)])
