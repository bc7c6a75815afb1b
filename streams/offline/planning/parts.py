"""What a plan is asked for, and what the events say of each part that it must place."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.decisions.costs import Economics, all_quantiles
from prognostics.distribution import WEIGHTS, RulDistribution
from prognostics.errors import InputError
from streams.core.costs import MOST, CostSettings, complete, overlaid
from streams.core.events import PLANNING_LEVELS, ComponentForecast, RulEvent
from streams.records.cells import CellError
from streams.records.dates import EPOCH_DAYS, as_days, epoch_ticks

MAX_WEEKS = 156
_PLANNING, _REPORTED = np.array(PLANNING_LEVELS), np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_LONG_SILENT = 28  # Days.


class UnitForecast(NamedTuple):
    """A unit's newest forecast. By component, or "" for the unit: where each life began, and those `renewed` since."""

    forecast: RulEvent
    began: Mapping[str, float] = {}
    renewed: Collection[str] = ()


class Request(msgspec.Struct, frozen=True):
    """`slots` go week by week, and the last holds from then on. `start` is in days from 1970.

    `costs` go by component, or "" for any other, and overrule those of the events key by key.
    """

    slots: list[int]
    weeks: int = 26
    start: float | None = None
    costs: dict[str, CostSettings] = {}
    cycles_per_day: float | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.weeks <= MAX_WEEKS:
            raise InputError(f"A plan covers 1 to {MAX_WEEKS} weeks, not {self.weeks}.")
        if not any(self.slots[: self.weeks]):
            raise InputError("With no slots there is nothing to plan. Give the units that the shop can take in a week.")
        if self.cycles_per_day is not None and not 1e-6 <= self.cycles_per_day <= MOST:
            raise InputError(f"The cycles a day must be a positive number, not {self.cycles_per_day:g}.")


class Part(NamedTuple):
    """A unit or component. Its forecast, `left`, was made on the `day`, counted from the plan's start."""

    unit: str
    component: str
    left: Array
    new_life: Array
    economics: Economics
    day: float
    pace: float
    model: str


def slots_in(text: str) -> list[int]:
    """Each week's slots, as the option gives them.

    >>> slots_in("2, 0,3")
    [2, 0, 3]
    """
    counts = [count.strip() for count in text.split(",")]
    if not all(count.isdecimal() and len(count) < 10 for count in counts):
        raise InputError(f"Slots are a whole number such as 2, or one for each week such as 2,0,3, and not {text!r}.")
    return list(map(int, counts))


def parts_of(
    units: Sequence[UnitForecast], request: Request, today: float, notes: list[str]
) -> tuple[list[Part], float]:
    """The parts, and the plan's start: the newest reading's date, or `today` if no reading has one."""
    paces = _paces([unit.forecast for unit in units], request, notes)
    days = [_day_of(unit.forecast) for unit in units]
    dates = [day for day in days if day is not None]
    start = max(dates, default=today) if request.start is None else request.start
    if silent := sum(day < start - _LONG_SILENT for day in dates):
        notes.append(
            f"Warning: {silent:,} units have sent nothing in the {_LONG_SILENT} days before the start, and are taken "
            "to have flown on. Report those that are gone as retired, and look for a mistyped date."
        )
    kinds: defaultdict[str, list[tuple[int, RulEvent | ComponentForecast]]] = defaultdict(list)
    for place, (forecast, *_) in enumerate(units):
        own: RulEvent | ComponentForecast
        for name, own in forecast.components.items() if forecast.components else [("", forecast)]:
            kinds[name].append((place, own))
    parts, unpriced = [], []
    for name, members in sorted(kinds.items()):
        # Costs and a new part's life are the fleet's, and the newest event has the newest word on them.
        newest, known = max(members, key=lambda member: (days[member[0]] or 0.0, member[1].planning is not None))
        given = overlaid(
            known.planning.costs if known.planning else None, request.costs.get(name, request.costs.get(""))
        )
        if given is None:
            unpriced.append(name)
            continue
        lefts = [_left(own, units[place].forecast.horizon) for place, own in members]
        if known.planning:
            new_life = all_quantiles(_PLANNING, np.array(known.planning.new_life))
        else:
            ages = [units[place].forecast.cycle - units[place].began.get(name, 0.0) for place, _ in members]
            lives = np.add(lefts, np.array(ages)[:, None]).ravel()
            new_life = RulDistribution.from_samples(lives, np.tile(WEIGHTS, len(ages))).quantiles
        horizon = units[newest].forecast.horizon
        economics = Economics.of(complete(given, horizon, "The setting "), new_life, horizon)
        for (place, own), left in zip(members, lefts, strict=True):
            unit, day = units[place], days[place]
            own_left = new_life if name in unit.renewed or "" in unit.renewed else left
            since = 0.0 if day is None else day - start
            parts.append(Part(unit.forecast.unit, name, own_left, new_life, economics, since, paces[place], own.model))
    _tell_of_costs(parts, unpriced, kinds, notes)
    return parts, start


def _tell_of_costs(
    parts: list[Part],
    unpriced: list[str],
    kinds: Mapping[str, list[tuple[int, RulEvent | ComponentForecast]]],
    notes: list[str],
) -> None:
    if not parts:
        raise InputError(
            "These forecasts carry no costs. Give the cost of a failure and of a removal, or add [costs] to fleet.toml."
        )
    if unpriced:
        notes.append(f"Warning: the plan leaves out {', '.join(unpriced)}, for which there are no costs.")
    if any(own.planning is None for name in kinds.keys() - unpriced for _, own in kinds[name]):
        notes.append(
            "Forecasts made without [costs] in fleet.toml carry five quantiles, so the smallest risks are "
            "extrapolated, and a new part's life is estimated from the units in service."
        )


def _left(own: RulEvent | ComponentForecast, horizon: float) -> Array:
    rul = own.rul
    values = own.planning.rul if own.planning else [rul.p05, rul.p25, rul.p50, rul.p75, rul.p95]
    return np.minimum(all_quantiles(_PLANNING if own.planning else _REPORTED, np.array(values, float)), horizon)


def _paces(forecasts: list[RulEvent], request: Request, notes: list[str]) -> list[float]:
    known = [own.cycles_per_day for own in forecasts if own.cycles_per_day]
    default = request.cycles_per_day or (1.0 if forecasts[0].counts == "days" else None)
    if default is None and not known:
        raise InputError(
            "Weeks need the cycles that a unit does in a day, and these readings carry no dates. "
            "Give the cycles a day, or set cycles_per_day in fleet.toml."
        )
    if default is None and len(known) < len(forecasts):
        notes.append(f"{len(forecasts) - len(known):,} units with too few dates are given the fleet's median pace.")
    default = default or float(np.median(known))
    return [own.cycles_per_day or default for own in forecasts]


def _day_of(forecast: RulEvent) -> float | None:
    """`time` is that of the reading in hand, which may be a late one. `due` counts from the newest."""
    time, day = forecast.time, None
    with suppress(CellError, OverflowError):
        if isinstance(time, str):
            day = as_days(time, None)
        elif time is not None and (ticks := epoch_ticks(time)):
            day = time / ticks
    with suppress(CellError):
        if forecast.due and forecast.cycles_per_day and not forecast.due.p05.startswith("9999"):
            about = as_days(forecast.due.p05, None) + 0.5 - forecast.rul.p05 / forecast.cycles_per_day
            return day if day is not None and abs(day - about) < 1 else about
    return day if day is not None and 0 <= day <= EPOCH_DAYS[1] else None
