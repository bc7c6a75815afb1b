"""A plan for the units on the board."""

import msgspec

from prognostics.errors import InputError, did_you_mean
from streams.core.costs import CostSettings
from streams.offline.planning.parts import Request, UnitForecast, slots_in
from streams.offline.planning.plan import Plan, make_plan
from streams.records.dates import SECONDS_A_DAY
from streams.web.board import Board


class PlanQuery(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The options of `rulstream plan`."""

    fleet: str = ""
    slots: str = "0"
    weeks: int = 26
    failure: float | None = None
    removal: float | None = None
    lead: float | None = None
    visit: float | None = None
    cycles_per_day: float | None = None


def plan(board: Board, query: PlanQuery, now: float) -> Plan:
    given = CostSettings(query.failure, query.removal, query.lead, query.visit)
    costs = {} if given == CostSettings() else {"": given}
    request = Request(slots_in(query.slots), query.weeks, None, costs, query.cycles_per_day)
    result = make_plan(forecasts_of(board, query.fleet), request, now / SECONDS_A_DAY)
    if board.source == "starting" or board.forgotten:
        result.notes.append("Warning: the page does not hold every unit's newest forecast, so the plan may lack some.")
    return result


def forecasts_of(board: Board, fleet: str) -> list[UnitForecast]:
    """The units of a fleet, which need not be named if it is the only one."""
    with board.lock:
        fleets = sorted({unit.fleet for unit in board.units.values() if unit.forecast})
        if not fleets:
            raise InputError("There is no forecast to plan from.")
        if fleet not in fleets and (fleet or len(fleets) > 1):
            problem = f"No forecast is of the fleet {fleet!r}.{did_you_mean(fleet, fleets)}" if fleet else ""
            raise InputError(f"{problem or 'A plan is for one fleet.'} Choose a fleet: {', '.join(fleets)}.")
        return [
            UnitForecast(unit.forecast, {name: track.began for name, track in unit.tracks.items()}, unit.renewed)
            for unit in board.units.values()
            if unit.forecast and fleet in ("", unit.fleet)
        ]
