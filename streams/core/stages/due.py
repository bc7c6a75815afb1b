"""Due dates: a forecast on the calendar, at the unit's own recent cycles a day."""

import math
from itertools import combinations
from statistics import median

from streams.core.costs import MOST
from streams.core.edit import Edit
from streams.core.events import Due, RulEvent, RulFigures
from streams.core.messages import days_in
from streams.records.dates import calendar_date

# A unit keeps the date of its newest reading, and of the first in each of its last few stretches of cycles.
# Which those are does not depend on the order of arrival. Together they span about a default window.
_STRETCHES, _READINGS_IN_A_STRETCH = 4, 16
_WEEK = 7.0  # Days. Work has a weekly rhythm, so a shorter record gives way to the fleet's default.

Dates = list[tuple[float, float]]


def dates(edit: Edit, event: RulEvent) -> None:
    """Note the date of the reading in hand, and give the event its `cycles_per_day` and `due`, where they are known."""
    state, fleet = edit.state, edit.fleet
    if fleet.dated and state.origin is not None:
        pace: float | None = 1.0
        known = [(0.0, state.origin)]
    else:
        known = _with_reading(edit)
        pace = _pace(known, fleet.config.cycles_per_day)
    event.cycles_per_day = pace
    if known and pace:
        cycle, day = known[-1]
        today = day + (state.now.cycle - cycle) / pace
        event.due = _due(event.rul, today, pace)
        for own in event.components.values() if event.components else ():
            own.due = _due(own.rul, today, pace)


def _with_reading(edit: Edit) -> Dates:
    state, fleet = edit.state, edit.fleet
    known = [pair for pair in state.dates or [] if pair[0] <= state.now.cycle]  # A mistyped cycle can be taken back.
    if edit.time is None or (day := days_in(edit.time, fleet)) is None:
        return known
    stretch, newest = _READINGS_IN_A_STRETCH * fleet.prior.spacing, (-math.inf, 0.0)
    firsts: Dates = []
    for pair in sorted([*known, (edit.cycle, day)]):
        if pair[0] > newest[0]:  # Of two dates for one cycle, the earlier holds.
            if not firsts or pair[0] // stretch > newest[0] // stretch:
                firsts.append(pair)
            newest = pair
    state.dates = known = firsts[-_STRETCHES:] + [newest] * (newest is not firsts[-1])
    return known


def _pace(known: Dates, default: float | None) -> float | None:
    """By the Theil-Sen slope, so that one mistyped date does not set it."""
    if len(known) < 2 or (default and len(known) < _STRETCHES and known[-1][1] - known[0][1] < _WEEK):
        return default
    days = median([(late[1] - early[1]) / (late[0] - early[0]) for early, late in combinations(known, 2)])
    return float(f"{1 / days:.6g}") if days > 1 / MOST else default


def _due(rul: RulFigures, today: float, pace: float) -> Due:
    return Due(
        calendar_date(today + rul.p05 / pace),
        calendar_date(today + rul.p50 / pace),
        calendar_date(today + rul.p95 / pace),
    )
