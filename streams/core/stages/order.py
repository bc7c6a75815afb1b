"""Order: a reading or notice takes its place in the unit's window, or is refused."""

import math

import numpy as np

from prognostics.arrays import Array
from prognostics.changepoint.marks import Mark, with_report
from prognostics.history import Attributes
from streams.core.edit import Edit, Placement, Refusal
from streams.core.events import dead_letter, encode_event
from streams.core.fleet import Fleet
from streams.core.messages import Flight, Notice
from streams.core.state import COVARIATES, CYCLE, MAX_MARKS, VALUES

MOST_MISTYPED = 8  # More readings in a row than this are the unit's real count.


def place_health(edit: Edit, flight: Flight) -> bool:
    """Each `place_` function returns whether the later stages have anything to do."""
    state, fleet = edit.state, edit.fleet
    rows = state.rows
    if not 0 < edit.cycle - state.now.cycle <= fleet.max_gap:
        if _refused(edit, rows):
            return False
        rows = _without_mistyped(edit, rows, state.channels, VALUES)
    taken_back = rows is not state.rows
    values = flight.values[: fleet.slots.arrived]
    if edit.cycle <= fleet.run_in:
        values[: fleet.slots.measures] = [math.nan] * fleet.slots.measures
    rows, edit.row, edit.result = _place(rows, edit.cycle, values, VALUES)
    if edit.result == "repeated":
        return False
    edit.rewind = taken_back or edit.begins_earlier
    if edit.result != "applied":
        _note_out_of_order(edit, newest=edit.row == len(rows) - 1)
    if flight.group and flight.group != state.group:
        state.group, edit.rewind, edit.described = flight.group, True, True
    if flight.attributes:
        edit.rewind |= take_attributes(edit, flight.attributes)
    state.rows, edit.outcome.state, edit.first = rows, state, edit.row
    return True


def _note_out_of_order(edit: Edit, *, newest: bool) -> None:
    corrected = edit.result == "corrected"
    # A further snapshot of the newest flight is folded in alone, from the life before that flight.
    further = corrected and newest and edit.state.before_newest is not None
    edit.rewind |= not further
    edit.state.revisions += corrected
    if corrected and edit.fleet.snapshots:
        edit.result = "applied" if further else "late"


def take_attributes(edit: Edit, attributes: Attributes) -> bool:
    if attributes.items() <= edit.state.attributes.items():
        return False
    edit.state.attributes, edit.outcome.state = edit.state.attributes | attributes, edit.state
    edit.described = True
    return True


def with_no_row(edit: Edit) -> Edit:
    """For what touches no reading, and yet needs the window to be folded again."""
    edit.first, edit.row, edit.rewind, edit.outcome.state = len(edit.state.rows), -1, True, edit.state
    return edit


def place_covariates(edit: Edit, flight: Flight) -> bool:
    state, fleet = edit.state, edit.fleet
    if _refused(edit, state.covariate_rows):
        return False
    rows = _without_mistyped(edit, state.covariate_rows, fleet.covariates, COVARIATES)
    rows, edit.row, edit.result = _place(rows, edit.cycle, flight.values[fleet.slots.arrived :], COVARIATES)
    if edit.result == "repeated":
        return False
    state.covariate_rows, edit.outcome.state = rows, state
    state.revisions += edit.result == "corrected"
    edit.first = edit.row
    return True


def place_notice(edit: Edit, parts: list[Edit], notice: Notice) -> list[Edit]:
    """Returns the parts that the work was on, and the unit itself, unless the notice is known or refused."""
    assert notice.maintenance != "retired"
    state, mark = edit.state, Mark.reported(edit.cycle, notice.maintenance, notice.failed)
    worked_on = [part for part in parts if notice.component in ("", part.fleet.component)]
    if parts[0] is not edit:
        # A wear index leaves washes out. To the unit, work on a component is a shift, which excuses a covariate's step.
        worked_on = [part for part in worked_on if notice.component or mark.kind != "wash" or part.fleet.index is None]
        worked_on += [] if notice.component else [edit]
    news = [(part, with_report(part.state.marks, mark)) for part in worked_on if mark not in part.state.marks]
    news = [(part, marks) for part, marks in news if marks is not part.state.marks]
    if not news or _too_late(edit, state.rows) or too_far_ahead(edit, parts):
        return []
    if any(len(part.state.marks) >= MAX_MARKS for part, _ in news):
        detail = f"The unit already has {MAX_MARKS} changes in or ahead of its window. Send its readings first."
        edit.refused.append(Refusal("cycle_jump", edit.cycle, detail))
        return []
    for part, marks in news:
        part.state.marks = marks
    if notice.component and (shift := Mark(edit.cycle, "shift")) not in state.marks:
        state.marks = [*state.marks, shift][-MAX_MARKS:]
    state.rows = state.rows.copy()
    with_no_row(edit).first = int(state.rows[:, CYCLE].searchsorted(mark.cycle))
    return worked_on


def too_far_ahead(edit: Edit, parts: list[Edit]) -> bool:
    """Whether a notice's cycle must be mistyped. Notices may run ahead of readings, each within reach of the last."""
    state, cycle, max_gap = edit.state, edit.cycle, edit.fleet.max_gap
    if not len(state.rows):
        return False
    marked = (mark.cycle for part in [edit, *parts] for mark in part.state.marks)
    known = max(_newest(state.rows), _newest(state.covariate_rows), *marked)
    if cycle - known <= max_gap:
        return False
    detail = (
        f"Cycle {cycle:.15g} is more than max_gap = {max_gap:g} after the unit's newest, {known:.15g}. "
        "If the gap is real, send this notice again after the readings that follow it."
    )
    edit.refused.append(Refusal("cycle_jump", cycle, detail))
    return True


def oldest_open_cycle(rows: Array, window: int) -> float:
    return rows.item(-window, CYCLE) if len(rows) >= window else -np.inf


def send_refusals(edit: Edit) -> None:
    """One letter for the message: a letter for each reading of an array would each carry all of it."""
    first = edit.refused[0]
    if (count := len({refusal.cycle for refusal in edit.refused})) > 1:
        first.detail += f" In all, {count} cycles of this message were refused; any others were used."
    _send_letter(edit, first, edit.message.payload)


def _place(rows: Array, cycle: float, values: list[float], column: int) -> tuple[Array, int, Placement]:
    """New rows with a reading's values from `column` on, and its index. A known cycle keeps those that it omits."""
    count, end = len(rows), column + len(values)
    index = count if not count or cycle > rows.item(-1, CYCLE) else int(rows[:, CYCLE].searchsorted(cycle))
    if index < count and rows.item(index, CYCLE) == cycle:
        known = rows[index, column:end]
        merged = np.where(np.isnan(values), known, values)
        if np.array_equal(merged, known, equal_nan=True):
            return rows, index, "repeated"
        edited = rows.copy()
        edited[index, column:end] = merged
        return edited, index, "corrected"
    edited = np.empty((count + 1, rows.shape[1]))
    edited[:count] = rows
    edited[index, :end] = [cycle, *[0.0] * (column - 1), *values]
    if index == count:
        return edited, index, "applied"
    edited[index + 1 :] = rows[index:]
    return edited, index, "late"


def _newest(rows: Array) -> float:
    return rows.item(-1, CYCLE) if len(rows) else -math.inf


def _refused(edit: Edit, rows: Array) -> bool:
    state, cycle, max_gap = edit.state, edit.cycle, edit.fleet.max_gap
    if not len(rows):
        return False
    newest = _newest(rows)
    if cycle <= newest:
        return _too_late(edit, rows)
    if cycle - newest <= max_gap or (state.leap is not None and 0 < cycle - state.leap <= max_gap):
        return False
    state.leap, edit.outcome.state, edit.result = cycle, state, "cycle_jump"
    detail = (
        f"Cycle {cycle:.15g} is more than max_gap = {max_gap:g} after the unit's newest, {newest:.15g}. "
        "If the gap is real, the reading that follows this one is accepted."
    )
    edit.refused.append(Refusal("cycle_jump", cycle, detail))
    return True


def _too_late(edit: Edit, rows: Array) -> bool:
    cycle, window = edit.cycle, edit.fleet.config.window
    settled = edit.state.before.cycle if rows is edit.state.rows else -math.inf
    unborn = edit.source in ("health", "covariates") and cycle < edit.state.before.start <= 0
    if cycle >= oldest_open_cycle(rows, window) and cycle > settled and not unborn:
        return False
    edit.result = "too_late"
    edit.refused.append(
        Refusal("too_late", cycle, f"Cycle {cycle:.15g} is older than the unit's last {window} readings.")
    )
    return True


def _without_mistyped(edit: Edit, rows: Array, names: list[str], column: int) -> Array:
    """Take back the readings that this one shows to be far ahead of the unit, as dead letters."""
    if not len(rows) or edit.cycle >= rows.item(-1, CYCLE):
        return rows
    first = _mistyped_from(rows, edit.cycle, edit.fleet)
    for ahead, values in zip(rows[first:, CYCLE].tolist(), rows[first:, column:].tolist(), strict=True):
        reading = {"fleet": edit.fleet.name, "unit": edit.state.unit, "cycle": ahead}
        payload = encode_event({**reading, "values": dict(zip(names, values, strict=False))})
        detail = f"Cycle {ahead:.15g} was taken back, since the unit went on at {edit.cycle:.15g}."
        _send_letter(edit, Refusal("cycle_jump", ahead, detail), payload)
        edit.state.revisions += 1
    return rows if first == len(rows) else rows[:first]


def _mistyped_from(rows: Array, cycle: float, fleet: Fleet) -> int:
    """The index from which rows lie so far ahead of this reading that their cycles must have been mistyped."""
    cycles = rows[:, CYCLE]
    index = int(cycles.searchsorted(cycle))
    if not 0 < len(rows) - index <= MOST_MISTYPED:
        return len(rows)
    spacing = max(fleet.prior.spacing, float(np.median(np.diff(cycles[:index]))) if index > 1 else 0.0)
    return index if cycles[index] - cycle > min(2 * fleet.config.window * spacing, fleet.max_gap) else len(rows)


def _send_letter(edit: Edit, refusal: Refusal, payload: bytes) -> None:
    message = edit.message
    about = {"fleet": message.fleet, "unit": message.unit}
    edit.outcome.events.append(
        dead_letter(refusal.reason, refusal.detail, payload, message.origin, cycle=refusal.cycle, **about)
    )
