"""The plan. The names of its fields are the keys of its JSON, and dates are in UTC."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.decisions.costs import Costs
from prognostics.decisions.demand import in_service, renewals
from prognostics.decisions.scheduling import LATER, schedule
from prognostics.distribution import LEVELS, MIDDLE
from prognostics.errors import InputError
from prognostics.models.age import AgeAlone
from streams.core.events import Due
from streams.offline.planning.parts import Part, Request, UnitForecast, parts_of
from streams.records.dates import calendar_date
from streams.records.names import natural

_MONDAY = 4  # The first of 1970, in days.
_REPORTED = LEVELS.searchsorted([0.05, 0.5, 0.95])
# Once a part is this sure to have failed, every week costs the same. It then gets no slot but the first that it could
# have, and a share `_TIE` of a removal tips it into that one if it is free.
_SURE, _TIE = 0.999, 1e-4
_WORTH_TELLING = 0.001  # Of the plan's saving, which its forecasts know far less closely.
_LATE = 0.5  # The risk from which a slot more likely than not comes too late.


class Removal(msgspec.Struct):
    """One part that is due within the plan, or that is taken early with another of its unit.

    `week` counts from 1, and is None for a part that does not fit. `risk` is that of failure before its `date`, or
    else before the plan's end. `best_week` is the one it would get from an idle shop, were it alone, and `due` is
    when it is forecast to fail. A slot is `late` if the part will probably fail first.
    """

    unit: str
    component: str | None
    status: Literal["planned", "late", "no slot"]
    week: int | None
    date: str | None
    best_week: int | None
    risk: float
    expected_cost: float
    due: Due


class Week(msgspec.Struct):
    """`wanted` counts the units for which this is the best week."""

    start: str
    slots: int
    taken: int
    wanted: int


class Demand(msgspec.Struct):
    """The parts that come off in a month, if each does when it is due, with a 90% interval.

    `planned` counts the plan's own removals, which slots and shared visits move. The first month begins with the plan.
    """

    month: str
    component: str | None
    mean: float
    p05: int
    p95: int
    planned: int


class Plan(msgspec.Struct):
    """`costs` go by component, and `expected_cost` and `expected_failures` are those of all the `removals`."""

    fleet: str
    start: str
    units: int
    counts: str
    costs: dict[str, Costs]
    expected_cost: float
    expected_failures: float
    removals: list[Removal]
    weeks: list[Week]
    demand: list[Demand]
    notes: list[str]


def make_plan(units: Sequence[UnitForecast], request: Request, today: float) -> Plan:
    """Each part's next removal, for the units of one fleet. `today` is in days from 1970."""
    notes: list[str] = []
    parts, start = parts_of(units, request, today, notes)
    parts.sort(key=lambda part: natural(part.unit))
    edges: Array = np.arange(request.weeks + 1, dtype=np.float64) * 7 - (start - _MONDAY) % 7
    slots = np.array(request.slots + request.slots[-1:] * request.weeks)[: request.weeks]
    _check_spans(parts, edges[-1], request.weeks)
    removals, gap = _removals(parts, start, edges, slots)
    if gap > _WORTH_TELLING:
        notes.append(f"The best plan may save up to {gap:.2%} more than this one.")
    if short := sum(_says_too_little(part, edges[-1]) for part in parts):
        notes.append(
            f"Warning: {short:,} forecasts reach their horizon before the plan ends, so later weeks lack some."
        )

    taken = Counter(week for _, week in {(own.unit, own.week) for own in removals})
    wanted = Counter(week for _, week in {(own.unit, own.best_week) for own in removals})
    weeks = [
        Week(calendar_date(round(start + edge)), count, taken[week], wanted[week])
        for week, (edge, count) in enumerate(zip(edges.tolist(), slots.tolist(), strict=False), 1)
    ]
    costs = {part.component: part.economics.costs for part in parts}
    visits = taken.total() - taken[None]
    shared = max(own.visit for own in costs.values()) * (sum(own.week is not None for own in removals) - visits)
    return Plan(
        fleet=units[0].forecast.fleet,
        start=calendar_date(start),
        units=len(units),
        counts=units[0].forecast.counts or "cycles",
        costs=costs,
        expected_cost=sum(own.expected_cost for own in removals) - shared,
        expected_failures=sum(own.risk for own in removals),
        removals=removals,
        weeks=weeks,
        demand=[month for name in costs for month in _demand(name, parts, removals, start, edges[-1])],
        notes=notes,
    )


def _says_too_little(part: Part, end: float) -> bool:
    horizon = part.economics.horizon
    return bool(part.left[MIDDLE] >= horizon and part.day + horizon / part.pace < end)


def _check_spans(parts: list[Part], end: float, weeks: int) -> None:
    if all(part.economics.costs.lead / part.pace >= end for part in parts):
        raise InputError(f"No removal can be made within {weeks} weeks, since the lead is longer. Plan more weeks.")
    if brief := next((part for part in parts if part.new_life[MIDDLE] < part.pace), None):
        raise InputError(
            f"At {brief.pace:g} cycles a day, a new part of {brief.unit} lasts under a day: too short to plan. "
            "Check its dates, and the cycles a day."
        )


def _removals(parts: list[Part], start: float, edges: Array, slots: Array) -> tuple[list[Removal], float]:
    days, savings, risks = (np.array(column) for column in zip(*(_choices(part, edges) for part in parts), strict=True))
    numbers = np.unique([part.unit for part in parts], return_inverse=True)[1]
    found = schedule(savings, numbers, slots.astype(np.intp), max(part.economics.costs.visit for part in parts))
    removals = []
    for row, (part, week) in enumerate(zip(parts, found.weeks.tolist(), strict=True)):
        best = int(savings[row].argmax()) + 1 if savings[row].max() > 0 else None
        if week != LATER or best:
            planned, risk = week != LATER, risks.item(row, week)
            removal = Removal(
                unit=part.unit,
                component=part.component or None,
                status=("late" if risk >= _LATE else "planned") if planned else "no slot",
                week=week + 1 if planned else None,
                date=calendar_date(start + days.item(row, week) + 1e-6) if planned else None,
                best_week=best,
                risk=risk,
                expected_cost=part.economics.costs.removal + part.economics.loss * risk,
                due=Due(*map(calendar_date, (start + part.day + part.left[_REPORTED] / part.pace).tolist())),
            )
            removals.append(removal)
    removals.sort(key=lambda own: (own.status == "planned", own.week or 0, "" if own.week else own.due.p50))
    return removals, found.gap


def _choices(part: Part, edges: Array) -> tuple[Array, Array, Array]:
    """For each week: the first day on which the part could come off, and what that saves over the best time after
    the plan. Then the risk until each of those days, and until the plan's end."""
    days = np.maximum(edges, part.economics.costs.lead / part.pace)
    cycles = np.maximum(days - part.day, 0) * part.pace
    net, risks = part.economics.net(part.left, np.concatenate([cycles, np.maximum(part.left, cycles[-1])]))
    weeks = len(edges) - 1
    possible = days[:-1] < edges[1:]
    savings, first = np.where(possible, net[weeks:].min() - net[:weeks], -np.inf), possible.argmax()
    savings[first] += _TIE * part.economics.costs.removal * risks[first]
    savings[(risks[:weeks] > _SURE) & (np.arange(weeks) > first)] = -np.inf
    # Beyond its horizon a forecast says nothing, either for a removal or against.
    savings[cycles[:-1] >= part.economics.horizon] = -np.inf
    return days, savings, risks[: weeks + 1]


def _demand(component: str, parts: list[Part], removals: list[Removal], start: float, end: float) -> list[Demand]:
    own = [part for part in parts if part.component == component]
    first, last = (np.datetime64(calendar_date(day), "M") for day in (start, start + end - 0.5))
    months = np.arange(first, last + 1)
    edges = (months + 1).astype("datetime64[D]").astype(float) - start
    left, days, paces = (np.array([getattr(part, name) for part in own]) for name in ("left", "day", "pace"))
    times = in_service(left, own[0].new_life, own[0].economics, sharpens=own[0].model != AgeAlone.name)
    counts = renewals(*times, days, paces, edges)
    lows, highs = np.quantile(counts, [0.05, 0.95], axis=0, method="inverted_cdf").tolist()
    planned = Counter(each.date[:7] for each in removals if each.date and (each.component or "") == component)
    return [
        Demand(str(month), component or None, mean, low, high, planned[str(month)])
        for month, mean, low, high in zip(months, counts.mean(axis=0).tolist(), lows, highs, strict=True)
    ]
