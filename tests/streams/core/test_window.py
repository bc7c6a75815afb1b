"""Late, repeated, corrected, wild and mistyped readings."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.storage import dump_state
from streams.offline.replay import Replay
from tests.streams.fleets import (
    edited,
    feed,
    fitted,
    last_forecast,
    margins,
    notice,
    of_type,
    reading,
    run,
    vibrations,
)

MODELS = ["linear", "growth"]


def shuffled_in_blocks(messages, block, seed):
    rng = np.random.default_rng(seed)
    starts = range(0, len(messages), block)
    return [messages[start + at] for start in starts for at in rng.permutation(len(messages[start : start + block]))]


def test_each_reading_gives_one_ordered_forecast_with_its_own_id():
    fleet, readings = fitted(), margins()
    events = of_type(run(fleet, readings), "rul")
    assert [event["cycle"] for event in events] == [message["cycle"] for message in readings]
    assert len({event["id"] for event in events}) == len(readings)
    for event in events:
        quantiles = [event["rul"][name] for name in ("p05", "p25", "p50", "p75", "p95")]
        assert quantiles == sorted(quantiles)
        assert 0 <= min(event["rul"].values()) <= max(event["rul"].values()) <= fleet.horizon


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=5)
@given(block=st.sampled_from([2, 9, 30, 64]), seed=st.integers(0, 1000))
def test_order_within_the_window_does_not_matter_across_a_wash(model, block, seed):
    fleet, readings = fitted(model=model), margins(moves=[(70, 15.0), (150, 12.0)])
    in_order = run(fleet, readings)
    shuffled = run(fleet, shuffled_in_blocks(readings, block, seed))
    assert len(of_type(in_order, "change")) == 2
    assert not of_type(shuffled, "dead_letter")
    assert last_forecast(shuffled) == last_forecast(in_order)


@pytest.mark.parametrize("lead", [-60, -10, 10, 60, 1000])
def test_it_does_not_matter_whether_sensors_or_covariates_run_ahead(lead):
    fleet, sensors, covariates = fitted(), margins(moves=[(60, 15.0)]), vibrations(step_at=120)

    def merged(lead):
        return sorted(sensors[:-1] + covariates, key=lambda m: m["cycle"] - lead * ("vibration" in m["values"]))

    level, skewed = (run(fleet, [*merged(each), sensors[-1]]) for each in (0, lead))
    assert last_forecast(level)["regime"] == "fast"
    assert last_forecast(skewed) == last_forecast(level)
    assert sorted(change["kind"] for change in of_type(skewed, "change")) == ["covariate", "maintenance"]


def test_covariates_that_lag_by_more_than_the_window_still_reconfigure():
    sensors = margins(count=200)
    events = run(fitted(), [*sensors[:-1], *vibrations(step_at=50), sensors[-1]])
    assert last_forecast(events)["regime"] == "fast"


def test_a_late_reading_gives_a_forecast_about_the_newest_cycle():
    readings = margins(count=40)
    assert run(fitted(), [*readings[:20], *readings[21:], readings[20]])[-1]["cycle"] == readings[-1]["cycle"]


def test_a_repeat_changes_nothing_and_says_nothing():
    driver, messages = Replay([fitted()]), [*margins(count=50), *vibrations(count=50), notice(30)]
    feed(driver, messages)
    stored = dump_state(driver.states["trent/E1"])
    assert feed(driver, messages) == []
    assert dump_state(driver.states["trent/E1"]) == stored


def test_a_correction_ends_as_if_the_reading_had_been_right_and_has_a_new_id():
    readings = margins(count=50)
    wrong = reading(readings[40]["cycle"], readings[40]["values"]["tgt_margin"] + 2)
    events = run(fitted(), [*readings[:40], wrong, *readings[41:], readings[40], wrong, readings[40]])
    assert last_forecast(events) == last_forecast(run(fitted(), readings))
    assert len({event["id"] for event in events}) == len(events) == 53


def test_the_window_has_the_stated_size():
    fleet, readings = edited(fitted(), window=10), margins(count=40)
    just_in, just_out = ([*readings[:at], *readings[at + 1 :], readings[at]] for at in (30, 29))
    assert run(fleet, just_in)[-1]["type"] == "rul"
    letter = run(fleet, just_out)[-1]
    assert (letter["reason"], json.loads(letter["payload"])) == ("too_late", readings[29])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("at", [0, 5, 100])
@pytest.mark.parametrize("wild", [9999.0, -1e300])
def test_one_wild_value_does_not_move_the_forecast(model, at, wild):
    fleet, readings = fitted(model=model), margins(count=110)
    events = run(fleet, [*readings[:at], reading(readings[at]["cycle"], wild), *readings[at + 1 :]])
    without = run(fleet, readings[:at] + readings[at + 1 :])
    assert [event["type"] for event in events] == ["rul"] * 110
    assert last_forecast(events)["rul"] == pytest.approx(last_forecast(without)["rul"], rel=0.01)


def test_null_and_unknown_channels_are_skipped_and_counted():
    driver = Replay([fitted()])
    assert feed(driver, [{"unit": "E1", "cycle": 1, "pilot": "x", "values": {"tgt_margin": None, "oil": "low"}}]) == []
    assert driver.ignored == 2


@pytest.mark.parametrize(("at", "mistyped"), [(50, 5e8), (50, 260), (0, 5e8)])
def test_a_mistyped_cycle_does_not_lock_the_unit_out(at, mistyped):
    readings = margins(count=80)
    events = run(fitted(), [*readings[:at], reading(mistyped, 50.0), *readings[at:]])
    (letter,) = of_type(events, "dead_letter")
    assert (letter["reason"], json.loads(letter["payload"])["cycle"]) == ("cycle_jump", mistyped)
    assert last_forecast(events) == last_forecast(run(fitted(), readings))


def test_a_long_gap_is_believed_once_the_next_reading_follows_it():
    events = run(fitted(), [*margins(count=20), reading(9000, 50.0), reading(9001, 50.0), reading(9002, 50.0)])
    assert [letter["cycle"] for letter in of_type(events, "dead_letter")] == [9000]
    assert last_forecast(events)["cycle"] == 9002


def test_an_array_gives_the_events_of_its_readings():
    readings = margins(moves=[(70, 15.0)])
    assert run(fitted(), [readings[:100], readings[100:]]) == run(fitted(), readings)


def test_the_state_stops_growing_below_eight_kilobytes():
    driver, noise = Replay([fitted()], frozen=True), np.random.default_rng(0).normal(size=(3000, 2))
    usual = vibrations()[0]["values"]["vibration"]
    sizes = []
    for cycle, (one, other) in enumerate(noise.tolist(), 1):
        values = {"tgt_margin": 60 - 0.2 * (cycle % 100) + one, "vibration": usual + other / 100}
        feed(driver, [{"unit": "E1", "cycle": cycle, "values": values}])
        sizes.append(len(dump_state(driver.states["trent/E1"])))
    assert max(sizes) <= 8000
