"""Components, declared lives, dates and snapshots, through `fit` and the step."""

import json
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.errors import InputError
from prognostics.history import Log, Visit
from prognostics.simulation.scenarios import simulate
from streams.core.config import parse_config
from streams.core.events import ChangeEvent
from streams.core.messages import decode
from streams.offline.backtest.run import backtest
from streams.offline.fitting import fit_fleet, prepare_fleet
from streams.offline.machines import prepare_machine
from streams.offline.replay import Replay
from streams.offline.simulated import fit_simulated, simulated_payloads
from streams.records.dates import iso_date
from tests.streams.core.test_window import shuffled_in_blocks
from tests.streams.fleets import (
    by_date,
    dated,
    edited,
    feed,
    fitted,
    last_forecast,
    margins,
    of_type,
    resumed,
    run,
    stored_after,
)

NAMES = ["a", "b", "c", "d"]
SIGNATURES = {"hpt": np.array([30.0, 20, -10, 0]), "hpc": np.array([10.0, -15, 5, 25])}
LIVES = {"hpt": 120, "hpc": 200}
CYCLES = np.arange(1.0, 561)
CONFIG = parse_config({"name": "trent", "model": "linear", "channels": {"health": NAMES}})


def machine(seed):
    """Each repair leaves a tenth of a life's wear behind, and each unit's sensors have offsets of their own."""
    rng = np.random.default_rng(seed)
    values, visits = rng.normal(rng.normal(0, 8, 4), 1, (len(CYCLES), 4)), []
    for name, signature in SIGNATURES.items():
        worn, rate, left = np.empty(len(CYCLES)), rng.lognormal(0, 0.2) / LIVES[name], 0.0
        level = 0.0
        for row, cycle in enumerate(CYCLES.tolist()):
            worn[row] = level = level + rate
            if level >= 1:
                visits.append(Visit(cycle, "overhaul", name, True))
                level = left = min(left + 0.1, 0.4)
        values += np.outer(worn, signature)
    return Log(f"E{seed}", CYCLES, values, tuple(sorted(visits)), declared=True)


HISTORY, LIVE = [machine(seed) for seed in range(10)], machine(21)


@cache
def machines():
    return fit_fleet(HISTORY, NAMES, CONFIG)


def messages(log=LIVE, *, logged=True, count=None):
    sent = [
        {"unit": "E1", "cycle": cycle, "values": dict(zip(NAMES, row, strict=True))}
        for cycle, row in zip(log.cycles.tolist(), log.values.tolist(), strict=True)
    ][:count]
    told = [failure(visit.cycle, visit.component) for visit in log.maintenance if logged and visit.cycle <= len(sent)]
    return sorted(sent + told, key=lambda message: message["cycle"])


def failure(cycle, component, failed=True):
    return {"unit": "E1", "cycle": cycle, "maintenance": "overhaul", "component": component, "failed": failed}


def test_each_components_lives_are_those_of_the_logs():
    for name, part in prepare_machine(HISTORY, NAMES, CONFIG).parts.items():
        ends = [[0, *(visit.cycle for visit in log.maintenance if visit.component == name)] for log in HISTORY]
        lives = [history.life for history in part.prepared.histories]
        assert [life for life in lives if life] == np.concatenate([np.diff(own) for own in ends]).tolist()
        assert lives.count(None) <= len(HISTORY)


def test_each_component_beats_age_alone_on_held_out_units():
    result = backtest(HISTORY, NAMES, CONFIG, folds=2)
    for own in result.components.values():
        model, age = own.models
        assert model.relative_error < 0.4 * age.relative_error
        assert model.alerts[0].missed_failures == 0
    assert sorted(result.summary()["components"]) == ["hpc", "hpt"]


def test_one_event_a_reading_tells_of_each_component_and_of_the_first_failure():
    events = run(machines(), messages())
    forecasts = of_type(events, "rul")
    assert [event["cycle"] for event in forecasts] == CYCLES.tolist()
    assert len({event["id"] for event in events}) == len(events)
    for event in forecasts:
        parts = event["components"].values()
        assert event["rul"]["p50"] <= min(part["rul"]["p50"] for part in parts) + 1e-9
        limiting, risks = event["components"][event["limited_by"]], [part["risk"]["plan-shop-visit"] for part in parts]
        if max(risks) < 0.1:
            assert limiting["rul"]["p50"] == min(part["rul"]["p50"] for part in parts)
        else:
            assert limiting["risk"]["plan-shop-visit"] == max(risks)
        surviving = np.prod([1 - risk for risk in risks])
        assert event["risk"]["plan-shop-visit"] == pytest.approx(1 - surviving)
    for visit in LIVE.maintenance:
        assert forecasts[int(visit.cycle) - 1]["components"][visit.component]["rul"]["p50"] < 12
    for name in SIGNATURES:
        failures = [visit.cycle for visit in LIVE.maintenance if visit.component == name]
        changes = [event for event in of_type(events, "change") if event["component"] == name]
        assert [(event["changed_at"], event["failed"]) for event in changes] == [(cycle, True) for cycle in failures]
        alerts = [event for event in of_type(events, "alert") if event["component"] == name]
        assert [alert["cycle"] for alert in alerts if alert["state"] == "resolved"] == failures
        assert next(iter(alerts[0]["evidence"])) == NAMES[np.abs(SIGNATURES[name]).argmax()]
        assert forecasts[-1]["components"][name]["life"] == len(failures) + 1


def test_an_unreported_recovery_is_put_down_to_its_component():
    changes = of_type(run(machines(), messages(logged=False)), "change")
    found = sorted((change["changed_at"] - 1, change["maintenance"], change["component"]) for change in changes)
    assert found == [visit[:3] for visit in LIVE.maintenance]


def test_order_within_the_window_does_not_matter_with_components():
    sent = messages(count=300)
    in_order, shuffled = (
        of_type(run(machines(), own), "rul")[-1] for own in (sent, [*shuffled_in_blocks(sent[:-1], 40, 0), sent[-1]])
    )
    assert shuffled["components"] == in_order["components"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_failure_and_its_replacement_are_one_event(order):
    sent = messages(logged=False, count=60)
    both = [failure(50, "hpt"), failure(50, "hpt", failed=False)][::order]
    events = run(machines(), [*sent[:50], *both, *sent[50:]])
    assert len(of_type(events, "change")) <= 2
    assert [change["source"] for change in of_type(events, "change")].count("reported") == 1
    assert last_forecast(events) == last_forecast(run(machines(), [*sent[:50], failure(50, "hpt"), *sent[50:]]))


@pytest.mark.parametrize("failed", [True, False])
def test_live_learning_tells_failures_from_removals(failed):
    driver, sent = Replay([machines()]), messages(logged=False, count=60)
    array = json.dumps([*sent[:50], failure(50.5, "hpt", failed), *sent[50:]]).encode()
    summaries = driver.apply(decode(array, "", driver.fleets)).summaries
    last = {summary.key: summary.finished for summary in summaries}
    assert (last["trent/hpt/E1/1"], last["trent/hpc/E1/1"]) == (failed, False)


def test_each_component_learns_live():
    driver = Replay([machines()])
    feed(driver, messages(count=200))
    assert all(own.prior_version > 1 for own in driver.fleets["trent"].components.values())


def test_a_faulty_sensor_is_no_components_renewal():
    values = LIVE.values.copy()
    values[40:, 1] = -9999
    events = run(machines(), messages(replace(LIVE, values=values)))
    assert {change["source"] for change in of_type(events, "change")} == {"reported"}
    assert [alert["rule"] for alert in of_type(events, "alert")].count("sensor-fault") == 1
    forecasts = of_type(events, "rul")
    assert all(
        forecasts[int(own.cycle) - 1]["components"][own.component]["rul"]["p50"] < 20 for own in LIVE.maintenance
    )


def test_a_dead_sensor_is_impossible_where_every_unit_still_flies_and_the_logs_hold_the_failures():
    flying = prepare_machine([replace(log, censored=True) for log in HISTORY], NAMES, CONFIG)
    assert flying.whole.health_detector.limits == machines().prior.health_detector.limits


def test_the_echo_of_work_on_one_component_is_no_fast_wear_of_another():
    fleet = fit_simulated(simulate("engines", units=12, life=100), "trent", model="linear")
    live, driver = simulate("engines", units=25, life=100, seed=10), Replay([fleet], frozen=True)
    events = [event for payload in simulated_payloads(live, "trent") for event in driver.feed(payload)]
    changes = [event for event in events if type(event) is ChangeEvent]
    repairs, faults = [own for own in changes if own.failed], [own for own in changes if own.kind == "slope"]
    assert len(repairs) > 20
    assert not [own for own in faults for work in repairs if own.unit == work.unit and 0 < own.cycle - work.cycle < 12]
    assert not [note for note in fleet.prior.notes if "sudden drops" in note]


def test_components_carry_across_a_restart_and_a_new_fit():
    sent = messages()
    stored, whole = stored_after(machines(), sent[:330]), run(machines(), sent)
    later = resumed(machines(), stored, sent[330:])
    assert later == whole[-len(later) :]
    refitted = of_type(resumed(fit_fleet(HISTORY[:8], NAMES, CONFIG), stored, sent[330:]), "rul")[-1]["components"]
    for name, own in of_type(whole, "rul")[-1]["components"].items():
        assert refitted[name]["life"] == own["life"]
        assert refitted[name]["rul"]["p50"] == pytest.approx(own["rul"]["p50"], abs=8)


def test_a_unit_gains_components_at_a_new_fit_and_loses_them_again():
    plain = fit_fleet(
        [replace(log, maintenance=(), declared=False) for log in HISTORY], NAMES, replace(CONFIG, model="age")
    )
    sent, alarming = messages(logged=False, count=90), {"alerts": [{"within": 400.0}], "horizon": 2000.0}
    plain, parted = edited(plain, **alarming), edited(machines(), **alarming)
    for before, after, resolved in ((plain, parted, [None]), (parted, plain, ["hpc", "hpt"])):
        before = edited(before, alerts=[{"within": 1000.0}])
        alerts = of_type(resumed(after, stored_after(before, sent[:80]), sent[80:]), "alert")
        assert [alert.get("component") for alert in alerts if alert["state"] == "resolved"] == resolved


def test_a_component_may_name_its_own_channel_model_and_threshold():
    logs = [replace(log, values=log.values - log.values[:3].mean(axis=0)) for log in HISTORY]
    components = {"hpc": {"channels": ["D"], "threshold": 25.0, "model": "growth"}}
    fleet = fit_fleet(
        logs, NAMES, parse_config({"model": "linear", "channels": {"health": NAMES}, "components": components})
    )
    parts = of_type(run(fleet, messages(count=5)), "rul")[-1]["components"]
    assert (parts["hpc"]["model"], parts["hpc"]["failure_level"], parts["hpt"]["model"]) == ("growth", 25, "linear")
    assert parts["hpc"]["measured"] == LIVE.values[4, 3]


def test_a_part_that_never_failed_gets_no_forecast_and_an_unknown_one_is_a_dead_letter():
    logs = [
        replace(log, maintenance=(*log.maintenance, Visit(77.0, "overhaul", "filter", False))) for log in HISTORY[:5]
    ]
    fleet = fit_fleet(logs, NAMES, CONFIG)
    events = run(fleet, [failure(1, "filter", failed=False), failure(1, "fan"), *messages(count=2)])
    assert "hpc, hpt" in events[0]["detail"]
    assert [sorted(event["components"]) for event in events[1:]] == [["hpc", "hpt"]] * 2


@pytest.mark.parametrize(
    ("settings", "cure"),
    [({"components": {"hp": {}}}, "Did you mean"), ({"failure": {"threshold": 1.0}}, r"\[components.hpc\]")],
)
def test_settings_that_do_not_suit_the_logs_are_refused(settings, cure):
    with pytest.raises(InputError, match=cure):
        fit_fleet(HISTORY, NAMES, parse_config(settings))


def lives_of(paths, **fields):
    rng = np.random.default_rng(0)
    logs = [
        Log(f"u{at}", np.arange(1.0, len(path) + 1), rng.normal(path, 0.4).reshape(len(path), -1), **fields)
        for at, path in enumerate(paths)
    ]
    names = NAMES[: logs[0].values.shape[1]]
    prepared = prepare_fleet(logs, names, parse_config({"channels": {"health": names}}))[1]
    return [history.life for history in prepared.histories], prepared.notes


def test_a_recovery_that_leaves_some_wear_untouched_is_no_overhaul():
    ages = [np.arange(life) for life in range(270, 335, 8)]
    lives, _ = lives_of([np.column_stack([age % 100 / 5, age % 100 / 7, 12 * age / len(age)]) for age in ages])
    assert lives == [len(age) for age in ages]


def test_where_failures_are_declared_no_other_is_inferred_and_disagreements_are_listed():
    failures = (
        Visit(50.0, "overhaul", failed=True),
        Visit(100.0, "overhaul", failed=True),
        Visit(175.0, "overhaul", failed=True),
    )
    lives, notes = lives_of([np.arange(190) % 50 / 2] * 3, maintenance=failures, declared=True)
    assert lives == [50, 50, None, 24, None] * 3
    assert "no log has one: u0 at 151, u1 at 151, u2 at 151." in " ".join(notes)
    assert "no renewal after it: u0 at 175" in " ".join(notes)


def test_a_failure_before_its_lifes_first_reading_is_counted():
    failures = tuple(Visit(cycle, "overhaul", failed=True) for cycle in (50.0, 60.0, 100.0))
    path = np.r_[np.arange(50), np.full(10, np.nan), np.arange(40)] / 2
    lives, notes = lives_of([path] * 3, maintenance=failures, declared=True)
    assert len(lives) == 6
    assert "Further lives that failed before they had a reading to learn from: 3." in notes


def test_a_log_that_begins_before_the_readings_gives_the_age_when_first_seen():
    visits = (
        Visit(10.0, "overhaul", failed=False),
        Visit(40.0, "overhaul", failed=False),
        Visit(200.0, "overhaul", failed=True),
    )
    log = Log(
        "u", np.arange(100.0, 201), np.random.default_rng(0).normal(np.arange(101.0))[:, None], visits, declared=True
    )
    (life,) = prepare_fleet([log], ["a"], parse_config({}))[1].histories
    assert (life.entry, life.life) == (60, 160)


@pytest.mark.parametrize("block", [1, 30])
def test_dates_alone_give_the_forecast_of_their_days_in_any_order(block):
    counted = [message | {"cycle": message["cycle"] - 1} for message in margins(moves=[(70, 15.0)], count=150)]
    events = run(dated(fitted()), shuffled_in_blocks(by_date(counted), block, 0))
    assert last_forecast(events)["rul"] == pytest.approx(last_forecast(run(fitted(), counted))["rul"], rel=1e-6)
    assert of_type(events, "rul")[-1]["time"] == iso_date(20_149)
    assert all(event["time"].endswith("T00:00:00Z") for event in events)


def test_a_dated_life_goes_on_from_file_to_file_and_from_its_entry_into_service():
    fleet, sent = dated(fitted()), by_date(margins(count=80))
    entered = {"unit": "E1", "attributes": {}, "time": iso_date(20_000)}
    events = resumed(fleet, stored_after(fleet, [entered, *sent[20:50]]), sent[50:])
    assert last_forecast(events) == last_forecast(run(fitted(), margins(count=80)[20:]))
    assert last_forecast(run(fleet, [*sent[20:50], entered, *sent[50:]]))["rul"] == pytest.approx(
        last_forecast(events)["rul"]
    )


@pytest.mark.parametrize(
    ("time", "reason"),
    [("noon", "invalid"), (None, "invalid"), ("1924-01-01", "too_late"), ("2124-01-01", "cycle_jump")],
)
def test_a_date_that_cannot_be_right_is_a_dead_letter(time, reason):
    sent = by_date(margins(count=30))
    events = run(dated(fitted()), [*sent[:20], sent[0] | {"time": time}, *sent[20:]])
    assert [letter["reason"] for letter in of_type(events, "dead_letter")] == [reason]
    assert last_forecast(events) == last_forecast(run(dated(fitted()), sent))


PHASES = {"takeoff": (1000.0, 900.0, -0.05), "climb": (20_000.0, 800.0, -0.01), "cruise": (35_000.0, 650.0, 0.004)}


def with_snapshots(seed):
    """Each phase has its own level, and its own effect of altitude."""
    rng, life = np.random.default_rng(seed), 90 + 3 * seed
    rows = [
        (cycle, phase, level + slope * off + 40 * cycle / life + rng.normal(), altitude + off)
        for cycle in range(1, life + 1)
        for phase, (altitude, level, slope) in PHASES.items()
        if rng.random() > 0.1
        for off in [rng.normal(0, 400)]
    ]
    cycles, phases, *values = zip(*rows, strict=True)
    return Log(f"E{seed}", np.array(cycles, float), np.column_stack(values), snapshots=phases)


def test_snapshots_are_each_corrected_and_pooled_in_any_order():
    fleet = fit_fleet(
        [with_snapshots(seed) for seed in range(8)], ["egt", "altitude"], parse_config({"model": "linear"})
    )
    log = with_snapshots(9)
    sent = [
        {"unit": "E1", "cycle": cycle, "snapshot": phase, "values": {"egt": egt, "altitude": altitude}}
        for cycle, phase, (egt, altitude) in zip(log.cycles.tolist(), log.snapshots, log.values.tolist(), strict=True)
    ][:240]
    events = run(fleet, sent)
    assert [event["type"] for event in events] == ["rul"] * len(sent)
    pooled = {event["cycle"]: event["measured"] for event in events}
    assert np.std([level - 40 * cycle / 117 for cycle, level in pooled.items()]) < 0.75  # One snapshot's noise is 1.
    assert events[-1]["cycle"] + events[-1]["rul"]["p50"] == pytest.approx(117, abs=4)
    assert last_forecast(run(fleet, shuffled_in_blocks(sent, 50, 0))) == last_forecast(events)
    assert "one of" in run(fleet, [sent[0] | {"snapshot": "taxi"}])[0]["detail"]
