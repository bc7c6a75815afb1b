"""What one life's readings say about its path, in a fixed number of figures.

A reading is g·(time in fast wear) + w₀ + w₁t + ... + offset + noise, where t counts from the first reading.
The offset wanders, and jumps at a wash. A Kalman filter removes it from each column of the regression, and
what is left is rotated into a triangular `root` whose square is [Φ y]ᵀ[Φ y]. Nothing is squared and then
subtracted, so any age and any units are safe.

A track is one flat array: the header below, the filter's estimate for each column, and the root.
"""

from math import sqrt

import numpy as np

from prognostics.arrays import Array, Mask
from prognostics.compiled import compiled

READINGS = 0
COUNT = 1  # The readings that were not spent on finding a moved level.
FIRST_AGE = 2
FIRST_VALUE = 3
AGE = 4
OFFSET_VARIANCE = 5  # In units of the noise variance.
MOVED = 6
FAST = 7
FAST_FOR = 8
HEADER = 9

FARTHEST = 3.0
"""In spans from the origin: a fleet's polynomial means nothing further out, so no life is taken to start there."""

_LARGEST_VALUE = 1e100
_SWEEPS, _SETTLED = 8, 0.005


def new_track(degree: int) -> Array:
    size = degree + 3
    return np.zeros(HEADER + size + size * size)


@compiled
def parts(track: Array) -> tuple[Array, Array]:
    """Views of the filter's estimates and of the root."""
    size = int(sqrt(len(track) - HEADER))
    return track[HEADER : HEADER + size], track[HEADER + size :].reshape(size, size)


@compiled
def _absorb(root: Array, row: Array) -> None:
    """Add a row to a triangular root by Givens rotations. The row is used up."""
    for i in range(len(row)):
        length = sqrt(root[i, i] ** 2 + row[i] ** 2) if row[i] != 0 else 0.0
        if length > 0:
            cosine, sine = root[i, i] / length, row[i] / length
            root[i, i] = length
            for j in range(i + 1, len(row)):
                root[i, j], row[j] = cosine * root[i, j] + sine * row[j], cosine * row[j] - sine * root[i, j]


@compiled
def _begin(track: Array, age: float, value: float, wander: float, origin: float, reach: float) -> None:
    """By its first reading a life has wandered unseen, and beyond `reach` its level may be anywhere."""
    track[FIRST_VALUE], track[OFFSET_VARIANCE] = value, wander * abs(age - origin)
    if abs(age - origin) > reach:
        track[MOVED] = 1.0


@compiled
def _grow_older(track: Array, age: float, wander: float) -> None:
    if track[READINGS] == 0:
        track[FIRST_AGE] = age
    else:
        passed = max(age - track[AGE], 0.0)
        track[OFFSET_VARIANCE] += wander * passed
        track[FAST_FOR] += track[FAST] * passed
    track[AGE] = age


@compiled
def _filter(track: Array, offsets: Array, row: Array, value: float) -> None:
    """Fill `row` with what is new in a reading once the offset is removed."""
    row[0], row[1], row[-1] = track[FAST_FOR], 1.0, value
    for power in range(2, len(row) - 1):
        row[power] = row[power - 1] * (track[AGE] - track[FIRST_AGE])
    variance = track[OFFSET_VARIANCE]
    gain, weight = (1.0, 0.0) if track[MOVED] else (variance / (variance + 1), 1 / sqrt(variance + 1))
    for column in range(len(row)):
        surprise = row[column] - offsets[column]
        offsets[column] = (1 - gain) * offsets[column] + gain * row[column]
        row[column] = weight * surprise
    track[READINGS] += 1
    track[COUNT] += 1 - track[MOVED]
    track[OFFSET_VARIANCE], track[MOVED] = gain, 0.0


@compiled
def advanced(track: Array, age: float, value: float, wander: float, origin: float, reach: float) -> Array:
    """The track after one more reading."""
    track = track.copy()
    offsets, root = parts(track)
    _grow_older(track, age, wander)
    if abs(value) < _LARGEST_VALUE:
        if track[READINGS] == 0:
            _begin(track, age, value, wander, origin, reach)
        row = np.empty(len(offsets))
        _filter(track, offsets, row, value)
        _absorb(root, row)
    return track


@compiled
def advance_all(
    tracks: Array,
    ends: Array,
    ages: Array,
    values: Array,
    moved: Mask,
    fast: Mask,
    wander: float,
    origin: float,
    reach: float,
) -> None:
    """Fill a track for each of many lives, laid end to end with no value missing."""
    first = 0
    for life in range(len(tracks)):
        track = tracks[life]
        offsets, root = parts(track)
        row = np.empty(len(offsets))
        for at in range(first, int(ends[life])):
            track[MOVED], track[FAST] = moved[at], fast[at]
            _grow_older(track, ages[at], wander)
            if at == first:
                _begin(track, ages[at], values[at], wander, origin, reach)
            _filter(track, offsets, row, values[at])
            _absorb(root, row)
        first = int(ends[life])


def with_level_moved(track: Array) -> Array:
    track = track.copy()
    track[MOVED] = 1.0
    return track


def with_fast_wear(track: Array) -> Array:
    """Open a new extra rate. The wear done at an earlier one becomes part of the offset."""
    track = track.copy()
    offsets, root = parts(track)
    if root[0, 0] > 0:
        share = (track[FAST_FOR] - offsets[0]) / root[0, 0]
        offsets += share * root[0]
        track[OFFSET_VARIANCE] += share**2
        track[COUNT] -= 1
    offsets[0], root[0] = 0.0, 0.0
    track[FAST], track[FAST_FOR] = 1.0, 0.0
    return track


@compiled
def _recentre(polynomials: Array, by: float) -> None:
    """Turn each column, the coefficients of p(t), into those of p(t + by)."""
    for done in range(len(polynomials) - 1):
        for power in range(len(polynomials) - 2, done - 1, -1):
            for column in range(polynomials.shape[1]):
                polynomials[power, column] += by * polynomials[power + 1, column]


@compiled
def to_own_age(track: Array, belief: Array, origin: float, span: float) -> None:
    """Restate a belief about (g, w) on the fleet's scale, (age − origin) / span, in the track's own time.

    A belief has a row a weight. Its last column is the mean, and the others multiply standard normal draws.
    """
    _recentre(belief[1:], min(max((track[FIRST_AGE] - origin) / span, -FARTHEST), FARTHEST))
    for row in range(len(belief)):
        shrink = span ** -abs(row - 1.0)
        for column in range(belief.shape[1]):
            belief[row, column] *= shrink


@compiled
def path_ahead(track: Array, belief: Array, noise: float) -> Array:
    """True health as a polynomial in the time from now: a row of means above their covariance."""
    offsets, _ = parts(track)
    ahead = belief[1:].copy()
    _recentre(ahead, track[AGE] - track[FIRST_AGE])
    terms, columns = ahead.shape
    for column in range(columns):
        ahead[0, column] += track[FAST_FOR] * belief[0, column]
        ahead[1, column] += track[FAST] * belief[0, column]
        for row in range(len(belief)):
            ahead[0, column] -= offsets[row] * belief[row, column]
    path = np.zeros((terms + 1, terms))
    for i in range(terms):
        path[0, i] = ahead[i, -1]
        for j in range(terms):
            for column in range(columns - 1):
                path[1 + i, j] += ahead[i, column] * ahead[j, column]
    path[0, 0] += offsets[-1]
    path[1, 0] += noise * track[OFFSET_VARIANCE]
    return path


@compiled
def _product(left: Array, right: Array) -> Array:
    """For matrices this small a loop is several times as fast as BLAS."""
    product = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for k in range(len(right)):
            for j in range(right.shape[1]):
                product[i, j] += left[i, k] * right[k, j]
    return product


@compiled
def _solve(design: Array, noise: float, trust: float) -> tuple[Array, float]:
    """Regress with the prior N(0, I / trust): the belief that results, and its penalised sum of squares.

    The belief has a last row (0, ..., 0, 1), so that another can be multiplied by it.
    """
    size = len(design)
    root, row, belief = np.zeros((size + 1, size + 1)), np.empty(size + 1), np.zeros((size + 1, size + 1))
    for i in range(size):
        root[i, i] = sqrt(trust * noise)
    for i in range(size):
        for j in range(size + 1):
            row[j] = design[i, j]
        _absorb(root, row)
    belief[size, size] = 1.0
    for i in range(size - 1, -1, -1):
        for j in range(i, size + 1):
            total = root[i, size] if j == size else sqrt(noise) * (i == j)
            for k in range(i + 1, size):
                total -= root[i, k] * belief[k, j]
            belief[i, j] = total / root[i, i]
    return belief, root[size, size] ** 2


@compiled
def posterior(
    track: Array, belief: Array, origin: float, span: float, shape: float, rate: float, least: float, freedom: float
) -> tuple[Array, float]:
    """The path ahead, given a Student-t belief about the weights and inverse-gamma noise variance.

    It alternates between the weights, the noise variance (kept above `least`) and the trust in the belief, as the
    fleet's variational fit does. Also gives the penalised sum of squares: twice the growth of b in Zaidan's (3.11).
    """
    _, root = parts(track)
    size = len(belief)
    belief = belief.copy()
    to_own_age(track, belief, origin, span)
    design = _product(root[:size], belief)
    for i in range(size):
        design[i, size] = root[i, size] - design[i, size]
    unexplained = root[size, size] ** 2
    noise, trust = max((rate + unexplained / 2) / (shape + max(track[COUNT] - size + 1, 0.0) / 2), least), 1.0
    for _ in range(_SWEEPS):
        draws, penalised = _solve(design, noise, trust)
        distance = 0.0
        for i in range(size):
            for j in range(i, size + 1):
                distance += draws[i, j] ** 2
        misfit = unexplained + max(penalised + noise * (size - trust * distance), 0.0)
        new_noise = max((rate + misfit / 2) / (shape + track[COUNT] / 2), least)
        new_trust = min((freedom + size) / (freedom + distance), 1.0)
        if abs(new_noise / noise - 1) + abs(new_trust / trust - 1) < _SETTLED:
            break
        noise, trust = new_noise, new_trust
    return path_ahead(track, _product(belief, draws), noise), unexplained + penalised
