import itertools
import json
import re
from threading import Event

import pytest

from streams.cli.demo.traffic import Traffic
from streams.offline.replay import Replay
from tests.cli import rulstream


@pytest.mark.kafka
def test_once_prints_a_summary_that_kafka_does_not_change(empty_site):
    def summary(*options):
        text = rulstream("demo", "--once", "--units", 4, "--scenario", "mixed", *options).stdout
        return re.search(r"gave [\d,]+ forecasts", text)[0], text[text.index("Unreported change") :]

    in_process = summary()
    assert re.search(r"Wash +[1-8] +[1-8]", in_process[1])
    # The second run finds the first one's units and events in the topics.
    assert summary(*empty_site.options) == summary(*empty_site.options) == in_process


def test_the_default_is_whole_engines():
    text = rulstream("demo", "--once", "--units", 4).stdout
    assert "for each of hpc and hpt" in text
    assert re.search(r"plan-shop-visit +4 of 4", text)


def test_an_engine_is_followed_by_another_with_no_dead_letter():
    traffic = Traffic("engines", units=1, seed=0, speed=1e6)
    driver = Replay([traffic.fit(None)])
    events = [event for payload in itertools.islice(traffic.endless(Event()), 700) for event in driver.feed(payload)]
    assert {"hpt", "hpc"} <= {event.component for event in events if getattr(event, "failed", None)}
    assert "retire" in [getattr(event, "action", None) for event in events]
    assert not [event for event in events if hasattr(event, "reason")]


def test_once_with_raw_sensors():
    text = rulstream("demo", "--once", "--units", 3, "--scenario", "curved").stdout
    assert "growth model" in text
    assert re.search(r"plan-shop-visit +3 of 3", text)


def test_the_endless_fleet_is_overhauled_and_renewed_with_no_dead_letter():
    traffic = Traffic("steady", units=1, seed=0, speed=1e6)
    driver = Replay([traffic.fit(None)])
    events = [event for payload in itertools.islice(traffic.endless(Event()), 4000) for event in driver.feed(payload)]
    lives = [life for life, _ in itertools.groupby(event.life for event in events if hasattr(event, "life"))]
    assert lives[:11] == [*range(1, 11), 1]
    assert not [event for event in events if hasattr(event, "reason")]


def test_units_start_at_all_stages_of_life():
    starts = itertools.islice(Traffic("steady", units=20, seed=0, speed=1).endless(Event()), 20)
    ages = sorted(json.loads(payload)[-1]["cycle"] for payload in starts)
    assert ages[0] < 50 < 250 < ages[-1]


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["demo", "--scenario", "mixd"], "Did you mean 'mixed'?"),
        (["demo", "--publish-only"], "needs --brokers"),
        (["demo", "--token", "short"], "16 characters"),
        (["dashboard", "--token", "short"], "16 characters"),
    ],
)
def test_a_mistake_gets_its_cure(arguments, cure):
    assert cure in rulstream(*arguments, code=2).stderr
