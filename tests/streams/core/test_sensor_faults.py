"""A faulty sensor must never hide a failing engine."""

from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from benchmarks.sensors import Bench
from prognostics.simulation.scenarios import simulate
from prognostics.simulation.sensor_faults import SENSOR_FAULTS, spoiled
from streams.core.fleet import Fleet
from streams.offline.simulated import fit_simulated
from tests.streams.core.test_window import shuffled_in_blocks
from tests.streams.fleets import fitted, last_forecast, margins, notice, of_type, resumed, run, stored_after, vibrations

HISTORY = simulate("curved", units=40, life=200)
NAMES = HISTORY.health + HISTORY.conditions
LIVE = simulate("curved", units=4, seed=1, life=200).logs
NOISES = {"t30": -4.0, "t50": -4.0, "p30": 0.5, "core_speed": 6.0, "fuel_flow": -0.4, "altitude": 3000.0}
ONSET = 70


@cache
def engines(model="growth"):
    return fit_simulated(HISTORY, "trent", model=model)


def messages(values, count=None):
    return [
        {
            "unit": "E1",
            "cycle": row + 1,
            "values": {name: None if np.isnan(x) else x for name, x in zip(NAMES, own, strict=True)},
        }
        for row, own in enumerate(values[:count].tolist())
    ]


def faulty(channel, fault, log=LIVE[0]):
    return spoiled(log.values, NAMES.index(channel), ONSET, fault, NOISES[channel], np.random.default_rng(0))


def changed(edit, log=LIVE[0]):
    values = log.values.copy()
    edit(values[ONSET:])
    return values


def alerts(events, rule="sensor-fault"):
    return [alert for alert in of_type(events, "alert") if alert["rule"] == rule]


def medians(events):
    return np.array([event["rul"]["p50"] for event in of_type(events, "rul")])


@pytest.mark.parametrize("model", ["growth", "linear"])
@pytest.mark.parametrize("fault", SENSOR_FAULTS)
def test_a_faulty_sensor_is_masked_and_told_and_the_unit_is_still_warned(model, fault):
    events = run(engines(model), messages(faulty("t30", fault)))
    (alert,) = alerts(events)
    assert of_type(events, "rul")[-1]["masked"] == list(alert["evidence"]) == ["t30"]
    assert alerts(events, "plan-shop-visit")
    assert not [change for change in of_type(events, "change") if change["kind"] in ("maintenance", "drop")]


@pytest.mark.parametrize("fault", ["stuck", "reads 0", "bias"])
def test_the_forecast_is_as_if_the_sensor_had_been_silent_from_its_onset(fault):
    silent = changed(lambda later: later[:, 0].fill(np.nan))
    spoilt, expected = (last_forecast(run(engines(), messages(own, 150))) for own in (faulty("t30", fault), silent))
    assert spoilt["rul"] == pytest.approx(expected["rul"], rel=1e-9)


def test_one_impossible_value_costs_only_its_own_channel():
    values, blank = LIVE[0].values.copy(), LIVE[0].values.copy()
    values[100, 0], blank[100, 0] = -9999, np.nan
    events = run(engines(), messages(values, 101))
    assert last_forecast(events) == last_forecast(run(engines(), messages(blank, 101)))
    assert not alerts(events)


@pytest.mark.parametrize(
    ("edit", "masked"),
    [
        (lambda later: np.multiply(later[:, 1], 1.02, out=later[:, 1]), ["t50"]),
        (lambda later: np.copyto(later[:, :2], later[:, 1::-1].copy()), ["t30", "t50"]),
    ],
    ids=["rescaled", "swapped"],
)
def test_a_change_of_scale_and_swapped_channels_are_masked(edit, masked):
    events = run(engines(), messages(changed(edit), 150))
    assert sorted(of_type(events, "rul")[-1]["masked"]) == masked
    assert not of_type(events, "change")


@pytest.mark.parametrize("fault", ["stuck", "reads 0", "bias", "noise"])
def test_a_mended_sensor_is_used_again(fault):
    values = faulty("t30", fault)
    values[ONSET + 40 :] = LIVE[0].values[ONSET + 40 :]
    events = run(engines(), messages(values))
    fired, resolved = alerts(events)
    assert (fired["state"], resolved["state"]) == ("firing", "resolved")
    assert ONSET + 40 < resolved["cycle"] <= ONSET + 40 + 36  # 24 readings before correction, and 12 after.
    assert "masked" not in of_type(events, "rul")[-1]


@pytest.mark.parametrize(
    ("shift", "kind"),
    [([-16, -24, 0, 0, -1.6], "maintenance"), ([36, 0, -4, -30, 3.2], "drop")],
    ids=["wash", "new fault"],
)
def test_when_many_channels_move_they_are_believed(shift, kind):
    events = run(engines(), messages(changed(lambda later: np.add(later[:, :5], shift, out=later[:, :5])), 110))
    assert [change["kind"] for change in of_type(events, "change")] == [kind]
    assert not alerts(events)


@pytest.mark.parametrize("fault", ["stuck", "reads 0", "bias", "noise"])
def test_a_bad_altitude_sensor_does_not_silence_the_unit(fault):
    events, sound = (run(engines(), messages(own)) for own in (faulty("altitude", fault), LIVE[0].values))
    assert of_type(events, "rul")[-1]["masked"] == ["altitude"]
    assert medians(events)[-60:] == pytest.approx(medians(sound)[-60:], rel=0.03)


def test_a_lone_health_channel_is_seen_to_stick_although_its_correction_varies():
    logs = [replace(log, values=log.values[:, [1, 6, 7]]) for log in HISTORY.logs]
    fleet = fit_simulated(replace(HISTORY, health=["t50"], logs=logs), "trent", model="age")
    assert of_type(run(fleet, messages(faulty("t50", "stuck"), 100)), "rul")[-1]["masked"] == ["t50"]


def test_a_stuck_vibration_sensor_is_told_and_wear_is_normal_again():
    shaking = vibrations(count=130)
    for message in shaking[99:]:
        message["values"]["vibration"] = 5.0
    both = sorted(shaking + margins(count=130), key=lambda message: message["cycle"])
    events = run(fitted(), both)
    assert list(alerts(events)[0]["evidence"]) == of_type(events, "rul")[-1]["masked"] == ["vibration"]
    assert last_forecast(events) == last_forecast(run(fitted(), margins(count=130)))


def unlearned(fleet):
    return Fleet(fleet.config, replace(fleet.prior, sensors=msgspec.UNSET))


@pytest.mark.parametrize("prepare", [lambda fleet: fleet, unlearned], ids=["learned", "first release"])
@pytest.mark.parametrize("value", [None, -9999.0])
def test_with_its_one_channel_masked_a_unit_runs_on_widens_and_alerts(prepare, value):
    readings = margins(count=1000)
    sound = of_type(run(fitted(), readings), "rul")[-40]["rul"]
    for message in readings[100:]:
        message["values"]["tgt_margin"] = value or readings[99]["values"]["tgt_margin"]
    events = run(prepare(fitted()), readings)
    blind = of_type(events, "rul")[-40]
    assert blind["masked"] == ["tgt_margin"]
    assert blind["rul"]["p95"] - blind["rul"]["p05"] > 1.5 * (sound["p95"] - sound["p05"])
    assert alerts(events, "plan-shop-visit")[0]["cycle"] < readings[-1]["cycle"]


def test_a_fleet_with_no_learned_check_forecasts_sound_units_alike():
    sound = messages(LIVE[1].values)
    before, now = ([event | {"moved": None} for event in run(own, sound)] for own in (unlearned(engines()), engines()))
    assert before == now


@pytest.mark.parametrize("prepare", [lambda fleet: fleet, unlearned], ids=["learned", "first release"])
def test_coarse_channels_are_not_stuck(prepare):
    fleet = simulate("steady", units=14, life=600)
    logs = [replace(log, values=12 * np.round(log.values / 12)) for log in fleet.logs]
    coarse = prepare(fit_simulated(replace(fleet, logs=logs[:10]), "trent", model="age"))
    for log in logs[10:]:
        readings = [
            {"unit": "E1", "cycle": at, "values": {"tgt_margin": x}} for at, x in enumerate(log.values[:, 0].tolist())
        ]
        assert not alerts(run(coarse, readings))


@pytest.mark.parametrize(
    ("channel", "fault"), [("t30", "drift"), ("t50", "bias"), ("p30", "stuck"), ("altitude", "noise")]
)
@settings(max_examples=3)
@given(block=st.sampled_from([5, 30, 64]), seed=st.integers(0, 1000))
def test_order_within_the_window_does_not_matter_across_a_sensor_fault(channel, fault, block, seed):
    values = faulty(channel, fault)
    values[140:] = LIVE[0].values[140:]
    readings = messages(values, 192)
    shuffled = run(engines(), shuffled_in_blocks(readings, block, seed))
    assert last_forecast(shuffled) == last_forecast(run(engines(), readings))


@pytest.mark.parametrize("stop", [75, 160])
def test_a_fault_carries_across_a_restart(stop):
    readings = messages(faulty("t30", "drift"))
    later = resumed(engines(), stored_after(engines(), readings[:stop]), readings[stop:])
    assert later == run(engines(), readings)[-len(later) :]


def test_an_overhaul_gives_the_sensors_a_new_baseline():
    second = LIVE[1].values[:100].copy()
    second[:, 0] += 30
    readings = messages(np.vstack([LIVE[0].values[:150], second]))
    assert not alerts(run(engines(), [*readings[:150], notice(151, "overhaul"), *readings[150:]]))


def test_fit_leaves_out_and_lists_the_faults_of_a_history():
    logs = list(HISTORY.logs)
    for unit, (channel, fault) in enumerate(
        [("t30", "bias"), ("t50", "drift"), ("altitude", "stuck"), ("p30", "reads 0")]
    ):
        logs[unit] = replace(logs[unit], values=faulty(channel, fault, logs[unit]))
    fleet = fit_simulated(replace(HISTORY, logs=logs), "trent", model="growth")
    (listed,) = (note for note in fleet.prior.notes if "faulty sensors" in note)
    named = [entry.split(" (")[0] for entry in listed.split(": ")[1].split("; ")]
    assert sorted(named) == ["altitude of ESN-1003", "p30 of ESN-1004", "t30 of ESN-1001", "t50 of ESN-1002"]
    sound = messages(LIVE[1].values)
    assert medians(run(fleet, sound))[-80:-5] == pytest.approx(medians(run(engines(), sound))[-80:-5], rel=0.1)
    assert alerts(run(fleet, messages(faulty("t30", "bias"))))


def test_an_alert_names_the_channels_that_wore_most_in_their_own_units():
    (alert,) = alerts(run(engines(), messages(LIVE[0].values)), "plan-shop-visit")
    assert len(alert["evidence"]) == 3
    assert 0.4 * 28 < alert["evidence"]["t50"] < 36  # It rises by 28 or 36 in a life.
    (drop,) = alerts(run(fitted(), margins(moves=[(100, -15.0)], count=110)), "sudden-drop")
    assert drop["evidence"] == {"tgt_margin": pytest.approx(-15, abs=4)}


@pytest.mark.parametrize("model", ["growth", "linear"])
def test_readings_of_many_sensors_scatter_about_the_estimate_of_health(model):
    forecasts = of_type(run(engines(model), messages(LIVE[0].values, 100)), "rul")[20:]
    assert np.mean([event["measured"] - event["health"] for event in forecasts]) == pytest.approx(0, abs=0.05)


@pytest.mark.data
def test_a_drifting_sensor_costs_a_turbofan_little(data):
    bench = Bench(data / "cmapss/train_FD001.txt", model="growth")
    clean, drifting = bench.run([]), bench.run(["drift"], rounds=3)  # As in the manual's table.
    assert (clean.flagged, drifting.unwarned, drifting.false_changes) == (0, 0, 0)
    assert drifting.error <= 1.3 * clean.error
    assert drifting.coverage >= clean.coverage - 0.05
