"""Unit state as bytes, and how stored state follows a change of settings or prior."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, from_plain, pack, unpack
from prognostics.changepoint.marks import RENEWALS
from prognostics.errors import InputError
from streams.core.fleet import Fleet
from streams.core.stages import correct
from streams.core.stages.check import sound
from streams.core.stages.separate import rows_of
from streams.core.stages.update import fold, follow_trail, new_state
from streams.core.state import COVARIATES, CYCLE, STATE_FORMAT, VALUES, UnitState


def dump_state(state: UnitState) -> bytes:
    return pack(state)


def load_state(stored: bytes, fleet: Fleet) -> UnitState:
    """Open a stored state for this fleet. Raises `InputError` when the state can't follow it."""
    plain: dict[str, Any] = unpack(stored)
    if plain["format"] > STATE_FORMAT:
        raise InputError(
            f"Stored unit state has format {plain['format']}, and this program reads up to {STATE_FORMAT}. "
            "Upgrade rulstream."
        )
    state = from_plain(plain, UnitState)
    if state.vacant:
        return new_state(fleet, state.unit, state.retirements)
    if state.channels != fleet.arrived:
        raise InputError(
            f"The stored state of {fleet.name}/{state.unit} follows the channels {state.channels}, but the fleet "
            f"now has {fleet.arrived}. Fit with the former health and conditions under "
            "[channels], or rebuild the state from the topics (docs/failures.md)."
        )
    if state.covariates != fleet.covariates:
        state.covariates = fleet.covariates
        state.covariate_rows = np.empty((0, COVARIATES + len(fleet.covariates)))
        state.sensor_faults.pop("covariates", None)
        state.baselines.pop("covariates", None)
    refitted = state.layout != fleet.layout
    if refitted:
        state.baselines.pop("health", None)  # It was of health as the former prior corrected it.
        state.trail, state.rows = _corrected_anew(state.trail, state, fleet), _corrected_anew(state.rows, state, fleet)
    for name, component in fleet.components.items():
        part = state.components.get(name) or _new_part(state, component)
        if refitted or part.layout != component.layout or part.channels != component.arrived:
            _separate_anew(part, state, component, fleet)
        state.components[name] = _resumed(part, component)
    return _resumed(state, fleet)


def _resumed(state: UnitState, fleet: Fleet) -> UnitState:
    if state.layout != fleet.layout:
        _follow_again(state, fleet)
        return state
    state.before, state.now = (
        replace(life, model=fleet.model.restore(life.model)) for life in (state.before, state.now)
    )
    if life := state.before_newest:
        state.before_newest = replace(life, model=fleet.model.restore(life.model))
    return state


def _new_part(state: UnitState, component: Fleet) -> UnitState:
    """A component that the unit's state has not known. It is as old as the unit's own life."""
    marks = [mark for mark in state.marks if mark.kind in RENEWALS]
    part = new_state(component, state.unit, state.retirements)
    return replace(
        part, layout="", before=replace(state.before, fast=False, gradual_fault=None), marks=marks, told=marks
    )


def _separate_anew(part: UnitState, state: UnitState, component: Fleet, fleet: Fleet) -> None:
    trail = state.trail[state.trail[:, CYCLE] >= part.before.start]
    both = np.concatenate([trail, state.rows])
    health = fleet.possible(sound(both, "health", state, fleet))
    rows = rows_of(component, both[:, CYCLE], health, np.empty((0, component.slots.width)))
    part.layout, part.channels, part.trail, part.rows = "", component.arrived, rows[: len(trail)], rows[len(trail) :]


def _follow_again(state: UnitState, fleet: Fleet) -> None:
    """The stored model state means nothing to the new prior, so show it the trail and then the window."""
    state.layout = fleet.layout
    follow_trail(state, fleet)
    fold(state, fleet, rewind=True)


def _corrected_anew(rows: Array, state: UnitState, fleet: Fleet) -> Array:
    as_arrived = VALUES + fleet.slots.arrived
    renewed = np.empty((len(rows), fleet.slots.width))
    renewed[:, :as_arrived] = rows[:, :as_arrived]
    correct.for_conditions(renewed, 0, state, fleet)
    return renewed
