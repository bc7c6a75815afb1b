"""What the engine does about maintenance and faults."""

import json

import pytest

from streams.core.messages import decode
from streams.offline.replay import Replay
from tests.streams.fleets import (
    feed,
    fitted,
    last_forecast,
    margins,
    notice,
    of_type,
    reading,
    resumed,
    run,
    stored_after,
    vibrations,
)

pytestmark = pytest.mark.parametrize("model", ["linear", "growth"])


def test_an_unreported_wash_is_dated_and_lengthens_the_life(model):
    washed, unwashed = (run(fitted(model=model), margins(moves=moves)) for moves in ([(150, 15.0)], []))
    (change,) = of_type(washed, "change")
    expected = {"kind": "maintenance", "source": "detected", "channel": "tgt_margin", "action": "reset"}
    assert change.items() >= {**expected, "changed_at": 150}.items()
    assert last_forecast(washed)["life"] == 1
    assert last_forecast(washed)["health"] == pytest.approx(last_forecast(unwashed)["health"] + 15, abs=1.5)
    assert last_forecast(washed)["rul"]["p50"] > last_forecast(unwashed)["rul"]["p50"] + 30


@pytest.mark.parametrize("arrives_after", [0, 148, 151, 160, 195])
def test_a_reported_wash_counts_once_whenever_it_arrives(model, arrives_after):
    fleet, readings = fitted(model=model), margins(moves=[(150, 15.0)])
    on_time = run(fleet, [*readings[:149], notice(150), *readings[149:]])
    events = run(fleet, [*readings[:arrives_after], notice(150), *readings[arrives_after:]])
    assert len(of_type(events, "change")) == 1
    assert last_forecast(events) == last_forecast(on_time)


def test_a_report_dated_a_little_after_the_detected_wash_is_the_same_wash(model):
    fleet, readings = fitted(model=model), margins(moves=[(150, 15.0)])
    events = run(fleet, [*readings[:170], notice(158), *readings[170:]])
    assert len(of_type(events, "change")) == 1
    assert last_forecast(events) == last_forecast(run(fleet, readings))


def test_two_recoveries_close_together_are_two_changes(model):
    events = run(fitted(model=model), margins(moves=[(150, 15.0), (160, 15.0)]))
    assert [change["changed_at"] for change in of_type(events, "change")] == [150, 160]


def test_an_overhaul_starts_a_new_life_like_a_new_unit(model):
    fleet, young = fitted(model=model), margins(count=40, seed=8)
    second_life = [reading(message["cycle"] + 200, message["values"]["tgt_margin"]) for message in young]
    events = run(fleet, [*margins(count=199), notice(200, "overhaul"), *second_life])
    (change,) = of_type(events, "change")
    assert (change["source"], change["maintenance"], last_forecast(events)["life"]) == ("reported", "overhaul", 2)
    assert last_forecast(events)["rul"] == pytest.approx(last_forecast(run(fleet, young))["rul"], rel=0.01)


def test_a_drop_shortens_the_life_and_raises_an_alert_until_a_wash(model):
    fleet, readings = fitted(model=model), margins(moves=[(100, -15.0), (130, 15.0)], count=150)
    events = run(fleet, readings)
    assert [change["kind"] for change in of_type(events, "change")] == ["drop", "maintenance"]
    alerts = [alert["state"] for alert in of_type(events, "alert") if alert["rule"] == "sudden-drop"]
    assert alerts == ["firing", "resolved"]
    medians = {event["cycle"]: event["rul"]["p50"] for event in of_type(events, "rul")}
    assert medians[120] < medians[99] - 21 - 30


def test_a_covariate_step_reconfigures_to_fast_wear(model):
    fleet, readings = fitted(model=model), margins(count=110)
    events = run(fleet, [*vibrations(step_at=100, count=110), *readings])
    (change,) = of_type(events, "change")
    assert change.items() >= {"kind": "covariate", "action": "reconfigure", "changed_at": 100}.items()
    assert last_forecast(events)["regime"] == "fast"
    assert last_forecast(events)["rul"]["p50"] < last_forecast(run(fleet, readings))["rul"]["p50"]


def test_a_covariate_that_steps_at_reported_maintenance_is_no_fault(model):
    events = run(fitted(model=model), [notice(100), *vibrations(step_at=100), *margins(moves=[(100, 10.0)])])
    assert [change["kind"] for change in of_type(events, "change")] == ["maintenance"]
    assert last_forecast(events)["regime"] == "normal"


@pytest.mark.parametrize("maintenance", ["overhaul", "retired"])
def test_a_shop_visit_resolves_alerts_and_only_retirement_forgets_the_unit(model, maintenance):
    driver, readings = Replay([fitted(model=model)]), margins(count=1000)
    assert [alert["state"] for alert in of_type(feed(driver, readings), "alert")] == ["firing"]
    last = notice(readings[-1]["cycle"] + 1, maintenance)
    assert [alert["state"] for alert in of_type(feed(driver, [last]), "alert")] == ["resolved"]
    assert driver.states["trent/E1"].vacant == (maintenance == "retired")
    assert feed(driver, [last]) == []


@pytest.mark.parametrize("maintenance", ["overhaul", "retired", "wash"])
def test_a_notice_with_a_mistyped_cycle_is_refused_and_resolves_nothing(model, maintenance):
    driver, readings = Replay([fitted(model=model)]), margins(count=1000)
    feed(driver, readings)
    (letter,) = feed(driver, [notice(10 * readings[-1]["cycle"], maintenance)])
    assert letter["reason"] == "cycle_jump"
    assert list(driver.states["trent/E1"].firing) == ["plan-shop-visit"]


def test_notices_may_run_many_lives_ahead_of_their_readings(model):
    overhauls = [notice(250 * life, "overhaul") for life in range(1, 9)]
    assert not of_type(run(fitted(model=model), [*margins(count=5), *overhauls]), "dead_letter")


def test_a_name_that_is_used_again_after_retirement_repeats_no_id_or_summary(model):
    fleet, life = fitted(model=model), [*margins(count=1000), notice(0, "retired")]
    first = run(fleet, life)
    later = resumed(fleet, stored_after(fleet, life), life * 2)
    assert len({event["id"] for event in first + later}) == 3 * len(first)
    driver = Replay([fleet], frozen=True)
    summaries = [driver.apply(decode(json.dumps(life).encode(), "", driver.fleets)).summaries for _ in range(2)]
    assert len({own[-1].key for own in summaries}) == 2


@pytest.mark.parametrize("maintenance", ["wash", "overhaul"])
def test_a_covariate_step_at_maintenance_is_no_fault_however_late_it_comes(model, maintenance):
    fleet, readings = fitted(model=model), margins(moves=[(40, 10.0)], count=230)
    in_order = run(fleet, [notice(40, maintenance), *vibrations(step_at=42), *readings])
    late = run(fleet, [notice(40, maintenance), *readings[:-1], *vibrations(step_at=42), readings[-1]])
    assert last_forecast(late) == last_forecast(in_order)
    assert "covariate" not in [change["kind"] for change in of_type(late, "change")]
