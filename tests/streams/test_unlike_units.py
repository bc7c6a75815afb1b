"""Fleets under several stresses, or with a run-in, from a table to their events."""

import json
import re

import numpy as np
import pytest

from prognostics.history import Log
from prognostics.signals.run_in import find_run_in
from streams import api
from streams.offline.replay import Replay

THRESHOLD = {"threshold": 80.0, "direction": "down"}


def cells(lives, seed=0, **attributes):
    """Capacity that wanders from 100 down past 80, read every second cycle."""
    rng, cycles = np.random.default_rng(seed), [np.arange(2.0, life + 4, 2) for life in lives]
    paths = [
        100 - 20 * at / life + rng.normal(0, 0.03, len(at)).cumsum() for at, life in zip(cycles, lives, strict=True)
    ]
    columns = {"unit": [f"c{unit}" for unit in range(len(lives))], **attributes}
    table = {name: np.repeat(values, [len(at) for at in cycles]) for name, values in columns.items()}
    return table | {"cycle": np.concatenate(cycles), "capacity": np.concatenate(paths)}


def medians(events):
    return {event["cycle"]: event["rul"]["p50"] for event in events if event["type"] == "rul"}


@pytest.fixture(scope="module")
def stressed():
    celsius = np.repeat([60, 45, 35], [3, 5, 8])
    lives = np.repeat([20, 140, 320], [3, 5, 8]) * np.random.default_rng(1).lognormal(0, 0.15, 16)
    return cells(lives, celsius=celsius)


@pytest.fixture(scope="module")
def fleet(stressed):
    return api.fit(stressed, model="growth", failure=THRESHOLD)


def test_an_attribute_is_found_and_tells_from_the_first_reading(fleet):
    assert fleet.prior.channels.attributes == ["celsius"]
    assert medians(api.replay(cells([18], celsius=[60]), fleet))[2] == pytest.approx(16, abs=5)


def test_a_fast_unit_is_believed_without_its_attribute(fleet):
    with pytest.warns(UserWarning, match="celsius"):
        assert medians(api.replay(cells([18]), fleet))[6] == pytest.approx(12, abs=3)


def test_an_attribute_that_comes_after_the_window_still_counts(fleet):
    table = cells([400], seed=2)

    def last_median(told_at):
        driver = Replay([fleet], frozen=True)
        for cycle, capacity in zip(table["cycle"][:160].tolist(), table["capacity"].tolist(), strict=False):
            values = {"capacity": capacity} | ({"celsius": 35} if cycle == told_at else {})
            events = driver.feed(json.dumps({"unit": "a", "cycle": cycle, "values": values}).encode())
        assert len(next(iter(driver.states.values())).trail)
        return events[0].rul.p50, events[0].rul.p95, events[0].note

    assert last_median(320)[:2] == pytest.approx(last_median(2)[:2], rel=1e-6)
    assert "celsius" in last_median(None)[2]


def test_fit_prints_the_error_that_the_backtest_finds(stressed):
    fleet = api.fit(stressed, model="linear", failure=THRESHOLD)
    printed = float(re.search(r"off by ([\d.]+)%", " ".join(fleet.prior.notes))[1]) / 100
    found = api.backtest(stressed, model="linear", failure=THRESHOLD)["relative_error"]
    assert printed == pytest.approx(found, rel=1 / 3)


def test_check_ups_are_left_out_of_the_history_and_of_live_units():
    def checked_up(table):
        return table | {"capacity": table["capacity"] * np.where(table["cycle"] <= 12, 3, 1)}

    lives = np.linspace(300, 400, 5)
    fleet = api.fit(checked_up(cells(lives)), model="linear", failure=THRESHOLD)
    assert fleet.prior.run_in == 12
    events = list(api.replay(checked_up(cells([350], seed=3)), fleet))
    assert not [event for event in events if event["type"] == "change" or event.get("rule") == "sensor-fault"]
    assert [medians(events)[cycle] for cycle in (6, 200)] == pytest.approx([344, 150], rel=0.1)


@pytest.mark.parametrize("path", [np.sqrt, np.square, lambda spent: spent * 7 % 1, np.zeros_like])
def test_ordinary_wear_is_no_run_in(path):
    rng, cycles = np.random.default_rng(0), np.arange(1.0, 301)
    logs = [Log(str(unit), cycles, rng.normal(path(cycles / 300), 0.01)[:, None]) for unit in range(6)]
    assert find_run_in(logs, 1) is None


def test_a_record_too_short_for_a_median_sets_the_horizon():
    rng, failed = np.random.default_rng(0), np.arange(100) < 3
    table = {
        "unit": np.repeat([f"d{unit}" for unit in range(100)], 30),
        "cycle": (rng.integers(500, 530, 100)[:, None] + np.arange(30)).ravel(),
        "reading": rng.normal(size=3000),
        "failed": np.outer(failed, np.arange(30) == 29).ravel().astype(int),
    }
    event = next(api.replay({"unit": ["d"], "cycle": [510], "reading": [0.0]}, api.fit(table, model="age")))
    assert event["rul"]["p50"] <= event["horizon"] == pytest.approx(58, abs=2)
