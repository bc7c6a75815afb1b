"""Unit state as bytes, and how stored state follows a change of settings or prior."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, from_plain, pack, unpack
from prognostics.errors import InputError
from streams.core.fleet import Fleet
from streams.core.stages import correct
from streams.core.stages.update import after_row, fold, new_life, new_state
from streams.core.state import COVARIATES, STATE_FORMAT, VALUES, UnitState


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
    if state.channels != fleet.health + fleet.conditions:
        raise InputError(
            f"The stored state of {fleet.name}/{state.unit} follows the channels {state.channels}, but the fleet "
            f"now has {fleet.health + fleet.conditions}. Fit with the former health and conditions under "
            "[channels], or rebuild the state from the topics (docs/failures.md)."
        )
    if state.covariates != fleet.covariates:
        state.covariates = fleet.covariates
        state.covariate_rows = np.empty((0, COVARIATES + len(fleet.covariates)))
        state.sensor_faults.pop("covariates", None)
        state.baselines.pop("covariates", None)
    if state.layout == fleet.layout:
        state.before = replace(state.before, model=fleet.model.restore(state.before.model))
        state.now = replace(state.now, model=fleet.model.restore(state.now.model))
    else:
        _follow_again(state, fleet)
    return state


def _follow_again(state: UnitState, fleet: Fleet) -> None:
    """The stored model state means nothing to the new prior, so show it the trail and then the window."""
    state.layout = fleet.layout
    state.baselines.pop("health", None)  # It was of health as the former prior corrected it.
    state.trail, state.rows = _corrected_anew(state.trail, state, fleet), _corrected_anew(state.rows, state, fleet)
    before = state.before
    life = new_life(fleet, state.unit, before.number, before.start)
    marks = [*state.trail_marks, before.gradual_fault] if before.gradual_fault else state.trail_marks
    for row in state.trail:
        life = after_row(life, row, marks, state, fleet)
    model = fleet.model.speed_up(life.model) if before.fast and not life.fast else life.model
    state.before = replace(before, model=model, fast=before.fast or life.fast, previous=None, cusum=life.cusum)
    fold(state, fleet, rewind=True)


def _corrected_anew(rows: Array, state: UnitState, fleet: Fleet) -> Array:
    as_arrived = VALUES + fleet.slots.arrived
    renewed = np.empty((len(rows), fleet.slots.width))
    renewed[:, :as_arrived] = rows[:, :as_arrived]
    correct.for_conditions(renewed, 0, state, fleet)
    return renewed
