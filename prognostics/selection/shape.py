"""Whether paths are straight: the evidence that a fleet gives before any of its units has failed."""

from collections.abc import Sequence

import numpy as np

from prognostics.history import History

_FEWEST_READINGS = 8
_MOST_LIVES = 200
_CLEAR = 3.0  # In standard errors.
_FASTER = 1.5


def gathers_pace(histories: Sequence[History]) -> bool:
    """Whether the one health channel typically ends a history at least half as fast again as it began it."""
    bends = np.array([bend for history in histories[:_MOST_LIVES] if (bend := _bend(history)) is not None])
    if not len(bends):
        return False
    rate, bend = bends[:, :2].mean(axis=0)
    error = max(np.linalg.norm(bends[:, 2]) / len(bends), bends[:, 1].std() / np.sqrt(len(bends)))
    rate, bend = abs(rate), bend * np.sign(rate)
    return bool(bend > _CLEAR * error and rate + 2 * bend > _FASTER * (rate - 2 * bend))


def _bend(history: History) -> tuple[float, float, float] | None:
    """A parabola over times from -1 to 1, with a level of its own after each move: its two slopes and the second's
    standard error."""
    rows = np.flatnonzero(np.isfinite(history.health[: history.fast_from, 0]))
    if len(rows) < _FEWEST_READINGS + len(history.level_moves):
        return None
    ages, health = history.ages[rows], history.health[rows, 0]
    times = 2 * (ages - ages[0]) / np.ptp(ages) - 1
    design = np.column_stack([times, times**2, *(rows >= move for move in (0, *history.level_moves))])
    solver = np.linalg.pinv(design)
    weights = solver @ health
    noise = np.linalg.norm(health - design @ weights) / np.sqrt(len(rows) - design.shape[1])
    return weights[0], weights[1], float(noise * np.linalg.norm(solver[1]))
