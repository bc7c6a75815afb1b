"""Separate components: each has a window of its own health, made from the unit's, and its own marks and model."""

import math

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.changepoint.marks import Mark
from prognostics.signals.components import RENEWED
from streams.core.edit import Edit
from streams.core.fleet import Fleet
from streams.core.stages.check import sound
from streams.core.stages.update import effective_marks
from streams.core.state import CYCLE, VALUES, UnitState

_ECHO = 0.6  # A step that is less than this share of one in another component's index is only an echo of that.
_BEFORE = 12  # Readings that give the level before a step.


def parts_of(edit: Edit) -> list[Edit]:
    """The edit as each component sees it, on a copy of its state. A unit with no components is its own one part."""
    return _of_components(edit) if edit.fleet.components else [edit]


def _of_components(edit: Edit) -> list[Edit]:
    state, fleet = edit.state, edit.fleet
    shared = {"revisions": state.revisions, "attributes": state.attributes, "group": state.group}
    state.components = state.components | {name: replace(state.components[name], **shared) for name in fleet.components}
    return [
        replace(edit, fleet=own, state=state.components[name], whole=edit) for name, own in fleet.components.items()
    ]


def components(edit: Edit, parts: list[Edit]) -> None:
    """Bring each part's window up to the unit's from the edited row on, and give it the covariates' marks."""
    state, fleet = edit.state, edit.fleet
    health = fleet.possible(sound(state.rows, "health", state, fleet))
    faults = [mark for mark in effective_marks(state, fleet) if mark.kind == "covariate"] if state.marks else []
    for part in parts:
        own = part.state
        part.first, part.row, part.rewind = edit.first, edit.row, part.rewind or edit.rewind
        own.rows = rows_of(part.fleet, state.rows[:, CYCLE], health, own.rows[: edit.first])
        if fleet.covariates:
            own.marks = [mark for mark in own.marks if mark.kind != "covariate"] + faults
        if edit.begins_earlier and own.before.number == 1:
            own.before = replace(own.before, start=state.before.start)


def leaves_others(edit: Edit) -> bool:
    """Whether work on one component leaves the others as they are: no reading follows it, and it excuses no step."""
    return edit.first == len(edit.state.rows) and all(mark.kind != "covariate" for mark in edit.state.marks)


def rows_of(component: Fleet, cycles: Array, health: Array, kept: Array) -> Array:
    """A component's rows for the unit's `health` (readings, channels). The first ones are `kept` as they were."""
    rows, first = np.zeros((len(cycles), component.slots.width)), len(kept)
    rows[:first], rows[first:, CYCLE] = kept, cycles[first:]
    if component.index is None:
        rows[first:, VALUES:] = health[first:, component.columns]
    else:
        component.index.fill(rows[:, VALUES], health, first)
    return rows


def attributed(mark: Mark, part: Edit) -> Mark:
    """What a change in one component's wear index is, in the light of the others."""
    assert part.whole is not None
    if mark.kind == "slope":
        return _echo(mark, part, part.whole.state.marks) or replace(mark, channel=None)
    indexed = [name for name, own in part.whole.fleet.components.items() if own.index is not None]
    steps = {name: _step(part.whole.state.components[name], mark) for name in indexed}
    own = steps[part.fleet.component]
    if abs(own) < max(RENEWED, _ECHO * max(map(abs, steps.values()))):
        return replace(mark, kind="shift", channel=None)
    return replace(mark, kind="overhaul" if own > 0 else "drop", channel=None)


def _echo(kink: Mark, part: Edit, of_unit: list[Mark]) -> Mark | None:
    """Work on another component leaves a slight step in an index, which for a few readings looks like a kink."""
    known = {mark.cycle for mark in part.state.marks}
    after_work = {math.nextafter(mark.cycle, math.inf) for mark in of_unit if mark.kind == "shift"} - known
    near = [cycle for cycle in after_work if kink.cycle - part.fleet.same_event < cycle < (kink.found_at or 0.0)]
    return Mark(max(near), "shift", kink.found_at) if near else None


def _step(state: UnitState, mark: Mark) -> float:
    cycles, index = state.rows[:, CYCLE], state.rows[:, VALUES]
    row, stop = cycles.searchsorted(mark.cycle), cycles.searchsorted(mark.found_at or mark.cycle, "right")
    before, after = (own[np.isfinite(own)] for own in (index[max(row - _BEFORE, 0) : row], index[row:stop]))
    return float(np.median(after) - np.median(before)) if len(before) and len(after) else 0.0
