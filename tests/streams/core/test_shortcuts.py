"""The one compiled look that passes most readings must change nothing."""

import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.changepoint.detector import Detector
from prognostics.history import Visit
from prognostics.signals.sensors.check import SensorCheck
from prognostics.simulation.scenarios import simulate
from prognostics.simulation.sensor_faults import SENSOR_FAULTS, spoiled
from streams.core.events import encode_event
from streams.core.step import step
from streams.core.storage import dump_state
from streams.offline.replay import log_messages
from tests.streams.fleets import fitted


def troubled(scenario):
    """A unit for each fault of a sensor, with some wild and missing values, and work that is only reported."""
    live, rng = simulate(scenario, units=len(SENSOR_FAULTS), seed=5), np.random.default_rng(0)
    for log, fault in zip(live.logs, SENSOR_FAULTS, strict=True):
        column = int(rng.integers(log.values.shape[1]))
        values = spoiled(log.values, column, len(log.cycles) * 3 // 4, fault, np.diff(log.values[:, column]).std(), rng)
        values = values * rng.choice([1.0, 1.2, 1e3, np.nan], values.shape, p=[0.994, 0.002, 0.002, 0.002])
        yield replace(log, values=values, maintenance=(Visit(50.0, "wash"), Visit(90.0, "overhaul"))), live.channels


def record(fleet, scenario):
    steps = []
    for log, names in troubled(scenario):
        state = None
        for message in log_messages(log, names, fleet):
            outcome = step(state, message, fleet)
            state = outcome.state
            steps.append(
                (encode_event(outcome.events), outcome.results, outcome.surprises, state and dump_state(state))
            )
    return steps


@pytest.mark.parametrize("scenario", ["mixed", "curved"])
def test_events_and_states_are_the_same_without_the_shortcuts(monkeypatch, scenario):
    fleet = fitted(scenario)
    quick = record(fleet, scenario)
    monkeypatch.setattr(Detector, "surprise_if_plain", lambda *_: None)
    monkeypatch.setattr(SensorCheck, "passes_newest", lambda *_: False)
    assert record(fleet, scenario) == quick
    assert any(b"sensor-fault" in events for events, *_ in quick)
    assert any("wild" in results for _, results, *_ in quick)
