"""Logs made to order, and a detector run along them as the engine runs it."""

import numpy as np

from prognostics.changepoint.detector import LOOKBACK, Detection
from prognostics.history import Log
from prognostics.preparation.lives import prepare
from prognostics.signals.channels import Channels

CYCLES = np.arange(1.0, 201)
MARGIN = 60 - 0.3 * CYCLES
"""Reaches 0 at the last cycle."""


def logs_of(path, units=10, noise=1.0, seed=0, cycles=CYCLES, **fields):
    rng = np.random.default_rng(seed)
    return [
        Log(f"E{unit}", cycles, rng.normal(path, noise).reshape(len(cycles), -1), **fields) for unit in range(units)
    ]


def prepared(logs, threshold=0.0, health=1, conditions=0, covariates=0, **settings):
    channels = Channels(*([role] * count for role, count in (("h", health), ("c", conditions), ("v", covariates))))
    defaults = {"direction": None, "detection": Detection(), "estimate": None, "takes_loads": False}
    return prepare(logs, channels, threshold=threshold, **(defaults | settings))


def watch(detector, cycles, values):
    """Each change as (first row after it, kind, channel), and each row's doubt."""
    values, changes, doubts = values.reshape(len(cycles), -1), [], []
    for end in range(1, len(cycles) + 1):
        start = max(end - LOOKBACK, 0)
        since = max(changes[-1][0] - start, 0) if changes else 0
        verdict = detector.check(cycles[start:end], values[start:end], since)
        assert np.isfinite(verdict.surprise)
        doubts.append(verdict.doubt)
        if change := verdict.change:
            assert change.row > since
            changes.append((start + change.row, change.kind, change.channel))
    return changes, np.array(doubts)
