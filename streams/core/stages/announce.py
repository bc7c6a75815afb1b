"""Announce what a fold brought: changes to subscribers, each once, and summaries of lives to the learner."""

from prognostics.arrays import Array
from prognostics.changepoint.marks import DECLARED, MAINTENANCE_KINDS, Mark, already_told
from prognostics.history import WEAR_KINDS
from streams.core.edit import Edit
from streams.core.events import ChangeEvent, plain_number
from streams.core.learner import Summary
from streams.core.stages.update import effective_marks
from streams.core.state import MAX_MARKS, Life

# In readings. A fleet with no history has most to learn from its units' first few.
_SUMMARY_EVERY, _EARLY_SUMMARIES = 16, (4, 8)


def news(edit: Edit, earlier: Life) -> None:
    """`earlier` is the life before the fold."""
    life = edit.state.now
    if edit.rewind or life.gradual_fault is not earlier.gradual_fault:
        _changes(edit, earlier)
    if life.number > earlier.number:
        _send_summary(edit, life.number - 1, life.previous, finished=not life.removed)
    if life.readings != earlier.readings and (life.readings % _SUMMARY_EVERY == 0 or life.readings in _EARLY_SUMMARIES):
        _send_summary(edit, life.number, edit.fleet.model.summarise(life.model), finished=False)


def _changes(edit: Edit, earlier: Life) -> None:
    state, life, near = edit.state, edit.state.now, edit.fleet.same_event
    for mark in effective_marks(state, edit.fleet) + ([life.gradual_fault] if life.gradual_fault else []):
        if mark.kind != "shift" and not already_told(mark, state.told, state.marks, near):
            known = earlier.fast or any(old.kind == "slope" and old.cycle >= life.start for old in state.told)
            state.told = [*state.told, mark][-MAX_MARKS:]
            if not (mark.kind == "slope" and known):  # That is the known fault, showing itself.
                _send_change(edit, mark)


def retirement(edit: Edit, parts: list[Edit], *, failed: bool) -> None:
    """Which component failed, if any, takes a notice of its own."""
    _send_change(edit, None)
    for part in parts:
        life = part.state.now
        _send_summary(part, life.number, part.fleet.model.summarise(life.model), finished=failed and part is edit)


def _send_summary(edit: Edit, life: int, numbers: Array | None, *, finished: bool) -> None:
    if numbers is not None:
        fleet, state = edit.fleet, edit.state
        summary = Summary(fleet.key, state.unit, life, finished, fleet.layout, numbers.tolist(), state.retirements)
        edit.outcome.summaries.append(summary)


def _send_change(edit: Edit, mark: Mark | None) -> None:
    """Without a mark, the unit's retirement."""
    event = ChangeEvent(
        schema=1,
        id=edit.event_id(f"change/{mark and (mark.kind, mark.date)}"),
        fleet=edit.fleet.name,
        unit=edit.state.unit,
        cycle=plain_number(edit.cycle),
        kind="maintenance",
        source="reported",
        channel=None,
        changed_at=plain_number(edit.cycle),
        action="retire",
        maintenance="retired",
        time=edit.time,
        component=edit.fleet.component or None,
    )
    if mark is not None:
        event.channel, event.changed_at = mark.channel, plain_number(mark.date)
        event.source = "reported" if mark.found_at is None or edit.source == mark.kind else "detected"
        event.action = "reconfigure" if mark.kind in WEAR_KINDS else "reset"
        if mark.kind in MAINTENANCE_KINDS:
            event.maintenance = "wash" if mark.kind == "wash" else "overhaul"
            event.failed = mark.kind == "failure" if mark.kind in DECLARED else None
        elif mark.kind == "drop" or mark.kind == "slope" or mark.kind == "covariate":
            event.kind, event.maintenance = mark.kind, None
    edit.outcome.events.append(event)
