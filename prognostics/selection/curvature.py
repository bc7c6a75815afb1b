"""Whether paths are straight: the evidence that a fleet gives before any of its units has failed."""

from collections.abc import Sequence

import numpy as np

from prognostics.history import History

_FEWEST_READINGS = 8  # A parabola takes three, and the rest tell its noise.
_MOST_LIVES = 200  # Bounds the cost.
_CLEAR = 3.0  # In standard errors: a straight fleet passes about once in 700.
_FASTER = 1.5  # The ratio of the last rate to the first. A slighter bend is left to a straight line.


def accelerates(histories: Sequence[History]) -> bool:
    """Whether the one health channel typically ends a history at least half as fast again as it began it."""
    bends = np.array([bend for history in histories[:_MOST_LIVES] if (bend := _bend(history)) is not None])
    if not len(bends):
        return False
    rates, curvatures, errors = bends.T
    rate, bend = rates.mean(), curvatures.mean()
    error = max(np.linalg.norm(errors) / len(bends), curvatures.std() / np.sqrt(len(bends)))
    rate, bend = abs(rate), bend * np.sign(rate)
    return bool(bend > _CLEAR * error and rate + 2 * bend > _FASTER * (rate - 2 * bend))


def _bend(history: History) -> tuple[float, float, float] | None:
    """Least squares for health = a + b·t + c·t², with t from −1 to 1 and a new a after each move of level.

    Gives b, c and the standard error of c.
    """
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
