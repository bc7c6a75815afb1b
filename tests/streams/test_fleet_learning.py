"""A live fleet overcomes a wrong prior, through the whole engine."""

from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.simulation.scenarios import simulate
from streams.core.events import RulEvent
from streams.offline.fitting import fit_fleet
from streams.offline.replay import Replay
from streams.offline.simulated import fit_simulated, simulated_config, simulated_payloads

YOUNG = 4


def first_flights(fleet, count):
    return replace(
        fleet, logs=[replace(log, cycles=log.cycles[:count], values=log.values[:count]) for log in fleet.logs]
    )


NEWCOMERS = first_flights(simulate("steady", units=150, seed=2), YOUNG)
IN_SERVICE = first_flights(simulate("steady", units=36, seed=1), 100)


@cache
def fitted(life):
    return fit_simulated(simulate("steady", units=100, life=life), "trent", model="linear")


def estimated(life):
    return fit_fleet([], [], simulated_config(IN_SERVICE, "trent", model="linear", estimate={"life": life}))


def after_service(fleet):
    driver = Replay([fleet])
    for payload in simulated_payloads(IN_SERVICE, "trent"):
        driver.feed(payload)
    return driver.fleets["trent"]


def young_error(fleet):
    driver, failures = Replay([fleet], frozen=True), {truth.unit: truth.failure for truth in NEWCOMERS.truth}
    events = [event for payload in simulated_payloads(NEWCOMERS, "trent") for event in driver.feed(payload)]
    forecasts = [event for event in events if isinstance(event, RulEvent)]
    assert {event.prior_version for event in forecasts} == {fleet.prior_version}
    return np.mean([abs(event.cycle + event.rul.p50 - failures[event.unit]) for event in forecasts])


@pytest.mark.parametrize(("start", "life"), [(fitted, 180.0), (fitted, 420.0), (estimated, 420.0)])
def test_a_prior_wrong_by_two_fifths_is_overcome(start, life):
    right, wrong = young_error(fitted(300.0)), start(life)
    learned = after_service(wrong)
    assert learned.prior_version > wrong.prior_version
    assert young_error(wrong) > 1.5 * right
    assert young_error(learned) <= 1.2 * right


def test_a_failed_refit_leaves_the_prior_and_the_forecasts_go_on(monkeypatch):
    fleet, payloads = fitted(300.0), simulated_payloads(first_flights(IN_SERVICE, 10), "trent")
    monkeypatch.setattr(type(fleet.model), "learn", lambda *_: 1 / 0)
    driver = Replay([fleet])
    assert [event.prior_version for payload in payloads for event in driver.feed(payload)] == [1] * len(payloads)
    assert "ZeroDivisionError" in driver.refit_failure


def test_a_right_prior_stays_right():
    assert young_error(after_service(fitted(300.0))) <= 1.02 * young_error(fitted(300.0))
