"""A fault that only the whole life shows, through rewinds and restarts."""

import random
from functools import cache

import pytest

from prognostics.simulation.scenarios import simulate
from streams.offline.simulated import fit_simulated
from tests.streams.fleets import edited, last_forecast, notice, of_type, reading, resumed, run, stored_after

ONSET = 400
LOG = simulate("steady", units=1, seed=3, life=1200).logs[0]
READINGS = [
    reading(int(cycle), margin - 0.1 * max(cycle - ONSET, 0))
    for cycle, margin in zip(LOG.cycles[:600], LOG.values[:600, 0], strict=True)
]


@cache
def long_lived(model="linear", seed=0):
    return fit_simulated(simulate("steady", units=8, seed=seed, life=1200), "trent", model=model)


def test_it_is_told_once_and_shortens_the_forecast():
    events, unaided = run(long_lived(), READINGS), run(edited(long_lived(), detection={"enabled": False}), READINGS)
    (change,) = of_type(events, "change")
    assert (change["kind"], change["action"], change["channel"]) == ("slope", "reconfigure", "tgt_margin")
    assert change["changed_at"] == pytest.approx(ONSET, abs=25)
    assert last_forecast(events)["regime"] == "fast"
    assert last_forecast(events)["rul"]["p95"] < last_forecast(unaided)["rul"]["p05"]


def test_shuffled_readings_end_in_the_same_forecast_with_one_event():
    shuffled, rng = READINGS[:ONSET], random.Random(0)
    for start in range(ONSET, len(READINGS), 40):
        shuffled += rng.sample(READINGS[start : start + 40], 40)
    events = run(long_lived(), shuffled)
    assert last_forecast(events) == last_forecast(run(long_lived(), READINGS))
    assert [change["kind"] for change in of_type(events, "change")] == ["slope"]


@pytest.mark.parametrize("stop", [ONSET + 30, 590])
def test_a_restart_changes_nothing(stop):
    after = resumed(long_lived(), stored_after(long_lived(), READINGS[:stop]), READINGS[stop:])
    assert after == run(long_lived(), READINGS)[-len(after) :]


def test_another_model_takes_the_fault_over():
    refitted = long_lived("bayes-conjugate")
    stored = stored_after(long_lived("age"), READINGS[:-1])
    events, whole = resumed(refitted, stored, READINGS[-1:]), last_forecast(run(refitted, READINGS))
    assert (last_forecast(events)["regime"], of_type(events, "change")) == ("fast", [])
    assert last_forecast(events)["rul"]["p50"] == pytest.approx(whole["rul"]["p50"], rel=0.15)


def test_the_next_life_is_watched_afresh():
    again = [message | {"cycle": message["cycle"] + 600} for message in READINGS]
    events = run(long_lived(), [*READINGS, notice(601, "overhaul"), *again])
    assert [change["kind"] for change in of_type(events, "change")] == ["slope", "maintenance", "slope"]
