"""Learning how much a fault speeds up wear."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from prognostics.history import History
from prognostics.models.growth.forecast import Forecaster
from prognostics.models.growth.prior import Acceleration

_LEAST_FACTOR = 1.3  # A smaller change of rate is part of the usual scatter.
_LEAST_SPREAD = 0.15  # A few faults that were alike don't show that all will be.


def before_fault(history: History) -> History:
    """The life as censored where its fast wear begins."""
    if history.fast_from is None:
        return history
    rows = history.fast_from
    moves = tuple(row for row in history.level_moves if row < rows)
    return History(history.unit, history.ages[:rows], history.health[:rows], None, level_moves=moves)


def learn_fast_wear(forecaster: Forecaster, faulted: Sequence[History]) -> Acceleration | None:
    """Compare what was left of each life at its fault with what was foreseen. The default counts as one life."""
    log_factors, foreseen_spreads = np.array([_log_factor(forecaster, history) for history in faulted]).T
    default = Acceleration()
    mean = (log_factors.sum() + default.log_factor) / (len(faulted) + 1)
    if mean < math.log(_LEAST_FACTOR):
        return None
    unexplained = max(np.sum((log_factors - mean) ** 2 - foreseen_spreads**2), 0.0)
    spread = math.sqrt((unexplained + default.spread**2) / (len(faulted) + 1))
    return Acceleration(float(mean), max(spread, _LEAST_SPREAD))


def _log_factor(forecaster: Forecaster, history: History) -> tuple[float, float]:
    recorder = forecaster.recorder
    fault = forecaster.fault(recorder.record(history, history.fast_from or 0))
    unit = forecaster.unit(replace(recorder.record(history, len(history.ages)), fault=fault))
    life = history.life or unit.age + forecaster.rul(unit, np.array([0.5])).item()
    return math.log(forecaster.left_at_fault(unit, fault) / max(life - fault.age, 1e-3 * life)), fault.spread
