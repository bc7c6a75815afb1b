"""The answers of the JSON API: the board's totals, its units in order, and one unit in full."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, Literal

import msgspec

from streams.core.events import AlertEvent, ChangeEvent, RulEvent
from streams.records.names import natural
from streams.web.board import Board, Source, Unit


class Query(msgspec.Struct, forbid_unknown_fields=True):
    """Which units are wanted, and in what order."""

    fleet: str = ""
    search: str = ""
    show: Literal["all", "alerting", "fast", "stale"] = "all"
    sort: Literal["risk", "rul", "unit", "updated"] = "risk"
    offset: Annotated[int, msgspec.Meta(ge=0)] = 0
    limit: Annotated[int, msgspec.Meta(ge=0, le=1000)] = 50


class Status(msgspec.Struct):
    """Times are seconds since the epoch. `fleets` counts each fleet's units by what `Query.show` can ask for."""

    now: float
    source: Source
    source_note: str
    updated: float | None
    stale_after: float
    forgotten: int
    fleets: dict[str, dict[str, int]]


class Row(msgspec.Struct):
    """A unit as the list shows it. `forecast` is None while only an alert of it is known.

    `overhauled` says that the forecast is from before an overhaul, with no reading since. Components of which that
    holds are in `renewed`, and are left out of the forecast.
    """

    fleet: str
    unit: str
    updated: float
    stale: bool
    overhauled: bool
    forecast: RulEvent | None
    firing: list[AlertEvent]
    last_change: ChangeEvent | None
    renewed: list[str]


class Detail(Row):
    """`moved` is the newest word on which sensors have moved in this life. `histories` has each component's."""

    moved: dict[str, float]
    history: dict[str, list[float]]
    histories: dict[str, dict[str, list[float]]]
    events: list[ChangeEvent | AlertEvent]


def status(board: Board, now: float) -> Status:
    stale_before = now - board.stale_after
    with board.lock:
        units = _listed(board)
        counts = {
            show: Counter([unit.fleet for unit in chosen(units, stale_before)]) for show, chosen in _SHOWN.items()
        }
        fleets = {fleet: {show: counts[show][fleet] for show in counts} for fleet in sorted(counts["all"])}
        updated = max((unit.updated for unit in units), default=None)
        return Status(now, board.source, board.source_note, updated, board.stale_after, board.forgotten, fleets)


def rows(board: Board, query: Query, now: float, *, paged: bool = True) -> tuple[int, list[Row]]:
    """How many units match, and their rows."""
    stale_before, search = now - board.stale_after, query.search.casefold()
    with board.lock:
        units = _SHOWN[query.show](_listed(board), stale_before)
        if query.fleet or search:
            units = [unit for unit in units if query.fleet in ("", unit.fleet) and search in unit.name.casefold()]
        units.sort(key=_ORDERS[query.sort])
        page = units[query.offset : query.offset + query.limit] if paged else units
        return len(units), [_row(unit, stale_before) for unit in page]


def detail(board: Board, fleet: str, name: str, now: float) -> Detail | None:
    with board.lock:
        unit = board.units.get((fleet, name))
        if unit is None or not (unit.forecast or unit.firing):
            return None
        events = [entry.event for entry in sorted(unit.log, key=lambda entry: (entry.event.cycle, entry.at))]
        row = msgspec.structs.asdict(_row(unit, now - board.stale_after))
        histories = {name: unit.tracks[name].columns() for name in (unit.forecast and unit.forecast.components) or {}}
        return Detail(**row, moved=unit.moved, history=unit.tracks[""].columns(), histories=histories, events=events)


def _listed(board: Board) -> list[Unit]:
    return [unit for unit in board.units.values() if unit.forecast or unit.firing]


def _row(unit: Unit, stale_before: float) -> Row:
    change = next((entry.event for entry in reversed(unit.log) if isinstance(entry.event, ChangeEvent)), None)
    firing = [entry.event for entry in unit.firing.values() if isinstance(entry.event, AlertEvent)]
    stale, renewed = unit.updated < stale_before, sorted(filter(None, unit.renewed))
    return Row(unit.fleet, unit.name, unit.updated, stale, unit.overhauled, unit.current, firing, change, renewed)


def _by_risk(unit: Unit) -> tuple[bool, float, float, str]:
    if (forecast := unit.current) is None:
        return False, 0.0, 0.0, unit.name
    if unit.overhauled:
        return not unit.firing, 0.0, math.inf, unit.name
    # Risks that round alike are told apart by life left. Fleets count in different units, so that is a share.
    risk = round(100 * max(forecast.risk.values())) if forecast.risk else 0
    return not unit.firing, -risk, forecast.rul.p50 / (forecast.horizon or 1.0), unit.name


def _wears_fast(forecast: RulEvent | None) -> bool:
    if forecast and forecast.components:
        return any(own.regime == "fast" for own in forecast.components.values())
    return forecast is not None and forecast.regime == "fast"


_ORDERS: dict[str, Callable[[Unit], Any]] = {
    "risk": _by_risk,
    "rul": lambda unit: (own.rul.p50 if (own := unit.current) and not unit.overhauled else math.inf, unit.name),
    "unit": lambda unit: (unit.fleet, natural(unit.name)),
    "updated": lambda unit: (unit.updated, unit.name),
}

_SHOWN: dict[str, Callable[[list[Unit], float], list[Unit]]] = {
    "all": lambda units, _: units,
    "alerting": lambda units, _: [unit for unit in units if unit.firing],
    "fast": lambda units, _: [unit for unit in units if _wears_fast(unit.current) and not unit.overhauled],
    "stale": lambda units, stale_before: [unit for unit in units if unit.updated < stale_before],
}
