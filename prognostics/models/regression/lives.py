"""Histories laid end to end, so that a fit passes over all of them at once."""

from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.history import History
from prognostics.models.regression.prior import Basis
from prognostics.models.regression.srif import advance_all, empty


class Lives(msgspec.Struct, frozen=True, eq=False):
    """A row a reading. Flags tell the `first` row of each life, a `moved` level, and rows in `fast` wear."""

    ages: Array
    health: Array
    first: Flags
    moved: Flags
    fast: Flags

    @classmethod
    def of(cls, histories: Sequence[History]) -> Self:
        ages = np.concatenate([history.ages for history in histories], dtype=np.float64)
        first, moved, fast = np.zeros((3, len(ages)), dtype=np.bool_)
        start = 0
        for history in histories:
            end = start + len(history.ages)
            first[start] = True
            for row in history.level_moves:
                moved[start:end][row : row + 1] = True
            if history.fast_from is not None:
                fast[start + history.fast_from : end] = True
            start = end
        health = np.concatenate([history.health for history in histories], dtype=np.float64)
        return cls(ages, health, first, moved, fast)

    def stretch_starts(self) -> Flags:
        """The first row of each stretch, within which health follows one smooth path."""
        starts: Flags = self.first | self.moved | (self.fast & ~np.roll(self.fast, 1))
        return starts

    def measured(self, values: Array) -> tuple["Lives", list[int]]:
        """With `values` as the only channel and no row that lacks one; and the numbers of the lives left."""
        kept = np.isfinite(values)
        if kept.all():
            return msgspec.structs.replace(self, health=values[:, None]), list(range(self.first.sum()))
        numbers = np.cumsum(self.first)[kept] - 1
        first = np.diff(numbers, prepend=-1) > 0
        # A move passes to the next row that is kept, unless that belongs to another life.
        moves = np.cumsum(self.moved)
        moves_before_life: Array = (moves - self.moved)[self.first][numbers]
        moved = moves[kept] > np.where(first, moves_before_life, np.roll(moves[kept], 1))
        lives = Lives(self.ages[kept], values[kept, None], first, moved, self.fast[kept])
        return lives, numbers[first].tolist()

    def stats(self, basis: Basis, process_noise: float) -> Array:
        """The statistics (lives, figures) at the end of each life, for lives that are `measured`."""
        stats = np.tile(empty(basis.degree), (self.first.sum(), 1))
        advance_all(stats, msgspec.structs.astuple(self), process_noise, basis.origin, basis.reach)
        return stats
