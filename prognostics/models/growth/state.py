"""The state of one life, and how readings and moves of level change it."""

from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import astuple

from prognostics import kalman
from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.history import History
from prognostics.models.growth.bins import AGE, BINS, LEVEL, MOVE_VARIANCE, UNSETTLED, WEIGHT, bins_used, extend
from prognostics.models.growth.prior import Directions

_VAGUE = 100  # A variance of ten standard deviations, of the noise or of a life's wear, stands for no knowledge.
_ANY_AGE = np.ones(1)


class Fault(msgspec.Struct, frozen=True):
    """The start of fast wear: its `age`, the usual `life` expected then, and the spread of the log of the RUL."""

    age: float
    life: float
    spread: float


class GrowthState(msgspec.Struct, frozen=True, eq=False, gc=False):
    """`moved` is the sum of the settled moves of level. `moving` holds from a move until the next reading."""

    age: float
    bins: Array = msgspec.field(name="trail")
    moved: Array
    moving: bool = False
    fault: Fault | None = None


class Recorder(msgspec.Struct, frozen=True, eq=False):
    """Keeps states. A level changes by about `reach` in a typical `life`, and its rate by `bend` times that.

    Bins are sized for a `binned_life`, by default the typical one.
    """

    directions: Directions
    life: float
    reach: float
    bend: float
    binned_life: float | None = None

    def start(self) -> GrowthState:
        count = len(self.directions.blend)
        return GrowthState(0.0, np.zeros((BINS, LEVEL + count)), np.zeros(count))

    def add(self, state: GrowthState, ages: Array, health: Array) -> GrowthState:
        life = self.binned_life or self.life
        bins = state.bins.copy()
        extend(bins, ages, health, state.moved, state.moving, life, *astuple(self.directions))
        moving = state.moving and np.array_equal(bins[:, WEIGHT], state.bins[:, WEIGHT])
        return GrowthState(ages.item(-1), bins, state.moved, moving, state.fault)

    def settle(self, state: GrowthState, *, moving: bool = False) -> GrowthState:
        """Fix the size of the latest move, and say whether another follows."""
        bins, moved, first = state.bins, state.moved, int(state.bins[:, MOVE_VARIANCE].argmin())
        if bins[first, MOVE_VARIANCE] == UNSETTLED:
            trend = local_trend(bins, bins[:, AGE].max(), self.life, self.reach, self.bend)
            bins, moved = bins.copy(), moved + trend.move
            bins[first : bins_used(bins), LEVEL:] -= trend.move
            bins[first, MOVE_VARIANCE] = trend.move_variance
        return GrowthState(state.age, bins, moved, moving, state.fault)

    def record(self, history: History, rows: int) -> GrowthState:
        """The settled state after the first `rows` of a history."""
        state = self.start()
        for first, last in pairwise(sorted({0, rows, *(row for row in history.level_moves if row < rows)})):
            state = self.add(self.settle(state, moving=True), history.ages[first:last], history.health[first:last])
        return self.settle(state)

    def blended(self, health: Array) -> Array:
        """The level that one reading shows; NaN if it has no channel."""
        count = len(self.directions.blend)
        own = np.zeros((1, LEVEL + count))
        extend(own, _ANY_AGE, health.copy()[None], np.zeros(count), False, 1.0, *astuple(self.directions))
        return own[0, LEVEL:] if own.item(WEIGHT) else np.full(count, np.nan)

    def level(self, state: GrowthState) -> tuple[Array, float]:
        """The true level now, and its variance."""
        level = state.moved.copy()
        return level, _add_level(level, state.bins, state.age, self.life, self.reach, self.bend)


class Trend(NamedTuple):
    """The level and the size of the latest move, each (directions), and their variances."""

    level: Array
    move: Array
    level_variance: float
    move_variance: float


@compiled
def local_trend(bins: Array, now: float, life: float, reach: float, bend: float) -> Trend:
    """The Kalman filter of a local linear trend up to `now`, with the arguments that `Recorder` describes.

    It is augmented: a unit step at the latest move is filtered as one more series, and the move is the regression
    of the levels' innovations v on the step's u, Σ(uv/S) / (Σ(u²/S) + 1/prior variance).
    """
    step, used, age = bins.shape[1] - LEVEL, bins_used(bins), bins[0, AGE]
    level, rate, move = np.zeros(step + 1), np.zeros(step + 1), np.zeros(step + 1)
    covariance, moved = kalman.Covariance(_VAGUE * reach**2 + _VAGUE, 0.0, reach**2), 0.0
    for row in range(used):
        gap, age = (bins[row, AGE] - age) / life, bins[row, AGE]
        before = kalman.predict(covariance, gap, max(bins[row, MOVE_VARIANCE], 0.0), gap * (bend * reach) ** 2, 0.0)
        covariance, precision = kalman.update(before, bins[row, WEIGHT])
        moved += bins[row, MOVE_VARIANCE] == UNSETTLED
        of_step = moved - level[step] - gap * rate[step]
        for series in range(step + 1):
            innovation = (bins[row, LEVEL + series] if series < step else moved) - level[series] - gap * rate[series]
            level[series] += gap * rate[series] + before.level * precision * innovation
            rate[series] += before.cross * precision * innovation
            move[series] += of_step * precision * innovation
    gap, move_variance = (now - age) / life, 1 / (move[step] + 1 / (reach**2 + _VAGUE))
    unseen = moved - level[step] - gap * rate[step]  # The part of a move that the filter has not yet followed.
    for series in range(step):
        move[series] *= move_variance
        level[series] += gap * rate[series] + unseen * move[series]
    variance = kalman.predict(covariance, gap, 0.0, gap * (bend * reach) ** 2, 0.0).level + unseen**2 * move_variance
    return Trend(level[:step], move[:step], variance, move_variance)


@compiled
def _add_level(level: Array, bins: Array, now: float, life: float, reach: float, bend: float) -> float:
    trend = local_trend(bins, now, life, reach, bend)
    for direction in range(len(level)):
        level[direction] += trend.level[direction]
    return trend.level_variance
