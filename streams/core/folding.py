"""Following a life through readings and changes: the one path by which a model learns of a unit."""

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.changepoint.detector import SUSPECT
from prognostics.changepoint.pace import level_moved
from prognostics.history import Reading
from prognostics.preparation.survey import NEAR_ROWS
from streams.core.fleet import Fleet, digest
from streams.core.marks import LEVEL_KINDS, WEAR_KINDS, Mark, in_effect
from streams.core.state import COVARIATES, CYCLE, DOUBT, VALUES, Life, UnitState

_TRAIL_ROWS = 48
_TRAIL_MARKS = 12
_NO_LOADS = np.empty(0)


def new_life(fleet: Fleet, unit: str, number: int, start: float) -> Life:
    seed = int(digest(f"{fleet.config.seed}/{unit}/{number}".encode())[:12], 16)
    return Life(number, start, fleet.model.start(seed))


def new_state(fleet: Fleet, unit: str) -> UnitState:
    life = new_life(fleet, unit, 1, 0.0)
    no_rows = np.empty((0, fleet.row_width))
    return UnitState(
        unit=unit,
        layout=fleet.layout,
        channels=fleet.health + fleet.conditions,
        covariates=fleet.covariates,
        rows=no_rows,
        covariate_rows=np.empty((0, COVARIATES + len(fleet.covariates))),
        before=life,
        now=life,
        trail=no_rows,
    )


def nearness(fleet: Fleet) -> float:
    """A report and a detection this many cycles apart, or fewer, are one event, as they are in a history."""
    return NEAR_ROWS * fleet.prior.spacing


def follow(life: Life, row: Array, marks: list[Mark], state: UnitState, fleet: Fleet) -> Life:
    """The life after one more row, and after the marks that fall before it."""
    cycle, doubt = row.item(CYCLE), row.item(DOUBT)
    for mark in marks:
        # Covariates can lag health by more than the window, so their marks hold however late they come.
        if (life.start if mark.kind == "covariate" else life.cycle) < mark.cycle <= cycle:
            life = _after_mark(life, mark, state.unit, fleet)
        if doubt == SUSPECT and mark.kind in LEVEL_KINDS and mark.cycle <= cycle <= (mark.found_at or -1):
            doubt = 0  # It was far from the trend because the level had moved.
    health = row[fleet.health_columns] * np.nan if doubt else row[fleet.health_columns]
    pace = None
    if watch := fleet.pace_watch:
        pace = watch.advanced(life.pace, cycle, health)
        if watch.has_quickened(pace):
            fault = Mark(watch.onset(pace, life.start, cycle), "slope", cycle, fleet.health[watch.channel])
            life, pace = _quickened(life, fault, fleet), None
    loads = row[VALUES + len(health) :] if fleet.model.takes_loads else _NO_LOADS
    model = fleet.model.update(life.model, Reading(cycle - life.start, health, loads, state.group))
    return Life(
        life.number, life.start, model, cycle, life.readings + 1, life.fast, life.previous, pace, life.quickened
    )


def _quickened(life: Life, fault: Mark, fleet: Fleet) -> Life:
    """The onset may lie before the window. So the model is not rewound, but forgets the level at which it lagged."""
    model = fleet.model.move_level(life.model)
    if life.fast:
        return replace(life, model=model)
    return replace(life, model=fleet.model.speed_up(model), fast=True, quickened=fault)


def _after_mark(life: Life, mark: Mark, unit: str, fleet: Fleet) -> Life:
    if mark.kind == "overhaul":
        previous = fleet.model.summarise(life.model)
        return replace(new_life(fleet, unit, life.number + 1, mark.cycle), cycle=life.cycle, previous=previous)
    if mark.kind in WEAR_KINDS:
        return life if life.fast else replace(life, model=fleet.model.speed_up(life.model), fast=True, pace=None)
    pace = None if life.pace is None else level_moved(life.pace)
    return replace(life, model=fleet.model.move_level(life.model), pace=pace)


def fold(state: UnitState, fleet: Fleet, *, rewind: bool) -> None:
    """Bring `state.now` up to the newest row: from the window's start, or else from the row before."""
    marks = state.marks and in_effect(state.marks, nearness(fleet))
    if rewind:
        state.now = state.before
        for row in state.rows:
            state.now = follow(state.now, row, marks, state, fleet)
    else:
        state.now = follow(state.now, state.rows[-1], marks, state, fleet)
    while len(state.rows) > fleet.kept_rows:
        _settle_oldest_row(state, marks, fleet)


def _settle_oldest_row(state: UnitState, marks: list[Mark], fleet: Fleet) -> None:
    row, earlier = state.rows[0], state.before
    state.before = life = follow(earlier, row, marks, state, fleet)
    state.rows = state.rows[1:]
    passed = marks and [mark for mark in marks if earlier.cycle < mark.cycle <= life.cycle]
    if life.number != earlier.number:
        state.trail, state.trail_stride, state.trail_marks = state.trail[:0], 1, []
    if passed:
        within_life = [replace(mark, channel=None) for mark in passed if mark.kind != "overhaul"]
        state.trail_marks = (state.trail_marks + within_life)[-_TRAIL_MARKS:]
    if passed or life.readings % state.trail_stride == 0:
        if len(state.trail) == _TRAIL_ROWS:
            state.trail, state.trail_stride = state.trail[1::2], state.trail_stride * 2
        state.trail = np.concatenate([state.trail, row[None]])
    if state.marks or state.told:
        # A mark matters for a while yet, since another near it may be the same event.
        forget_before = life.cycle - 2 * nearness(fleet)
        state.marks = [mark for mark in state.marks if mark.cycle >= forget_before]
        state.told = [mark for mark in state.told if mark.cycle >= forget_before - nearness(fleet)]
