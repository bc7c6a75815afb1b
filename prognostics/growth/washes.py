"""The life that washes still to come will add, in a fleet where they are routine."""

from collections.abc import Sequence

import numpy as np

from prognostics.arrays import Array
from prognostics.distribution import NORMAL_SCORES
from prognostics.growth.forecast import Forecaster
from prognostics.history import History

_ROUTINE = 1.5  # Moves of level in a life.
_WORN = np.linspace(0.0, 1.0, 11)
_NEAR = 0.07  # How close in wear a past reading must be to count.
_MOST_LIVES = 60
_AGES = 20


def learn_washes(forecaster: Forecaster, histories: Sequence[History]) -> Array | None:
    """The mean and standard deviation of the life that later moves added, at each tenth of wear.

    It is what each failed life had left, less what was forecast for it without them. Both are in typical lives.
    """
    failed = [history for history in histories if history.life is not None][:_MOST_LIVES]
    if len(failed) < 2 or np.mean([len(history.level_moves) for history in failed]) < _ROUTINE:
        return None
    worn, added = np.array([each for history in failed for each in _added(forecaster, history)]).T
    distances = (np.clip(worn, 0.0, 1.0) - _WORN[:, None]) ** 2
    weights = np.exp(-(distances - distances.min(axis=1, keepdims=True)) / (2 * _NEAR**2))
    weights /= weights.sum(axis=1, keepdims=True)
    mean = weights @ added
    variance = np.maximum(weights @ added**2 - mean**2, 0.0) * (len(failed) + 1) / (len(failed) - 1)
    return np.array([mean, np.sqrt(variance)]) / forecaster.prior.typical_life


def _added(forecaster: Forecaster, history: History) -> list[tuple[float, float]]:
    recorder, pairs = forecaster.recorder, []
    for rows in np.unique(np.linspace(1, len(history.ages), _AGES).astype(int)).tolist():
        state, added = recorder.record(history, rows), 0.0
        if rows <= max(history.level_moves, default=0):
            foreseen = forecaster.rul(forecaster.unit(state), np.array([0.5])).item()
            added = (history.life or 0.0) - state.age - foreseen
        pairs.append((forecaster.worn(recorder.level(state)[0]), added))
    return pairs


def with_washes(quantiles: Array, washes: Array, worn: float, life: float) -> Array:
    """The quantiles of the RUL at `LEVELS`, with the life that washes add to a unit so `worn`."""
    mean, spread = (life * float(np.interp(worn, _WORN, row)) for row in washes)
    median = quantiles[len(quantiles) // 2]
    widened = median + mean + np.sign(NORMAL_SCORES) * np.hypot(quantiles - median, spread * NORMAL_SCORES)
    # Washes that fail to come can't shorten a life; only drops can.
    bounded: Array = np.maximum(widened, np.maximum(quantiles + 2 * min(mean, 0.0), quantiles / 4))
    return bounded
