"""The state of one life, and how readings and moves of level change it."""

from itertools import pairwise

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.history import History
from prognostics.models.growth.prior import Directions
from prognostics.models.growth.trail import WEIGHT, empty_trail, extended, settled, track


class Fault(msgspec.Struct, frozen=True):
    """The start of fast wear: its `age`, the usual `life` expected then, and the spread of the log of the RUL."""

    age: float
    life: float
    spread: float


class GrowthState(msgspec.Struct, frozen=True, eq=False):
    """`moved` is the sum of the settled moves of level. `moving` holds from a move until the next reading."""

    age: float
    trail: Array
    moved: Array
    moving: bool = False
    fault: Fault | None = None


class Recorder(msgspec.Struct, frozen=True, eq=False):
    """Keeps states. A level changes by about `reach` in a typical `life`, and its rate by `bend` times that."""

    directions: Directions
    life: float
    reach: float
    bend: float

    def start(self) -> GrowthState:
        return GrowthState(0.0, empty_trail(self.directions), np.zeros(len(self.directions.blend)))

    def add(self, state: GrowthState, ages: Array, health: Array) -> GrowthState:
        trail = extended(state.trail, ages, health, state.moved, state.moving, self.directions, self.life)
        moving = state.moving and np.array_equal(trail[:, WEIGHT], state.trail[:, WEIGHT])
        return GrowthState(ages.item(-1), trail, state.moved, moving, state.fault)

    def settle(self, state: GrowthState, *, moving: bool = False) -> GrowthState:
        """Fix the size of the latest move, and say whether another follows."""
        trail, move = settled(state.trail, self.life, self.reach, self.bend)
        return GrowthState(state.age, trail, state.moved + move, moving, state.fault)

    def record(self, history: History, rows: int) -> GrowthState:
        """The settled state after the first `rows` of a history."""
        state = self.start()
        for first, last in pairwise(sorted({0, rows, *(row for row in history.level_moves if row < rows)})):
            state = self.add(self.settle(state, moving=True), history.ages[first:last], history.health[first:last])
        return self.settle(state)

    def level(self, state: GrowthState) -> tuple[Array, float]:
        """The true level now, and its variance."""
        level, _, variance, _ = track(state.trail, state.age, self.life, self.reach, self.bend)
        return level + state.moved, variance
