"""Tests of the shape of one column, given as an array a unit with no missing values."""

import numpy as np
from scipy.ndimage import median_filter

from prognostics.arrays import Array, Rows

_BLOCK = 25
_MOST_STEPS = 3
_ENOUGH_UNITS = 30
_METER_TICKS = 20  # In one gap. Measured wear does not keep its speed to a twentieth, as an hour meter does.
_GATHERS_PACE = 1.25  # The second half of a record against the first. Use varies less than this over a whole fleet.
# A meter's scatter at failure: of that which the ages give it, allowing for chance, and of its usual rise in a life.
_AS_UNLIKE, _LEAST_SCATTER = 0.9, 0.1
_RESTLESS, _STUCK = 0.9, 8  # A column that moves at this share of its readings rests for this many once in 10⁷.


def unstuck(values: Array) -> Array:
    """One column of all units, with NaN where a sensor that is nearly always moving stood still for long."""
    runs = np.cumsum(np.diff(values, prepend=np.nan) != 0)
    lengths = np.bincount(runs)[runs]
    sound = lengths[(lengths < _STUCK) & ~np.isnan(values)]
    restless = len(sound) > (lengths >= _STUCK).sum() and (sound == 1).mean() >= _RESTLESS
    return np.where(lengths >= _STUCK, np.nan, values) if restless else values


def jitter(series: list[Array]) -> float:
    """The standard deviation of the noise, from each reading's change to the next, with wild ones tamed."""
    moves = np.abs(np.concatenate([np.diff(own) for own in series]))
    if not len(moves):
        return 0.0
    usual, large = np.quantile(moves, [0.8, 0.95])
    return float(np.sqrt(np.mean(np.minimum(moves, 3 * usual or 2 * large or np.inf) ** 2) / 2))


def quietening(before: list[Array], after: list[Array]) -> float:
    """The share of the jitter that is left after a correction, with wild values tamed alike in both."""
    limit = 5 * jitter(before)
    moves = [np.abs(np.concatenate([np.diff(own) for own in series])) for series in (before, after)]
    if not (limit and len(moves[1])):
        return 1.0
    old, new = (np.mean(np.minimum(own, limit) ** 2) for own in moves)
    return float(np.sqrt(new / old))


def _tamed(series: list[Array]) -> list[Array]:
    """Without lone wild values: each is drawn to within a few jitters of the median of itself and its neighbours."""
    reach = 3 * jitter(series)
    middles = [(own, median_filter(own, 5 if len(own) > 8 else 3, mode="mirror")) for own in series if len(own) >= 3]
    return [np.clip(own, middle - reach, middle + reach) for own, middle in middles]


def moves_slowly(series: list[Array]) -> bool:
    """Whether the means of blocks of readings differ within a unit by clearly more than noise explains."""
    squares, freedom = 0.0, 0
    tamed = _tamed(series)
    for own in tamed:
        size = min(max(len(own) // 3, 1), _BLOCK)
        means = own[len(own) % size :].reshape(-1, size).mean(axis=1)
        squares, freedom = squares + size * len(means) * means.var(), freedom + len(means) - 1
    if not freedom:
        return False
    noise = max(float(np.mean(np.concatenate([np.diff(own) for own in tamed]) ** 2)) / 2, 0.0)
    rounding = (1e-9 * max(np.abs(own).max() for own in tamed)) ** 2
    return bool(squares / freedom > max(noise, rounding) * max(2.0, 1 + 4 * np.sqrt(2 / freedom)))


def drifts(series: list[Array]) -> bool:
    """Whether units move the same way with age, by more than a reading's jitter."""
    shifts = np.array(
        [np.median(own[-(len(own) // 4) :]) - np.median(own[: len(own) // 4]) for own in series if len(own) >= 4]
    )
    if not len(shifts):
        return False
    error = shifts.std() / np.sqrt(len(shifts))
    return bool(abs(shifts.mean()) > max(3 * error, jitter(series)))


def is_coarse(recorded: Array, series: list[Array]) -> bool:
    """Whether nearly every unit stays within a few ticks of the rounding that the recorded values show."""
    ticks = np.diff(np.unique(recorded[np.isfinite(recorded)]))
    ranges = [np.ptp(own) for own in series if len(own)]
    return bool(len(ticks) and ranges and np.quantile(ranges, 0.9) < 3.5 * ticks.min())


def is_stepped(series: list[Array]) -> bool:
    """Whether a few steps a unit explain the slow movement better than a curve, and leave no slope between."""
    tamed = [own - own.mean() for own in _tamed(series) if len(own) >= 8]
    if not tamed:
        return False
    noise = jitter(tamed) ** 2
    pieces = [piece for own in tamed for piece in _split_at_steps(own, 25 * noise)]
    slow = sum(own @ own - len(own) * noise for own in tamed)
    if sum(map(_slope_gain, pieces)) > noise * (1.5 * len(pieces) + 6) + 0.005 * slow:
        return False
    stepped = sum(len(piece) * piece.var() for piece in pieces) + 8 * noise * (len(pieces) - len(tamed))
    curved = sum(_cubic_misfit(own) + 3 * noise for own in tamed)
    return bool(curved - stepped > 0.03 * slow > 0)


def _slope_gain(values: Array) -> float:
    """The sum of squares that a slope explains."""
    time = np.arange(len(values)) - (len(values) - 1) / 2
    return float((time @ values) ** 2 / (time @ time or 1.0))


def _cubic_misfit(values: Array) -> float:
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, len(values)), 4))[0]
    return float(np.sum((values - basis @ (basis.T @ values)) ** 2))


def _split_at_steps(values: Array, least_gain: float) -> list[Array]:
    pieces = [values]
    for _ in range(_MOST_STEPS):
        gains = []
        for piece in pieces:
            before = np.arange(1, len(piece) + 1)
            gains.append(
                np.cumsum(piece - piece.mean()) ** 2 * len(piece) / (before * np.maximum(len(piece) - before, 1))
            )
        best = int(np.argmax([gain.max() for gain in gains]))
        if gains[best].max() <= max(least_gain, 1e-12 * float(values @ values)):
            break
        pieces[best : best + 1] = np.split(pieces[best], [int(gains[best].argmax()) + 1])
    return pieces


def counts_time(series: list[tuple[Array, Array]], share: float) -> bool:
    """Whether a column (cycles, values) is a clock: this share of its moves keep their unit's speed.

    A meter in whole numbers that is read a little early or late may be out by one. Unlike `counts_use`, this needs no
    failure to go by.
    """
    by_cycle = by_row = moving = restless = 0
    for cycles, values in series[:: len(series) // _ENOUGH_UNITS + 1]:
        moves = np.diff(values)
        gaps = np.diff(cycles)[moves != 0]
        if len(speeds := moves[moves != 0] / gaps) >= 3:
            speed = np.median(speeds)
            is_meter = np.all(values == np.round(values)) and speed * np.median(gaps) >= _METER_TICKS
            by_cycle += np.isclose(speeds, speed, rtol=1e-6, atol=is_meter / gaps).sum()
            by_row += (moves == 1).sum()
            moving += len(speeds)
        # A rounded measurement also moves by one tick at a time, but it rests between ticks.
        restless += int(((moves[1:] != 0) & (moves[:-1] != 0)).sum())
    return bool(moving and max(by_cycle, by_row) >= share * moving and restless >= moving / 2)


def counts_use(series: list[Array], before_failures: list[Rows]) -> bool:
    """Whether a column that never falls is a meter of uneven use, such as running hours.

    It seldom rests, and keeps its pace. So does some wear, but that fails at a level. A meter's readings
    at failure are no more alike than the units' ages make them.
    """
    moves = [np.diff(own) for own in series if len(own) > 2]
    if not moves or np.mean((every := np.concatenate(moves)) > 0) < 1 / 2:
        return False
    early, late = (sum(own[::way][: len(own) // 2].sum() for own in moves) for way in (1, -1))
    levels = np.concatenate([own[rows] for own, rows in zip(series, before_failures, strict=True)])
    if not len(levels) or late > _GATHERS_PACE * early:
        return False
    worn = every.mean() * np.concatenate(before_failures)
    return bool(levels.std() > max(_AS_UNLIKE * worn.std(), _LEAST_SCATTER * worn.mean()))


def counts_events(series: list[tuple[Array, Array]]) -> bool:
    """Whether a column (cycles, values) is whole numbers that start near zero and now and then go up by one."""
    values = np.concatenate([own for _, own in series])
    moves = np.concatenate([np.diff(own) for _, own in series])
    moved = moves[moves != 0]
    whole = np.all(values == np.round(values)) and values.min() in (0, 1)
    return bool(whole and 0 < len(moved) < len(moves) / 4 and np.all(moved > 0) and np.median(moved) == 1)
