"""A life's readings in bounded space: a score of bins, fine for recent ages and coarse for old ones.

`bins` is (BINS, LEVEL + directions), oldest first; unused rows are zero. Its levels are those that the unit would
have shown had its level never moved, but for the latest move, whose size is judged afresh as readings arrive.
"""

import math

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import brief, compiled, in_place, inner

BINS = 20  # Bounds the state, and the cost of a flight.
AGE, WEIGHT, MOVE_VARIANCE, LEVEL = 0, 1, 2, 3
"""The columns: mean age, number of readings, variance of the moves just before the bin, and mean level."""

UNSETTLED = -1.0
"""In place of a variance, on the first bin after the latest move."""

_BINS_IN_A_LIFE = 40  # The finest bin, in which a path is still nearly straight.


@compiled
def extend(
    bins: Array,
    ages: Array,
    health: Array,
    moved: Array,
    after_move: bool,
    life: float,
    channels: Array,
    centre: Array,
    blend: Array,
    loadings: Array,
    precision: Array,
) -> None:
    """Add readings to the bins, less `moved`. `life` is typical, and the rest are the fields of `Directions`."""
    width = life / _BINS_IN_A_LIFE
    used = bins_used(bins)
    values = np.empty(len(channels))
    for row in range(len(ages)):
        age, present = ages[row], 0
        for index in range(len(channels)):
            values[index] = health[row, int(channels[index])] - centre[index]
            present += math.isfinite(values[index])
        if present == 0:
            continue
        if present < len(values):
            _impute(values, len(values) - present, bins[max(used - 1, 0)], moved, loadings, precision)
        weight = present / len(values)
        # The small shift keeps rounding from parting bins differently in other units of time.
        if used == 0 or after_move or (age / width + 1e-7) // 1 > (bins[used - 1, AGE] / width + 1e-7) // 1:
            if used == BINS:
                _merge_two(bins, age)
                used -= 1
            bins[used, MOVE_VARIANCE] = UNSETTLED if after_move and used else 0.0
            used += 1
            after_move = False
        last = bins[used - 1]
        last[WEIGHT] += weight
        share = weight / last[WEIGHT]
        last[AGE] += share * (age - last[AGE])
        for direction in range(len(blend)):
            level = -moved[direction]
            for index in range(len(values)):
                level += blend[direction, index] * values[index]
            last[LEVEL + direction] += share * (level - last[LEVEL + direction])


@brief
def bins_used(bins: Array) -> int:
    used = 0
    while used < len(bins) and bins[used, WEIGHT] > 0:
        used += 1
    return used


@brief
def has_moved(bins: Array) -> bool:
    return bool(bins[:, MOVE_VARIANCE].any())


@inner
def _impute(values: Array, count: int, last: Array, moved: Array, loadings: Array, precision: Array) -> None:
    """Impute `count` missing values by their conditional mean, μₘ − Λₘₘ⁻¹Λₘₒ(xₒ − μₒ), where μ is the `last` bin's."""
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
    _gauss_jordan(system)
    for row in range(count):
        values[missing[row]] += system[row, count] / system[row, row]


@in_place
def _gauss_jordan(system: Array) -> None:
    for pivot in range(len(system)):
        for row in range(len(system)):
            ratio = 0.0 if row == pivot else system[row, pivot] / system[pivot, pivot]
            for column in range(len(system) + 1):
                system[row, column] -= ratio * system[pivot, column]


@in_place
def _merge_two(bins: Array, now: float) -> None:
    """Free the last row by joining the two neighbours that are closest for their distance from `now`."""
    first, least = 0, np.inf
    for row in range(BINS - 1):
        span = bins[min(row + 2, BINS - 1), AGE] - bins[max(row - 1, 0), AGE]
        cost = span / (1.5 * now - bins[row, AGE]) * (1.5 if row == 0 or row == BINS - 2 else 1.0)
        if bins[row + 1, MOVE_VARIANCE] != UNSETTLED and cost < least * (1 - 1e-7):
            first, least = row, cost
    kept, gone = bins[first], bins[first + 1]
    kept[WEIGHT] += gone[WEIGHT]
    share = gone[WEIGHT] / kept[WEIGHT]
    for column in range(bins.shape[1]):
        if column == AGE or column >= LEVEL:
            kept[column] += share * (gone[column] - kept[column])
        for row in range(first + 1, BINS - 1):
            if column == MOVE_VARIANCE and row == first + 1 and bins[row + 1, MOVE_VARIANCE] != UNSETTLED:
                bins[row, MOVE_VARIANCE] += bins[row + 1, MOVE_VARIANCE]
            else:
                bins[row, column] = bins[row + 1, column]
        bins[BINS - 1, column] = 0.0
