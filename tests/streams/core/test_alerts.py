from itertools import pairwise

import numpy as np
import pytest

from prognostics.simulation.scenarios import simulate
from streams.offline.replay import Replay
from tests.streams.fleets import edited, feed, fitted, margins, of_type, reading, run

RULE = {"name": "soon", "within": 60, "probability": 0.3, "severity": "critical"}


def test_a_rule_fires_at_the_first_forecast_that_meets_it():
    events = run(edited(fitted(), alerts=[RULE]), margins(count=1000))
    (alert,) = of_type(events, "alert")
    first = next(event for event in of_type(events, "rul") if event["risk"]["soon"] >= 0.3)
    assert (alert["cycle"], alert["risk"], alert["severity"]) == (first["cycle"], first["risk"]["soon"], "critical")


def test_noise_that_crosses_the_rule_again_and_again_gives_one_alert():
    fleet, crossings = edited(fitted("high-noise"), alerts=[RULE | {"within": 200}]), []
    for log in simulate("high-noise", units=8, seed=1).logs:
        events = run(fleet, map(reading, log.cycles.tolist(), log.values[:, 0].tolist()))
        above = [event["risk"]["soon"] >= 0.3 for event in of_type(events, "rul")]
        crossings.append(sum(one != other for one, other in pairwise(above)))
        assert [alert["state"] for alert in of_type(events, "alert")] == ["firing"]
    assert max(crossings) > 1


@pytest.mark.parametrize("horizon", [1000, 70])
def test_a_wash_resolves_the_alert_and_wear_fires_it_again(horizon):
    noise = np.random.default_rng(0).normal(0, 2, 400)
    sawtooth = [reading(cycle, 60 - 0.2 * cycle + 20 * (cycle >= 270) + noise[cycle]) for cycle in range(400)]
    events = run(edited(fitted(), alerts=[RULE], horizon=horizon), sawtooth)
    assert [alert["state"] for alert in of_type(events, "alert")] == ["firing", "resolved", "firing"]


@pytest.mark.parametrize("rules", [[], [{"name": "other", "within": 1, "probability": 1.0}]])
def test_a_removed_rule_is_resolved(rules):
    driver, readings = Replay([edited(fitted(), alerts=[RULE])], frozen=True), margins(count=1000)
    feed(driver, readings[:-20])
    driver.fleets["trent"] = edited(fitted(), alerts=rules)
    (alert,) = of_type(feed(driver, readings[-20:-18]), "alert")
    assert (alert["rule"], alert["state"], alert["severity"]) == ("soon", "resolved", "critical")
