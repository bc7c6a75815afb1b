"""`rulstream plan`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prognostics.errors import InputError
from streams.cli.common import print_table, printable, progress, say
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect

if TYPE_CHECKING:
    from streams.offline.planning.plan import Plan, Removal
    from streams.web.board import Board

_WITH_A_SLOT = {
    "planned": "Removals, with the risk of failure before then",
    "late": "Late: these have a slot, but will probably fail before it",
}


def plan(
    events: Annotated[
        Path | None, typer.Argument(help="What `replay` wrote; - is standard input. Without it, Kafka is read.")
    ] = None,
    slots: Annotated[
        str, typer.Option(metavar="N", help="Units that the shop can take in a week; or week by week, as in 2,0,3.")
    ] = "0",
    weeks: Annotated[int, typer.Option(help="How far ahead to plan.")] = 26,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="By default the newest reading's date, or else today.")
    ] = None,
    fleet: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which fleet; or its folder, whose costs are then used.")
    ] = None,
    failure: Annotated[
        float | None, typer.Option(metavar="COST", help="Overrules [costs], as the next three do.")
    ] = None,
    removal: Annotated[float | None, typer.Option(metavar="COST", help="In the same money.")] = None,
    lead: Annotated[float | None, typer.Option(metavar="CYCLES", help="From an order to the removal.")] = None,
    visit: Annotated[
        float | None, typer.Option(metavar="COST", help="The part of a removal that components share.")
    ] = None,
    cycles_per_day: Annotated[float | None, typer.Option(help="For units whose readings carry no dates.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole plan as JSON.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the removals as CSV.")] = False,
    demand: Annotated[bool, typer.Option("--demand", help="With --csv, print the months instead.")] = False,
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
) -> None:
    """Assign units to the shop's weeks at the least expected cost, and forecast the demand for spares."""
    if (as_json and as_csv) or (demand and not as_csv):
        raise InputError("Choose one of --json, --csv and --csv --demand.")

    import msgspec

    from streams.core.config import FleetConfig, component_config
    from streams.core.costs import CostSettings, overlaid
    from streams.files.settings import read_config
    from streams.offline.planning.parts import Request, slots_in
    from streams.offline.planning.plan import make_plan
    from streams.records.dates import SECONDS_A_DAY
    from streams.web.export import demand_csv, removals_csv
    from streams.web.planner import forecasts_of

    config = FleetConfig()
    if fleet and (settings := Path(fleet, "fleet.toml")).is_file():
        config = read_config(settings)
        fleet = config.name or settings.resolve().parent.name
    given = flags if (flags := CostSettings(failure, removal, lead, visit)) != CostSettings() else None
    costs = {name: overlaid(component_config(config, name).costs, given) for name in ["", *config.components]}
    request = Request(
        slots_in(slots),
        weeks,
        None if start is None else _days(start),
        {name: own for name, own in costs.items() if own},
        config.cycles_per_day if cycles_per_day is None else cycles_per_day,
    )
    with progress("Reading the forecasts") as update:
        board = _from_kafka(brokers, prefix) if events is None else _from_file(events)
        update("Planning")
        result = make_plan(forecasts_of(board, fleet or ""), request, time.time() / SECONDS_A_DAY)
    if as_json:
        sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(result)) + b"\n")
    elif as_csv:
        sys.stdout.buffer.write(demand_csv(result) if demand else removals_csv(result))
    else:
        _print(result)
    for sentence in [_summary(result), *result.notes]:
        say(sentence)


def _days(date: str) -> float:
    from streams.records.cells import CellError
    from streams.records.dates import EPOCH_DAYS, as_days

    try:
        days = as_days(date, None)
    except CellError:
        days = -1.0
    if not 0 <= days <= EPOCH_DAYS[1]:
        raise InputError(f"--start needs a date from 1970 to 2099, such as 2026-03-01, and not {date!r}.")
    return days


def _from_file(path: Path) -> "Board":
    from streams.files.events import read_events
    from streams.web.board import Board

    board = Board(max_units=sys.maxsize)
    for place, event in enumerate(read_events(path)):
        board.add(event, place)
    return board


def _from_kafka(brokers: str, prefix: str) -> "Board":
    from streams.kafka.formats import event_in
    from streams.kafka.reading import read_committed
    from streams.web.board import Board

    board = Board(max_units=sys.maxsize)
    for records in read_committed(connect(brokers, prefix), ["rul", "changes"], to_end=True):
        for record in records:
            if event := event_in(record.value):
                board.add(event, record.time)
    return board


def _summary(plan: "Plan") -> str:
    planned = sum(week.taken for week in plan.weeks)
    unfit = len({own.unit for own in plan.removals if own.status != "planned"})
    cost = round(plan.expected_cost, 1 if plan.expected_cost < 100 else 0)
    return (
        f"For {plan.units:,} units, the plan takes {planned:,} of {sum(week.slots for week in plan.weeks):,} "
        f"slots in {len(plan.weeks)} weeks from {plan.start}. Units with no slot in time: {unfit:,}. Expect "
        f"{plan.expected_failures:.1f} failures and a cost of {cost:,.12g}."
    )


def _print(plan: "Plan") -> None:
    def part(own: "Removal") -> list[str]:
        name = f"{own.unit} {own.component}" if own.component else own.unit
        return [name, str(own.best_week or "later"), f"{own.risk:.1%}", own.due.p05, own.due.p50]

    columns = ["Unit", "Best week", "Risk", "5% fail by", "50% fail by"]
    for status, title in _WITH_A_SLOT.items():
        if rows := [[str(own.week), own.date or "", *part(own)] for own in plan.removals if own.status == status]:
            print(title)
            print_table([["Week", "On", *columns], *rows])
    if unfit := [part(own) for own in plan.removals if not own.week]:
        print("No slot, with the risk of failure before the plan ends")
        print_table([columns, *unfit])
    for component in plan.costs:
        print(printable(f"Removals{f' of {component}' if component else ''} in each month, for spares"))
        months = [own for own in plan.demand if own.component == (component or None)]
        rows = [[own.month, f"{own.mean:,.1f}", f"{own.p05:,} to {own.p95:,}", f"{own.planned:,}"] for own in months]
        print_table([["Month", "Due", "90% interval", "In this plan"], *rows])
