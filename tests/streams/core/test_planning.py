"""Costs, the `remove` alert and due dates, through the step."""

import re
from datetime import date, timedelta

import numpy as np
import pytest

from prognostics.errors import InputError
from prognostics.simulation.scenarios import simulate
from streams.core.config import parse_config
from streams.records.dates import iso_date
from tests.streams.core import test_machines
from tests.streams.core.test_window import shuffled_in_blocks
from tests.streams.fleets import dated, edited, fitted, margins, of_type, reading, resumed, run, stored_after

COSTS = {"failure": 10_000, "removal": 1000, "lead": 10}


def orders(events):
    return [alert for alert in of_type(events, "alert") if alert["rule"] == "remove"]


def test_the_order_comes_once_in_time_and_gives_its_reason():
    fleet = edited(fitted("steady"), costs=COSTS)
    for log in simulate("steady", units=6, seed=1).logs:
        (order,) = orders(run(fleet, map(reading, log.cycles.tolist(), log.values[:, 0].tolist())))
        assert 10 < log.cycles[-1] - order["cycle"] < 35
        cost, gain = re.search(r"cost of (\S+), to gain [\d.]+ cycles? worth (\S+)\. ", order["summary"]).groups()
        assert float(cost.replace(",", "")) >= float(gain) > 1000 / 300


def test_dearer_failures_longer_leads_and_sparser_readings_bring_the_order_forward():
    def ordered_at(every=1, **costs):
        return orders(run(edited(fitted("steady"), costs=COSTS | costs), margins(count=1000)[::every]))[0]["cycle"]

    assert max(ordered_at(failure=1e7), ordered_at(lead=30), ordered_at(every=20)) < ordered_at()


def test_a_wash_takes_the_order_back_and_so_does_removing_the_costs():
    noise, fleet = np.random.default_rng(0).normal(0, 2, 400), edited(fitted(), costs=COSTS)
    sawtooth = [reading(cycle, 60 - 0.2 * cycle + 20 * (cycle >= 290) + noise[cycle]) for cycle in range(400)]
    assert [order["state"] for order in orders(run(fleet, sawtooth))] == ["firing", "resolved", "firing"]
    (order,) = orders(resumed(fitted(), stored_after(fleet, sawtooth[:-2]), sawtooth[-2:]))
    assert order["state"] == "resolved"


def test_a_rule_of_the_users_own_called_remove_goes_on_as_it_was():
    own, readings = [{"name": "remove", "within": 60, "severity": "critical"}], margins(count=1000)
    (order,) = orders(run(edited(fitted(), alerts=own), readings))
    assert orders(run(edited(fitted(), alerts=own, costs=COSTS), readings)) == [order]


def test_a_component_has_costs_of_its_own():
    fleet = edited(test_machines.machines(), components={"hpt": {"costs": COSTS}})
    events = run(fleet, test_machines.messages(count=250))
    assert {order["component"] for order in orders(events)} == {"hpt"}
    parts = of_type(events, "rul")[-1]["components"]
    assert ("planning" in parts["hpc"], parts["hpt"]["planning"]["rul"][5]) == (False, parts["hpt"]["rul"]["p50"])
    both = edited(fleet, costs=COSTS, components={"hpt": {"costs": {"lead": 3}}})
    assert [own.economics.costs.lead for own in both.components.values()] == [10, 3]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"costs": COSTS | {"failure": -1}}, "costs.failure is -1, but can't be negative"),
        ({"costs": {"failure": 5}}, "costs.removal is missing"),
        ({"costs": {}}, "costs.failure is missing"),
        ({"costs": COSTS | {"removal": 0}}, "costs.removal is 0"),
        ({"costs": COSTS | {"failure": 1000}}, "no removal would pay"),
        ({"costs": COSTS | {"visit": 2000}}, "only a part of a removal"),
        ({"costs": COSTS, "horizon": 10}, "beyond the horizon of 10"),
        ({"components": {"hpt": {"costs": {"lead": 1}}}}, "components.hpt.costs.failure is missing"),
        ({"cycles_per_day": 0}, "cycles_per_day"),
        ({"counts": "<b>"}, "counts"),
    ],
)
def test_settings_that_cannot_be_right_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        parse_config(settings)


def timed(days):
    return [own | {"time": iso_date(20_000 + day)} for own, day in zip(margins(), days, strict=False)]


def due_after(event, day, pace):
    when = {name: day + event["rul"][name] / pace for name in ("p05", "p50", "p95")}
    return {name: str(date(1970, 1, 1) + timedelta(int(20_000 + days))) for name, days in when.items()}


@pytest.mark.parametrize("block", [1, 40])
def test_due_dates_follow_the_units_recent_pace_in_any_order(block):
    days = np.cumsum([1.0] * 100 + [0.25] * 100)
    days[175] = -9000  # A mistyped year, on a reading whose date is kept.
    event = of_type(run(fitted(), shuffled_in_blocks(timed(days), block, 0)), "rul")[-1]
    assert (event["cycles_per_day"], event["due"]) == (4, due_after(event, days[-1], 4))


def test_the_fleets_default_serves_until_a_unit_has_flown_for_a_week():
    fleet, sent = edited(fitted(), cycles_per_day=5, counts="flights"), timed(np.arange(20) / 2)
    first, *_, last = of_type(run(fleet, sent), "rul")
    assert (first["due"], first["counts"], last["cycles_per_day"]) == (due_after(first, 0, 5), "flights", 2)
    assert resumed(fleet, stored_after(fleet, sent[:-1]), sent[-1:]) == [last]


def test_a_clock_of_dates_counts_days():
    event = of_type(run(dated(fitted()), test_machines.by_date(margins(count=5))), "rul")[-1]
    assert (event["counts"], event["due"]) == ("days", due_after(event, 5, 1))


@pytest.mark.parametrize("time", [None, "leg 4", 17, "2026-01-01"])
def test_without_dates_that_advance_events_gain_nothing(time):
    events = run(fitted(), [own | {"time": time} for own in margins(count=5)])
    assert [event.keys() & {"due", "cycles_per_day", "planning", "counts"} for event in events] == [set()] * 5
