"""A step in a covariate switches a unit to the fast-wear prior, through the whole engine."""

import numpy as np
import pytest

from prognostics.simulation.scenarios import simulate
from streams.core.events import RulEvent
from streams.offline.replay import Replay
from streams.offline.simulated import fit_simulated, simulated_payloads
from tests.streams.fleets import edited

LIVE = simulate("covariate-step", units=16, seed=1)
OFF = {"enabled": False}


def errors(fleet):
    """The mean error of the median: over the 50 flights after a fault, and over lives with no fault."""
    driver, truths = Replay([fleet], frozen=True), {truth.unit: truth for truth in LIVE.truth}
    events = [event for payload in simulated_payloads(LIVE, "trent") for event in driver.feed(payload)]
    faulty, sound = [], []
    for event in (event for event in events if isinstance(event, RulEvent)):
        truth = truths[event.unit]
        error = abs(event.rul.p50 - (truth.failure - event.cycle))
        if not truth.changes:
            sound.append(error)
        elif 0 <= event.cycle - truth.changes[0][0] < 50:
            faulty.append(error)
    return np.mean(faulty), np.mean(sound)


@pytest.mark.parametrize("history_has_faults", [True, False])
def test_detection_halves_the_error_after_a_fault_and_costs_sound_units_nothing(history_has_faults):
    history = simulate("covariate-step", units=30)
    if not history_has_faults:
        history.logs[:] = [log for log, truth in zip(history.logs, history.truth, strict=True) if not truth.changes]
    fleet = fit_simulated(history, "trent", model="linear")
    faulty, sound = errors(fleet)
    for unaided in (edited(fleet, detection=OFF), fit_simulated(history, "trent", model="linear", detection=OFF)):
        faulty_unaided, sound_unaided = errors(unaided)
        assert faulty <= faulty_unaided / 2
        assert sound <= 1.01 * sound_unaided
