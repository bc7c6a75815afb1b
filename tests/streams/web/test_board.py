import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.web import views
from streams.web.board import MAX_LOGGED, Board
from streams.web.track import MAX_POINTS
from tests.streams.web.samples import alert, drop, forecast, live_board, maintenance


def names(board, now=0.0, **query):
    return [row.unit for row in views.rows(board, views.Query(**query), now)[1]]


def cycles(board):
    return views.detail(board, "trent", "E1", 0.0).history["cycle"]


def test_alerts_come_first_then_risk_then_life_left():
    board = live_board(
        forecast("young", left=300.0, risk=1e-4),
        forecast("old", left=80.0, risk=1e-9),
        forecast("risky", left=90.0, risk=0.08),
        forecast("dropped", left=400.0),
        alert("dropped", rule="sudden-drop"),
        forecast("worst", left=5.0, risk=0.99),
        alert("worst"),
    )
    assert names(board) == ["worst", "dropped", "risky", "old", "young"]
    assert names(board, sort="rul") == ["worst", "old", "risky", "young", "dropped"]
    assert names(board, offset=1, limit=2) == ["dropped", "risky"]
    board.add(alert("dropped", state="resolved", rule="sudden-drop"), 0.0)
    assert names(board, show="alerting") == ["worst"]


def test_numbered_units_sort_as_numbers():
    assert names(live_board(*map(forecast, ["10", "9", "100"])), sort="unit") == ["9", "10", "100"]
    assert names(live_board(*map(forecast, ["ESN-10", "ESN-9"])), sort="unit") == ["ESN-9", "ESN-10"]


def test_filters_and_totals():
    board = Board(stale_after=50)
    board.add(forecast("ESN-1", regime="fast"), 100.0)
    board.add(forecast("ESN-2"), 10.0)
    board.add(forecast("ESN-1", fleet="pumps"), 100.0)
    assert names(board, search="sn-2") == names(board, 100.0, show="stale") == ["ESN-2"]
    assert names(board, fleet="pumps") == names(board, show="fast") == ["ESN-1"]
    assert views.status(board, 100.0).fleets == {
        "pumps": {"all": 1, "alerting": 0, "fast": 0, "stale": 0},
        "trent": {"all": 2, "alerting": 0, "fast": 1, "stale": 1},
    }


def test_an_alert_is_listed_even_when_its_forecast_has_left_the_topic():
    board = live_board(alert("E1"), drop("E2"))
    assert names(board) == ["E1"]


def test_a_unit_in_the_shop_is_no_longer_at_risk():
    board = live_board(forecast(left=2.0, risk=1.0), forecast("E2"), maintenance("overhaul", cycle=11))
    assert names(board) == ["E2", "E1"]
    board.add(forecast(cycle=12, life=2, risk=0.5), 0.0)
    assert names(board) == ["E1", "E2"]


def read_side_by_side(topics, order):
    board = Board()
    for topic in order:
        event, at = topics[topic].pop(0)
        board.add(event, at)
    return board


@given(st.permutations("rrccaa"))
def test_a_retired_unit_goes_however_the_topics_interleave(order):
    topics = {
        "r": [(forecast(cycle=9), 1.0), (forecast(cycle=10), 2.0)],
        "c": [(drop(cycle=9), 1.0), (maintenance("retired"), 2.0)],
        "a": [(alert(cycle=9), 1.0), (alert(state="resolved"), 2.0)],
    }
    assert not read_side_by_side(topics, order).units


@given(st.permutations("rrrccaaa"))
def test_a_name_can_return_however_the_topics_interleave(order):
    topics = {
        "r": [(forecast(cycle=9), 1.0), (forecast(cycle=1), 3.0), (forecast(cycle=2), 4.0)],
        "c": [(drop(cycle=9), 1.0), (maintenance("retired"), 2.0)],
        "a": [(alert(cycle=9), 1.0), (alert(state="resolved"), 2.0), (alert(cycle=2), 4.0)],
    }
    unit = views.detail(read_side_by_side(topics, order), "trent", "E1", 5.0)
    assert (unit.history["cycle"], unit.events, unit.firing) == ([1, 2], [alert(cycle=2)], [alert(cycle=2)])


def test_a_revised_or_withdrawn_forecast_is_replaced():
    board = live_board(forecast(cycle=1), forecast(cycle=900), forecast(cycle=2), forecast(cycle=2, left=7.0))
    history = views.detail(board, "trent", "E1", 0.0).history
    assert (history["cycle"], history["p50"]) == ([1, 2], [100, 7])


@pytest.mark.parametrize("spacing", [1, 0.001, 1e9])
def test_a_long_life_is_thinned_evenly(spacing):
    flown = [number * spacing for number in range(5000)]
    kept = cycles(live_board(*(forecast(cycle=cycle) for cycle in flown)))
    assert len(kept) <= MAX_POINTS
    assert (kept[0], kept[-64:]) == (0, flown[-64:])
    assert np.diff(kept).max() < flown[-1] / 20


def test_only_two_lives_are_kept():
    assert cycles(live_board(*(forecast(cycle=cycle, life=1 + cycle // 3) for cycle in range(8)))) == [3, 4, 5, 6, 7]


def test_units_and_their_logs_are_bounded():
    board = live_board(*map(forecast, ["E1", "E2", "E1", "E3"]), max_units=2)
    assert (names(board), board.forgotten) == (["E1", "E3"], 1)
    for cycle in range(100):
        board.add(drop(cycle=cycle), cycle)
    assert [event.cycle for event in views.detail(board, "trent", "E1", 0.0).events] == [*range(100)][-MAX_LOGGED:]
