"""Logs made to order, and a detector run along them as the engine runs it."""

import numpy as np

from prognostics.changepoint.detector import Detection
from prognostics.history import Log
from prognostics.signals.channels import Channels
from streams.offline.preparation import prepare

CYCLES = np.arange(1.0, 201)
MARGIN = 60 - 0.3 * CYCLES
"""Reaches 0 at the last cycle."""


def logs_of(path, units=10, noise=1.0, seed=0, cycles=CYCLES, **fields):
    rng = np.random.default_rng(seed)
    return [
        Log(f"E{unit}", cycles, rng.normal(path, noise).reshape(len(cycles), -1), **fields) for unit in range(units)
    ]


def prepared(logs, threshold=0.0, health=1, conditions=0, covariates=0, **settings):
    counts = {"h": health, "c": conditions, "v": covariates}
    channels = Channels(*([role * (number + 1) for number in range(count)] for role, count in counts.items()))
    defaults = {"direction": None, "detection": Detection(), "estimate": None, "takes_loads": False}
    return prepare(logs, channels, threshold=threshold, **(defaults | settings))


def watch(detector, cycles, values):
    """Each change as (first row after it, kind, channel), and each row's screen."""
    values = values.reshape(len(cycles), -1)
    verdicts = list(detector.watch(cycles, values, 0, [], range(values.shape[1])))
    marks = [verdict.mark for verdict in verdicts]
    changes = [(int(cycles.searchsorted(mark.cycle)), mark.kind, mark.channel) for mark in marks if mark]
    assert all(np.isfinite(verdict.surprise) for verdict in verdicts)
    assert np.all(np.diff([0, *(row for row, _, _ in changes)]) > 0)
    return changes, np.array([verdict.screen for verdict in verdicts])
