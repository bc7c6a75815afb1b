"""Clock: where a fleet's clock is dates, a unit's cycle is the days since it was first heard of."""

from msgspec.structs import replace

from streams.core.edit import Edit
from streams.core.events import Time
from streams.core.messages import Item
from streams.core.stages.order import MOST_MISTYPED
from streams.core.state import UnitState
from streams.records.dates import iso_date

_DIGITS = 9  # Of a day: a tenth of a millisecond, so that one moment is always one cycle.


def set_by(edit: Edit, item: Item) -> None:
    state = edit.state
    if item.days is not None and state.origin is None:
        # A unit that has counted its own cycles so far goes on from them.
        counted = len(state.rows) and (item.cycle or state.now.cycle + edit.fleet.prior.spacing)
        state.origin, edit.outcome.state = item.days - counted, state
    edit.cycle = item.cycle if item.days is None or state.origin is None else round(item.days - state.origin, _DIGITS)
    edit.time = item.time if state.origin is None else date_of(state, edit.cycle)
    # What comes late may be from before the origin, and the first life then began no later than that.
    # A date from long before is mistyped, unless the unit's first few were.
    early, settled = state.before.start - edit.cycle, state.before.readings > 0
    believed = early <= edit.fleet.max_gap or len(state.rows) <= MOST_MISTYPED
    edit.begins_earlier = early > 0 and believed and not settled
    if edit.begins_earlier:
        state.before = replace(state.before, start=edit.cycle)


def date_of(state: UnitState, cycle: float) -> Time | None:
    return None if state.origin is None else iso_date(state.origin + cycle)
