"""A square-root information filter (SRIF): one life's readings in a fixed number of figures.

A reading is g·(time in fast wear) + w₀ + w₁t + ... + offset + noise, where t counts from the first reading. The
offset wanders, and jumps at a wash. A local-level Kalman filter removes it from each column of the regression, and
the innovations are rotated into a triangular `root` whose square is [Φ y]ᵀ[Φ y]. Nothing is squared and then
subtracted, so any age and any units are safe. See Bierman, "Factorization Methods for Discrete Sequential
Estimation".

A life's sufficient statistics, `stats`, are one flat array: the header below, the filter's estimate for each of the
degree + 3 columns, and the root.
"""

from math import sqrt

import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.compiled import brief, compiled, in_place

READINGS, COUNT, FIRST_AGE, FIRST_VALUE, AGE, OFFSET_VARIANCE, MOVED, FAST, FAST_FOR, HEADER = range(10)
"""`COUNT` leaves out the readings spent on finding a moved level. The variance is in units of the noise variance."""

FARTHEST = 3.0
"""In spans from the origin: a fleet's polynomial means nothing further out, so no life is taken to start there."""

_LARGEST_VALUE = 1e100  # Sums of squares of such values are still finite.
_SWEEPS, _SETTLED = 8, 0.005  # Sweeps stop once the variances change by less than this share.


def empty(degree: int) -> Array:
    size = degree + 3
    return np.zeros(HEADER + size + size * size)


@compiled
def parts(stats: Array) -> tuple[Array, Array]:
    """Views of the filter's estimates and of the root."""
    size = int(sqrt(len(stats) - HEADER))
    return stats[HEADER : HEADER + size], stats[HEADER + size :].reshape(size, size)


@in_place
def _givens(root: Array, row: Array) -> None:
    """Add a row to a triangular root by Givens rotations. The row is used up."""
    for i in range(len(row)):
        length = sqrt(root[i, i] ** 2 + row[i] ** 2) if row[i] != 0 else 0.0
        if length > 0:
            cosine, sine = root[i, i] / length, row[i] / length
            root[i, i] = length
            for j in range(i + 1, len(row)):
                root[i, j], row[j] = cosine * root[i, j] + sine * row[j], cosine * row[j] - sine * root[i, j]


@in_place
def _add(stats: Array, row: Array, age: float, value: float, process_noise: float, origin: float, reach: float) -> None:
    """Take in one reading, in place. `row` is room for its innovations."""
    offsets, root = stats[HEADER : HEADER + len(row)], stats[HEADER + len(row) :].reshape(len(row), len(row))
    if stats[READINGS] == 0:
        stats[FIRST_AGE] = age
    else:
        passed = max(age - stats[AGE], 0.0)
        stats[OFFSET_VARIANCE] += process_noise * passed
        stats[FAST_FOR] += stats[FAST] * passed
    stats[AGE] = age
    if not abs(value) < _LARGEST_VALUE:
        return
    if stats[READINGS] == 0:
        # By its first reading a life has wandered unseen, and beyond `reach` its level may be anywhere.
        stats[FIRST_VALUE], stats[OFFSET_VARIANCE] = value, process_noise * abs(age - origin)
        if abs(age - origin) > reach:
            stats[MOVED] = 1.0
    row[0], row[1], row[-1] = stats[FAST_FOR], 1.0, value
    for power in range(2, len(row) - 1):
        row[power] = row[power - 1] * (age - stats[FIRST_AGE])
    variance = stats[OFFSET_VARIANCE]
    gain, weight = (1.0, 0.0) if stats[MOVED] else (variance / (variance + 1), 1 / sqrt(variance + 1))
    for column in range(len(row)):
        innovation = row[column] - offsets[column]
        offsets[column] = (1 - gain) * offsets[column] + gain * row[column]
        row[column] = weight * innovation
    stats[READINGS] += 1
    stats[COUNT] += 1 - stats[MOVED]
    stats[OFFSET_VARIANCE], stats[MOVED] = gain, 0.0
    _givens(root, row)


def advanced(stats: Array, age: float, value: float, process_noise: float, origin: float, reach: float) -> Array:
    """The statistics after one more reading, which may be missing."""
    stats = stats.copy()
    _advance(stats, float(age), float(value), process_noise, origin, reach)
    return stats


@compiled
def _advance(stats: Array, age: float, value: float, process_noise: float, origin: float, reach: float) -> None:
    _add(stats, np.empty(int(sqrt(len(stats) - HEADER))), age, value, process_noise, origin, reach)


@compiled
def advance_all(
    stats: Array, columns: tuple[Array, Array, Flags, Flags, Flags], process_noise: float, origin: float, reach: float
) -> None:
    """Fill a row of `stats` for each of many lives. `columns` has the fields of `Lives`, with one channel."""
    ages, health, first, moved, fast = columns
    life, row = -1, np.empty(len(parts(stats[0])[0]))
    for at in range(len(ages)):
        life += first[at]
        stats[life, MOVED], stats[life, FAST] = moved[at], fast[at]
        _add(stats[life], row, ages[at], health[at, 0], process_noise, origin, reach)


def with_level_moved(stats: Array) -> Array:
    stats = stats.copy()
    stats[MOVED] = 1.0
    return stats


def with_fast_wear(stats: Array) -> Array:
    """Open a new extra rate. The wear done at an earlier one becomes part of the offset."""
    stats = stats.copy()
    offsets, root = parts(stats)
    if root[0, 0] > 0:
        share = (stats[FAST_FOR] - offsets[0]) / root[0, 0]
        offsets += share * root[0]
        stats[OFFSET_VARIANCE] += share**2
        stats[COUNT] -= 1
    offsets[0], root[0] = 0.0, 0.0
    stats[FAST], stats[FAST_FOR] = 1.0, 0.0
    return stats


@in_place
def _recentre(polynomials: Array, by: float) -> None:
    """Turn each column, the coefficients of p(t), into those of p(t + by)."""
    for done in range(len(polynomials) - 1):
        for power in range(len(polynomials) - 2, done - 1, -1):
            for column in range(polynomials.shape[1]):
                polynomials[power, column] += by * polynomials[power + 1, column]


@brief
def to_own_age(stats: Array, belief: Array, origin: float, span: float) -> None:
    """Restate a belief about (g, w) on the fleet's scale, (age − origin) / span, in the life's own time.

    A belief has a row a weight. Its last column is the mean, and the others multiply standard normal draws.
    """
    _recentre(belief[1:], min(max((stats[FIRST_AGE] - origin) / span, -FARTHEST), FARTHEST))
    for row in range(len(belief)):
        shrink = span ** -abs(row - 1.0)
        for column in range(belief.shape[1]):
            belief[row, column] *= shrink


@compiled
def path_ahead(path: Array, stats: Array, belief: Array, noise: float) -> None:
    """Fill a `path` of zeros with true health as a polynomial in the time from now: means above their covariance."""
    _path_ahead(path, stats, belief, noise, belief[1:].copy())


@in_place
def _path_ahead(path: Array, stats: Array, belief: Array, noise: float, ahead: Array) -> None:
    """`ahead` is a copy of the belief about w, and is used up."""
    offsets = stats[HEADER : HEADER + len(belief) + 1]
    _recentre(ahead, stats[AGE] - stats[FIRST_AGE])
    terms, columns = ahead.shape
    for column in range(columns):
        ahead[0, column] += stats[FAST_FOR] * belief[0, column]
        ahead[1, column] += stats[FAST] * belief[0, column]
        for row in range(len(belief)):
            ahead[0, column] -= offsets[row] * belief[row, column]
    for i in range(terms):
        path[0, i] = ahead[i, -1]
        for j in range(terms):
            for column in range(columns - 1):
                path[1 + i, j] += ahead[i, column] * ahead[j, column]
    path[0, 0] += offsets[-1]
    path[1, 0] += noise * stats[OFFSET_VARIANCE]


@in_place
def _multiply(product: Array, left: Array, right: Array) -> None:
    """For matrices this small a loop is several times as fast as BLAS."""
    for i in range(len(left)):
        for j in range(right.shape[1]):
            total = 0.0
            for k in range(len(right)):
                total += left[i, k] * right[k, j]
            product[i, j] = total


@in_place
def _solve(belief: Array, design: Array, noise: float, prior_weight: float, root: Array, row: Array) -> float:
    """Ridge regression with the prior N(0, I / prior_weight). Fills in `belief`; returns its penalised sum of squares.

    `design` is [Φ y]. The belief has a last row (0, ..., 0, 1), so that another can be multiplied by it. `root` and
    `row` are room to work in.
    """
    size = len(design)
    for i in range(size + 1):
        for j in range(size + 1):
            root[i, j] = belief[i, j] = 0.0
    for i in range(size):
        root[i, i] = sqrt(prior_weight * noise)
    for i in range(size):
        for j in range(size + 1):
            row[j] = design[i, j]
        _givens(root, row)
    belief[size, size] = 1.0
    for i in range(size - 1, -1, -1):
        for j in range(i, size + 1):
            total = root[i, size] if j == size else sqrt(noise) * (i == j)
            for k in range(i + 1, size):
                total -= root[i, k] * belief[k, j]
            belief[i, j] = total / root[i, i]
    return float(root[size, size] ** 2)


@compiled
def posterior(
    path: Array,
    stats: Array,
    belief: Array,
    origin: float,
    span: float,
    shape: float,
    rate: float,
    least: float,
    freedom: float,
) -> float:
    """Fill in `path_ahead`, given a Student-t belief about the weights and an inverse-gamma noise variance.

    Mean-field variational Bayes, as in the fleet's fit. It alternates between the k standardised weights z and

        noise = (rate + E|y − Φz|²/2) / (shape + n/2),    prior_weight = (freedom + k) / (freedom + E|z|²)

    with the noise kept above `least` and the weight below one. Returns the penalised sum of squares: twice the
    growth of b in Zaidan's (3.11).
    """
    room = np.empty((5, len(belief) + 1, len(belief) + 1))
    return _posterior(path, stats, belief, (origin, span), (shape, rate, least, freedom), room)


@in_place
def _posterior(
    path: Array, stats: Array, prior: Array, scale: tuple[float, float], hyper: tuple[float, ...], room: Array
) -> float:
    """It makes no array: `room` has one for each matrix below. To make them would take as long as the sums."""
    (origin, span), (shape, rate, least, freedom), size = scale, hyper, len(prior)
    root = stats[HEADER + size + 1 :].reshape(size + 1, size + 1)
    belief, design, draws, solved, ahead = room[0, :size], room[1, :size], room[2], room[3], room[4]
    for i in range(size):
        for j in range(size + 1):
            belief[i, j] = prior[i, j]
    to_own_age(stats, belief, origin, span)
    _multiply(design, root[:size], belief)
    for i in range(size):
        design[i, size] = root[i, size] - design[i, size]
    unexplained = root[size, size] ** 2
    noise, prior_weight = max((rate + unexplained / 2) / (shape + max(stats[COUNT] - size + 1, 0.0) / 2), least), 1.0
    for _ in range(_SWEEPS):
        penalised = _solve(draws, design, noise, prior_weight, solved, ahead[0])
        distance = 0.0
        for i in range(size):
            for j in range(i, size + 1):
                distance += draws[i, j] ** 2
        misfit = unexplained + max(penalised + noise * (size - prior_weight * distance), 0.0)
        new_noise = max((rate + misfit / 2) / (shape + stats[COUNT] / 2), least)
        new_weight = min((freedom + size) / (freedom + distance), 1.0)
        if abs(new_noise / noise - 1) + abs(new_weight / prior_weight - 1) < _SETTLED:
            break
        noise, prior_weight = new_noise, new_weight
    _multiply(solved, belief, draws)
    _multiply(ahead, belief[1:], draws)
    _path_ahead(path, stats, solved[:size], noise, ahead[: size - 1])
    return float(unexplained + penalised)
