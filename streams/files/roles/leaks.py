"""Columns that were worked out from each unit's life, and so would forecast a history perfectly and nothing else."""

from collections.abc import Sequence

import numpy as np

from prognostics.arrays import Array
from prognostics.history import Log

_JUDGED_UNITS = 40
_FEWEST_LIVES = 3  # Of different lengths: with fewer, a function of the life can't be told from one of age.
_FEWEST_VALUES = 5  # A flag before each failure may be a real warning.
_SLIPS = 0.01  # The share of like moments at which rounding may fall differently.

Series = tuple[Array, Array]
"""One unit's cycles and values."""


def leaks(logs: Sequence[Log]) -> list[int]:
    """The columns that are the life itself, or a noiseless function of the life left or of the share of it."""
    ended = [log for log in logs if not log.censored and len(log.cycles) >= _FEWEST_VALUES]
    ended = ended[:: len(ended) // _JUDGED_UNITS + 1]
    if len({np.ptp(log.cycles) for log in ended}) < _FEWEST_LIVES:
        return []
    found = []
    for column in range(ended[0].values.shape[1]):
        series = [(log.cycles, log.values[:, column]) for log in ended]
        if all(_is_monotone(values) for _, values in series) and (
            _is_the_life(series) or _follows_the_life(series) or _runs_straight_to_one_end(series)
        ):
            found.append(column)
    return found


def _is_monotone(values: Array) -> bool:
    moves = np.diff(values)
    return bool((moves >= 0).all() or (moves <= 0).all())


def _is_the_life(series: list[Series]) -> bool:
    if any(np.ptp(values) for _, values in series):
        return False
    lives, values = np.array([(cycles[-1], values[0]) for cycles, values in series]).T
    step = max(cycles[-1] - cycles[-2] for cycles, _ in series)
    return bool(np.ptp(values - lives) <= step < np.ptp(lives) / 2)


def _follows_the_life(series: list[Series]) -> bool:
    """Rounding keeps a monotone function monotone, while the least noise does not."""
    values = np.concatenate([own for _, own in series])
    if len(np.unique(values)) < _FEWEST_VALUES:
        return False
    scales = (
        [cycles[-1] - cycles for cycles, _ in series],
        [cycles / cycles[-1] for cycles, _ in series],
        [(cycles - cycles[0]) / np.ptp(cycles) for cycles, _ in series],
    )
    return any(_is_function(np.concatenate(scale).round(9), values) for scale in scales)


def _is_function(scale: Array, values: Array) -> bool:
    order = np.argsort(scale)
    moves, tied = np.diff(values[order]), np.diff(scale[order]) == 0
    moves[np.abs(moves) < 1e-9 * np.ptp(values)] = 0
    backward = min((moves[~tied] > 0).sum(), (moves[~tied] < 0).sum())
    return bool(backward + np.count_nonzero(moves[tied]) <= _SLIPS * tied.sum())


def _runs_straight_to_one_end(series: list[Series]) -> bool:
    """As it does when the life that it was worked out from ends between two readings."""
    values = np.concatenate([own for _, own in series])
    span = np.ptp(values)
    ticks = (10.0**-places for places in range(10))
    tick = next((own for own in ticks if np.allclose(values / own, np.round(values / own), 0, 1e-4)), 0.0)
    if not span or tick > span / 100:
        return False
    for cycles, own in series:
        line = np.interp(cycles, cycles[[0, -1]], own[[0, -1]])
        if np.abs(own - line).max() > 1.01 * tick + 1e-6 * span:
            return False
    step = max(abs(own[-1] - own[-2]) for _, own in series)
    return bool(np.ptp([own[-1] for _, own in series]) <= 2 * step)
