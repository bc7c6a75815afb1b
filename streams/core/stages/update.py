"""Update: fold the window's readings and changes into the model's state."""

from itertools import repeat

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.changepoint.detector import IMPOSSIBLE, OUTLIER
from prognostics.changepoint.marks import RENEWALS, Mark, in_effect, is_unsure, reveals_move
from prognostics.history import WEAR_KINDS, Kind, Reading, after_changes
from prognostics.signals.datum import LEVEL
from streams.core.fleet import Fleet, digest
from streams.core.stages.check import masked_health, sound
from streams.core.state import COVARIATES, CYCLE, SCREEN, Life, UnitState

_TRAIL_ROWS, _TRAIL_MARKS = 48, 12  # With the window, these keep a unit of one channel under 8 KB.
_NOTHING = np.empty(0)


def new_life(fleet: Fleet, unit: str, number: int, start: float) -> Life:
    seed = int(digest(f"{fleet.config.seed}/{unit}/{number}{fleet.component}".encode())[:12], 16)
    return Life(number, start, fleet.model.start(seed))


def new_state(fleet: Fleet, unit: str, retirements: int = 0) -> UnitState:
    life = new_life(fleet, unit, 1, 0.0)
    no_rows = np.empty((0, fleet.slots.width))
    return UnitState(
        unit=unit,
        layout=fleet.layout,
        channels=fleet.arrived,
        covariates=fleet.covariates,
        rows=no_rows,
        covariate_rows=np.empty((0, COVARIATES + len(fleet.covariates))),
        before=life,
        now=life,
        trail=no_rows,
        retirements=retirements,
        components={name: new_state(own, unit, retirements) for name, own in fleet.components.items()},
    )


def fold(state: UnitState, fleet: Fleet, *, rewind: bool) -> None:
    """Bring `state.now` up to the newest row: from the window's start, or else from the row before."""
    marks = state.marks and effective_marks(state, fleet)
    life = state.before if rewind else state.now
    if rewind:
        for row in state.rows[:-1]:
            life = after_row(life, row, marks, state, fleet)
    if len(state.rows):
        if fleet.snapshots:
            again = not rewind and life.cycle == state.rows.item(-1, CYCLE)
            life = state.before_newest = (state.before_newest if again else None) or life
        life = after_row(life, state.rows[-1], marks, state, fleet)
    state.now = life
    while len(state.rows) > fleet.kept_rows:
        _settle_oldest_row(state, marks, fleet)


def follow_trail(state: UnitState, fleet: Fleet) -> None:
    """Make the life before the window anew from the trail, where the model's state is of no more use."""
    before = state.before
    life = new_life(fleet, state.unit, before.number, before.start)
    marks = [*state.trail_marks, before.gradual_fault] if before.gradual_fault else state.trail_marks
    for row in state.trail:
        life = after_row(life, row, marks, state, fleet)
    model = fleet.model.speed_up(life.model) if before.fast and not life.fast else life.model
    fast = before.fast or life.fast
    state.before = replace(before, model=model, fast=fast, previous=None, cusum=life.cusum, datum=life.datum)


def effective_marks(state: UnitState, fleet: Fleet) -> list[Mark]:
    """Covariates may come long after the maintenance that made them step, when only the trail still knows of it."""
    overhaul = [Mark(state.before.start, "overhaul")] if state.before.number > 1 else []
    return in_effect(state.marks, fleet.same_event, state.trail_marks + overhaul)


def after_row(life: Life, row: Array, marks: list[Mark], state: UnitState, fleet: Fleet) -> Life:
    """The life after one more row, and after the marks that fall before it."""
    cycle, screen = row.item(CYCLE), row.item(SCREEN)
    health, loads = row[fleet.slots.health], row[fleet.slots.loads] if fleet.slots.loads else _NOTHING
    changes: list[Kind] = []
    if marks:
        life, changes = _changes_before(cycle, life, marks, state.unit, fleet)
        if screen == OUTLIER and any(map(reveals_move, marks, repeat(cycle))):
            screen = IMPOSSIBLE  # It was far from the trend because the level had moved, so all that can be is used.
        health = health * np.nan if any(map(is_unsure, marks, repeat(cycle))) else health
    if screen:
        health = fleet.possible(health)
        health[fleet.wear_columns if screen == OUTLIER else []] = np.nan
    sums, summed, fast, fault, precursors = life.cusum, health, life.fast, life.gradual_fault, _NOTHING
    if state.sensor_faults:
        # The CUSUM goes on with the other channels, and begins anew whenever they are different ones.
        masked = masked_health(state, fleet, cycle)
        sums = sums if masked == masked_health(state, fleet, life.cycle) else None
        health, summed = health.copy(), health.copy()
        health[list(masked)], summed[list(masked)] = np.nan, 0.0
    if fleet.precursor_columns:
        health, summed, precursors = (
            health[fleet.wear_columns],
            summed[fleet.wear_columns],
            health[fleet.precursor_columns],
        )
    if cusum := fleet.slope_cusum:
        sums = cusum.extended(after_changes(cusum, sums, changes) if changes else sums, cycle, summed)
        if cusum.alarms(sums):
            # The onset may lie before the window. So the model is not rewound, but forgets the level where it lagged.
            changes = [*changes, "drop"] if fast else [*changes, "drop", "slope"]
            if not fast:
                channel = None if fleet.index else fleet.wear[cusum.channel]
                fault = Mark(cusum.onset(sums, life.start, cycle), "slope", cycle, channel)
            sums, fast = None, True
    age, datum = cycle - life.start, life.datum
    if fleet.datum and (datum := fleet.datum.update(datum, age, health.item())) is not None:
        health = health - datum[LEVEL]
    model = after_changes(fleet.model, life.model, changes) if changes else life.model
    model = fleet.model.update(model, Reading(age, health, loads, state.group, state.attributes, precursors))
    return Life(
        life.number, life.start, model, cycle, life.readings + 1, fast, life.previous, sums, fault, datum, life.removed
    )


def _changes_before(cycle: float, life: Life, marks: list[Mark], unit: str, fleet: Fleet) -> tuple[Life, list[Kind]]:
    """The life that a reading belongs to, and the changes in it since the reading before."""
    changes: list[Kind] = []
    for mark in marks:
        # Covariates can lag health by more than the window, so their marks hold however late they come.
        if not (life.start if mark.kind == "covariate" else life.cycle) < mark.cycle <= cycle:
            continue
        if mark.kind in RENEWALS:
            life, changes = _renewed(life, mark, unit, fleet), []
        elif mark.kind not in WEAR_KINDS:
            changes.append(mark.kind)
        elif not life.fast:
            life, changes = replace(life, fast=True), [*changes, mark.kind]
    return life, changes


def _renewed(life: Life, mark: Mark, unit: str, fleet: Fleet) -> Life:
    removed = mark.kind == "removal"
    datum = fleet.datum.after_failure(life.datum) if fleet.datum and life.readings and not removed else life.datum
    renewed = new_life(fleet, unit, life.number + 1, mark.date)
    return replace(renewed, cycle=life.cycle, previous=fleet.model.summarise(life.model), datum=datum, removed=removed)


def _settle_oldest_row(state: UnitState, marks: list[Mark], fleet: Fleet) -> None:
    row, earlier = state.rows[0], state.before
    state.before = life = after_row(earlier, row, marks, state, fleet)
    state.rows = state.rows[1:]
    if life.number != earlier.number:
        state.trail, state.trail_stride, state.trail_marks = state.trail[:0], 1, []
    passed = (marks or state.marks or state.told) and _settle_marks(state, marks, earlier.cycle, fleet)
    if passed or life.readings % state.trail_stride == 0:
        if len(state.trail) == _TRAIL_ROWS:
            state.trail, state.trail_stride = state.trail[1::2], state.trail_stride * 2
        state.trail = np.concatenate((state.trail, row[None]))
        if state.sensor_faults:  # The trail outlasts the record of a fault.
            kept, masked = state.trail[-1:], list(masked_health(state, fleet, life.cycle))
            kept[:, fleet.slots.checked["conditions"]] = sound(kept, "conditions", state, fleet)
            for columns in (fleet.slots.measured, fleet.slots.health):
                kept[0, columns].reshape(-1, len(fleet.health))[:, masked] = np.nan


def _settle_marks(state: UnitState, marks: list[Mark], since: float, fleet: Fleet) -> bool:
    """Move to the trail those that have left the window after this cycle, and say whether there were any."""
    passed = [mark for mark in marks if since < mark.cycle <= state.before.cycle]
    within_life = [replace(mark, channel=None) for mark in passed if mark.kind not in RENEWALS]
    state.trail_marks = (state.trail_marks + within_life)[-_TRAIL_MARKS:]
    # A mark matters for a while yet, since another near it may be the same event.
    forget_before = state.before.cycle - 2 * fleet.same_event
    state.marks = [mark for mark in state.marks if mark.cycle >= forget_before]
    state.told = [mark for mark in state.told if mark.cycle >= forget_before - fleet.same_event]
    return bool(passed)
