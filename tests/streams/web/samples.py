"""Events with chosen figures."""

import time

from streams.core.events import AlertEvent, ChangeEvent, ComponentForecast, RulEvent, RulFigures, encode_event
from streams.web.board import Board
from tests.events import checked

HOSTILE = ["<script>alert(1)</script>", "<img src=x onerror=alert(1)>", "=1+1", 'a"b,c\\d', "../#?&%2F ü"]


def forecast(unit="E1", cycle=10, *, left=100.0, risk=0.0, fleet="trent", life=1, regime="normal", rule="plan"):
    rul = RulFigures(left, left, 0.7 * left, 0.9 * left, left, 1.1 * left, 1.3 * left)
    event = RulEvent(
        1, f"{unit}/{cycle}", fleet, unit, cycle, life, "linear", regime, 1, left / 5, rul, {rule: risk}, 1000.0, 0.0
    )
    event.measured = left / 5 + 1
    return _valid(event)


def machine(unit="E1", cycle=10, **left):
    """A unit whose components have these lives left."""
    event, parts = forecast(unit, cycle, left=min(left.values())), {name: forecast(left=left[name]) for name in left}
    event.limited_by = min(left, key=left.get)
    event.components = {
        name: ComponentForecast(1, own.health, own.rul, own.risk, "linear", "normal", 0.0, own.measured)
        for name, own in parts.items()
    }
    return _valid(event)


def alert(unit="E1", cycle=10, state="firing", *, fleet="trent", rule="plan", severity="warning"):
    return _valid(AlertEvent(1, "id", fleet, unit, cycle, rule, state, severity, 0.5, f"{unit} is at risk."))


def maintenance(kind, unit="E1", cycle=10, *, fleet="trent"):
    action = "retire" if kind == "retired" else "reset"
    return _valid(ChangeEvent(1, "id", fleet, unit, cycle, "maintenance", "reported", None, cycle, action, kind))


def drop(unit="E1", cycle=10, *, fleet="trent", channel="tgt_margin"):
    return _valid(ChangeEvent(1, "id", fleet, unit, cycle, "drop", "detected", channel, cycle, "reset"))


def live_board(*events, **options):
    board = Board(**options)
    board.report("live")
    for event in events:
        board.add(event, time.time())
    return board


def _valid(event):
    checked(encode_event(event))
    return event
