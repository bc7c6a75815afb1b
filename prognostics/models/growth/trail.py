"""A life's readings in bounded space: a score of bins, fine for recent ages and coarse for old ones.

A trail has a row a bin, oldest first; unused rows are zero. Its levels are those that the unit would have shown
had its level never moved, but for the latest move, whose size is judged afresh as readings arrive.
"""

import math

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.models.growth.prior import Directions

BINS = 20
AGE, WEIGHT, SLACK, LEVEL = 0, 1, 2, 3
"""The columns: mean age, number of readings, variance of the moves just before the bin, and mean level."""

UNSETTLED = -1.0
"""The slack of the first bin after the latest move."""

_BINS_IN_A_LIFE = 40


def empty_trail(directions: Directions) -> Array:
    return np.zeros((BINS, LEVEL + len(directions.blend)))


def extended(
    trail: Array, ages: Array, health: Array, moved: Array, after_move: bool, directions: Directions, life: float
) -> Array:
    """The trail with more readings, less `moved`. `life` is the typical life, which sets the finest bin."""
    blending = directions.channels, directions.centre, directions.blend, directions.loadings
    return _extended(trail, ages, health, moved, after_move, *blending, directions.precision, life)


@compiled
def _extended(
    trail: Array,
    ages: Array,
    health: Array,
    moved: Array,
    after_move: bool,
    channels: Array,
    centre: Array,
    blend: Array,
    loadings: Array,
    precision: Array,
    life: float,
) -> Array:
    trail = trail.copy()
    width = life / _BINS_IN_A_LIFE
    used = bins_used(trail)
    values = np.empty(len(channels))
    for row in range(len(ages)):
        age, present = ages[row], 0
        for index in range(len(channels)):
            values[index] = health[row, int(channels[index])] - centre[index]
            present += math.isfinite(values[index])
        if present == 0:
            continue
        if present < len(values):
            _fill(values, len(values) - present, trail[max(used - 1, 0)], moved, loadings, precision)
        weight = present / len(values)
        # The small shift keeps rounding from parting bins differently in other units of time.
        if used == 0 or after_move or (age / width + 1e-7) // 1 > (trail[used - 1, AGE] / width + 1e-7) // 1:
            if used == BINS:
                _merge_two(trail, age)
                used -= 1
            trail[used, SLACK] = UNSETTLED if after_move and used else 0.0
            used += 1
            after_move = False
        last = trail[used - 1]
        last[WEIGHT] += weight
        share = weight / last[WEIGHT]
        last[AGE] += share * (age - last[AGE])
        for direction in range(len(blend)):
            level = -moved[direction]
            for index in range(len(values)):
                level += blend[direction, index] * values[index]
            last[LEVEL + direction] += share * (level - last[LEVEL + direction])
    return trail


@compiled
def bins_used(trail: Array) -> int:
    used = 0
    while used < len(trail) and trail[used, WEIGHT] > 0:
        used += 1
    return used


@compiled
def has_moved(trail: Array) -> bool:
    moves = 0
    for row in range(len(trail)):
        moves += trail[row, SLACK] != 0
    return moves > 0


@compiled
def _fill(values: Array, count: int, last: Array, moved: Array, loadings: Array, precision: Array) -> None:
    """Give each of `count` missing values its mean, given how the others differ from the `last` bin."""
    missing, expected, system = np.empty(count, np.int64), np.zeros(len(values)), np.zeros((count, count + 1))
    found = 0
    for channel in range(len(values)):
        for direction in range(len(moved)):
            expected[channel] += loadings[channel, direction] * (last[LEVEL + direction] + moved[direction])
        if not math.isfinite(values[channel]):
            missing[found], values[channel] = channel, expected[channel]
            found += 1
    for row in range(count):
        for column in range(count):
            system[row, column] = precision[missing[row], missing[column]]
        for channel in range(len(values)):
            system[row, count] -= precision[missing[row], channel] * (values[channel] - expected[channel])
    _diagonalise(system)
    for row in range(count):
        values[missing[row]] += system[row, count] / system[row, row]


@compiled
def _diagonalise(system: Array) -> None:
    for pivot in range(len(system)):
        for row in range(len(system)):
            ratio = 0.0 if row == pivot else system[row, pivot] / system[pivot, pivot]
            for column in range(len(system) + 1):
                system[row, column] -= ratio * system[pivot, column]


@compiled
def _merge_two(trail: Array, now: float) -> None:
    """Free the last row by joining the two neighbours that are closest for their distance from `now`."""
    first, least = 0, np.inf
    for row in range(BINS - 1):
        span = trail[min(row + 2, BINS - 1), AGE] - trail[max(row - 1, 0), AGE]
        cost = span / (1.5 * now - trail[row, AGE]) * (1.5 if row == 0 or row == BINS - 2 else 1.0)
        if trail[row + 1, SLACK] != UNSETTLED and cost < least * (1 - 1e-7):
            first, least = row, cost
    kept, gone = trail[first], trail[first + 1]
    kept[WEIGHT] += gone[WEIGHT]
    share = gone[WEIGHT] / kept[WEIGHT]
    for column in range(trail.shape[1]):
        if column == AGE or column >= LEVEL:
            kept[column] += share * (gone[column] - kept[column])
        for row in range(first + 1, BINS - 1):
            if column == SLACK and row == first + 1 and trail[row + 1, SLACK] != UNSETTLED:
                trail[row, SLACK] += trail[row + 1, SLACK]
            else:
                trail[row, column] = trail[row + 1, column]
        trail[BINS - 1, column] = 0.0


@compiled
def track(trail: Array, now: float, life: float, reach: float, bend: float) -> tuple[Array, Array, float, float]:
    """The level at `now` and the size of the latest move, then the variance of each.

    This is a Kalman filter of level, rate and move, which knows nothing of the fleet but that a level changes
    by about `reach` in a `life`, and its rate by about `bend` times as much.
    """
    count = trail.shape[1] - LEVEL
    mean, spread = np.zeros((3, count)), np.zeros((3, 3))
    spread[0, 0], spread[1, 1] = 100 * reach**2 + 100, reach**2
    used, age = bins_used(trail), trail[0, AGE]
    for row in range(used + 1):
        step = ((trail[row, AGE] if row < used else now) - age) / life
        age += step * life
        _coast(mean, spread, step, (bend * reach) ** 2)
        if row == used:
            break
        spread[0, 0] += max(trail[row, SLACK], 0.0)
        if trail[row, SLACK] == UNSETTLED:
            for part in range(4):
                spread[part // 2 * 2, part % 2 * 2] += reach**2 + 100
        _observe(mean, spread, trail[row])
    return mean[0], mean[2], math.fabs(spread[0, 0]), math.fabs(spread[2, 2])


@compiled
def _observe(mean: Array, spread: Array, row: Array) -> None:
    with_level = spread[0, 0], spread[0, 1], spread[0, 2]
    precision = 1 / (spread[0, 0] + 1 / row[WEIGHT])
    for part in range(3):
        for other in range(3):
            spread[part, other] -= with_level[part] * with_level[other] * precision
    for direction in range(mean.shape[1]):
        surprise = row[LEVEL + direction] - mean[0, direction]
        for part in range(3):
            mean[part, direction] += surprise * with_level[part] * precision


@compiled
def _coast(mean: Array, spread: Array, step: float, bending: float) -> None:
    for direction in range(mean.shape[1]):
        mean[0, direction] += step * mean[1, direction]
    for part in range(3):
        spread[0, part] += step * spread[1, part]
    for part in range(3):
        spread[part, 0] += step * spread[part, 1]
    spread[0, 0] += bending * step**3 / 3
    spread[0, 1] += bending * step**2 / 2
    spread[1, 0] += bending * step**2 / 2
    spread[1, 1] += bending * step


def settled(trail: Array, life: float, reach: float, bend: float) -> tuple[Array, Array]:
    """The trail with its latest move taken out, and the size of that move."""
    first = int(trail[:, SLACK].argmin())
    if trail[first, SLACK] != UNSETTLED:
        return trail, np.zeros(trail.shape[1] - LEVEL)
    _, move, _, variance = track(trail, trail[:, AGE].max(), life, reach, bend)
    trail = trail.copy()
    trail[first : bins_used(trail), LEVEL:] -= move
    trail[first, SLACK] = variance
    return trail, move
