"""The step that `replay` and the worker share: one unit's state and a message in, a new state and events out.

A unit's forecast depends only on which readings and notices it has had, not on their order within the window.
Whatever is out of order edits the window, and the later stages go over it again from there.
"""

import math

from msgspec.structs import replace

from prognostics.errors import raise_interrupt
from streams.core.edit import Edit, Outcome
from streams.core.events import dead_letter
from streams.core.fleet import Fleet
from streams.core.messages import Flight, Message, Notice, Register
from streams.core.stages import announce, check, clock, correct, decide, detect, order, predict, separate, update
from streams.core.state import UnitState


def step(state: UnitState | None, message: Message, fleet: Fleet) -> Outcome:
    """Apply a message to its unit; `state` is None for a new one. Never raises, and never changes `state`."""
    try:
        copy = update.new_state(fleet, message.unit) if state is None else replace(state)
        return _apply(Edit(fleet, message, copy, Outcome(state)))
    except Exception as error:  # A model is anyone's code, and one unit must not stop the fleet.
        raise_interrupt(error)
        detail = f"The model failed on this message: {type(error).__name__}: {error}"[:1000]
        letter = dead_letter(
            "model_error", detail, message.payload, message.origin, fleet=message.fleet, unit=message.unit
        )
        return Outcome(state, [letter])


def _take_health(edit: Edit, flight: Flight) -> None:
    if order.place_health(edit, flight):
        parts = separate.parts_of(edit)
        _go_over_window(edit, parts)
        decide.alerts(edit, predict.forecast(edit, parts))


def _go_over_window(edit: Edit, parts: list[Edit]) -> None:
    fleet = edit.fleet
    if fleet.correction is not None:
        check.sensors(edit, "conditions")
        correct.for_conditions(edit.state.rows, edit.first, edit.state, fleet)
    check.sensors(edit, "health")
    if fleet.components:
        separate.components(edit, parts)
    for part in parts:
        detect.in_health(part)
    for part in [*parts, edit] if fleet.components else parts:
        earlier = part.state.now
        if edit.described and part.fleet.accelerated and part.state.before.readings:
            update.follow_trail(part.state, part.fleet)
        update.fold(part.state, part.fleet, rewind=part.rewind)
        announce.news(part, earlier)
    edit.described = False


def _take_covariates(edit: Edit, flight: Flight) -> None:
    if order.place_covariates(edit, flight):
        check.sensors(edit, "covariates")
        if detect.in_covariates(edit):
            _go_over_window(order.with_no_row(edit), separate.parts_of(edit))
        decide.on_sensors(edit)


def _take_notice(edit: Edit, notice: Notice) -> None:
    parts = separate.parts_of(edit)
    if notice.maintenance == "retired":
        if not (edit.state.vacant or order.too_far_ahead(edit, parts)):
            announce.retirement(edit, parts, failed=notice.failed is not False)
            decide.on_retirement(edit, parts)
            edit.state = edit.outcome.state = update.new_state(edit.fleet, edit.state.unit, edit.state.retirements + 1)
    elif worked_on := order.place_notice(edit, parts, notice):
        _go_over_window(edit, worked_on if notice.component and separate.leaves_others(edit) else parts)
        if notice.maintenance == "overhaul" and edit.cycle >= edit.state.now.cycle:
            decide.on_overhaul(worked_on)


def _apply(edit: Edit) -> Outcome:
    slots, dated = edit.fleet.slots, edit.fleet.dated
    for item in edit.message.items:
        edit.cycle, edit.time = item.cycle, item.time
        if dated:
            clock.set_by(edit, item)
        if isinstance(item, Flight):
            edit.result = "empty"
            if edit.fleet.covariates and _any_known(item.values[slots.arrived :]):
                edit.source = "covariates"
                _take_covariates(edit, item)
            if not math.isnan(item.values[0]) or _any_known(item.values[: slots.measures]):
                edit.source = "health"
                _take_health(edit, item)
            edit.outcome.results.append(edit.result)
        elif isinstance(item, Register):
            if order.take_attributes(edit, item.attributes) or edit.begins_earlier:
                _go_over_window(order.with_no_row(edit), separate.parts_of(edit))
        else:
            edit.source = item.maintenance
            _take_notice(edit, item)
    if edit.refused:
        order.send_refusals(edit)
    return edit.outcome


def _any_known(values: list[float]) -> bool:
    return not all(map(math.isnan, values))
