"""Check sensors: mask a channel that is faulty, from the reading at which its fault began."""

import math
from collections.abc import Sequence

from prognostics.arrays import Array
from prognostics.changepoint.marks import RENEWALS, Mark
from prognostics.signals.sensors.check import SensorFault, restarts, without_faults
from prognostics.signals.sensors.suite import Role
from prognostics.signals.sensors.virtual import acted_on
from streams.core.edit import Edit
from streams.core.fleet import Fleet
from streams.core.state import CYCLE, Baseline, UnitState


def sensors(edit: Edit, role: Role) -> None:
    """A fault that is found, or undone, moves `edit.first` back to the first row that it changes."""
    state, fleet = edit.state, edit.fleet
    check, rows = fleet.checks.get(role), state.covariate_rows if role == "covariates" else state.rows
    if check is None or edit.first == len(rows):
        return
    baseline, column = state.baselines.get(role), fleet.slots.checked[role].start
    overhauls = _overhauls(rows[:, CYCLE], state.marks, baseline) if state.marks and role != "covariates" else []
    # Most readings come in order, from sound sensors whose baseline is neither new nor about to leave the window.
    usual = edit.first == len(rows) - 1 and not (state.sensor_faults or overhauls)
    usual = usual and (edit.first < fleet.kept_rows or baseline is not None or not check.compares)
    if not (usual and check.passes_newest(rows, column, baseline.values if baseline else None)):
        _watch(edit, role, rows, [0, *overhauls] if baseline is None else overhauls)


def _watch(edit: Edit, role: Role, rows: Array, starts: list[int]) -> None:
    """A baseline begins at each row of `starts`."""
    state, fleet, check = edit.state, edit.fleet, edit.fleet.checks[role]
    cycles, values = rows[:, CYCLE], rows[:, fleet.slots.checked[role]]
    known, baseline = state.sensor_faults.get(role, ()), state.baselines.get(role)
    faults = check.watch(cycles, values, edit.first, known, starts, baseline.values if baseline else None)
    if faults or known:
        _keep_faults(edit, role, cycles, known, faults)
        starts += restarts(cycles, faults)
    if check.compares and (gone := len(rows) - fleet.kept_rows) > 0 and starts and min(starts) < gone:
        # A baseline whose readings are about to leave the window is kept in their place.
        leaving = max(start for start in starts if start < gone)
        stored = check.baseline(without_faults(cycles, values, faults)[leaving:])
        state.baselines = {**state.baselines, role: Baseline(cycles.item(leaving), stored)}


def _overhauls(cycles: Array, marks: list[Mark], baseline: Baseline | None) -> list[int]:
    """The rows of those reported since the baseline was taken."""
    overhauls = [mark.cycle for mark in marks if mark.kind in RENEWALS and mark.found_at is None]
    return sorted(int(cycles.searchsorted(at)) for at in overhauls if baseline is None or at > baseline.since)


def _keep_faults(
    edit: Edit, role: Role, cycles: Array, known: Sequence[SensorFault], faults: Sequence[SensorFault]
) -> None:
    kept = [fault for fault in faults if fault.cleared_at >= cycles.item(0)]
    others = {name: own for name, own in edit.state.sensor_faults.items() if name != role}
    edit.state.sensor_faults = {**others, role: kept} if kept else others
    if faults != known and (first := int(cycles.searchsorted(_first_difference(known, faults)))) < edit.first:
        edit.first, edit.rewind = first, True


def _first_difference(known: Sequence[SensorFault], faults: Sequence[SensorFault]) -> float:
    """The first cycle that the two mask differently."""
    before, after = ({(own.since, own.channel, own.symptom): own.until for own in each} for each in (known, faults))
    ends = [(before.get(key, key[0]), after.get(key, key[0])) for key in before | after]
    return min((min(pair) for pair in ends if pair[0] != pair[1]), default=math.inf)


def sound(rows: Array, role: Role, state: UnitState, fleet: Fleet) -> Array:
    """Some rows' values for one role, with NaN for what is masked."""
    values = rows[:, fleet.slots.checked[role]]
    return without_faults(rows[:, CYCLE], values, state.sensor_faults[role]) if role in state.sensor_faults else values


def masked_health(state: UnitState, fleet: Fleet, cycle: float) -> set[int]:
    """A channel that sticks in one snapshot is still read in the others."""
    stuck = [] if fleet.snapshots else acted_on(state.sensor_faults.get("conditions", ()), len(fleet.health))
    faults = [*state.sensor_faults.get("health", ()), *stuck]
    return {own.channel for own in faults if own.since <= cycle < own.until and own.channel < len(fleet.health)}


def standing_faults(state: UnitState, fleet: Fleet) -> dict[str, tuple[Role, SensorFault]]:
    """By the name of the channel."""
    return {
        fleet.channel_at[fault.channel + (role == "covariates") * fleet.slots.arrived]: (role, fault)
        for role, faults in sorted(state.sensor_faults.items())
        for fault in (acted_on(faults, fleet.slots.measures) if role == "conditions" else faults)
        if fault.standing
    }
