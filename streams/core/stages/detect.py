"""Detect changes: judge the window from the edited row on, as if its readings had arrived in order."""

from prognostics.arrays import Array
from prognostics.changepoint.detector import USABLE, Detector
from prognostics.changepoint.marks import Mark
from streams.core.edit import Edit
from streams.core.stages.check import sound
from streams.core.stages.separate import attributed
from streams.core.state import CYCLE, MAX_MARKS, SCREEN


def in_health(edit: Edit) -> None:
    state, fleet, rows = edit.state, edit.fleet, edit.state.rows
    if (detector := fleet.health_detector) is None or (edit.row < 0 and edit.first == len(rows)):
        return
    known = state.marks and _marks_before(edit)
    # Most readings come in order, from sound sensors, and lie on their unit's trend.
    usual = edit.first == edit.row == len(rows) - 1 and not (state.sensor_faults or fleet.precursor_columns)
    if usual and (surprise := detector.surprise_if_plain(rows, fleet.slots.health.start, known)) is not None:
        rows[-1, SCREEN] = USABLE
        edit.outcome.surprises.append(surprise)
    else:
        _watch_health(edit, detector, known)


def _watch_health(edit: Edit, detector: Detector, known: list[Mark]) -> None:
    state, fleet, rows = edit.state, edit.fleet, edit.state.rows
    wear = sound(rows, "health", state, fleet)
    if fleet.precursor_columns:
        wear = wear[:, fleet.wear_columns]
    verdicts = detector.watch(rows[:, CYCLE], wear, edit.first, known, fleet.wear)
    for row, verdict in enumerate(verdicts, edit.first):
        rows[row, SCREEN] = verdict.screen
        if mark := verdict.mark:
            state.marks, edit.rewind = [*state.marks, mark if fleet.index is None else attributed(mark, edit)], True
        if row == edit.row:
            if verdict.screen:
                (edit.whole or edit).result = "wild"
            if row == len(rows) - 1:
                edit.outcome.surprises.append(verdict.surprise)


def _marks_before(edit: Edit) -> list[Mark]:
    """Undo what the rows that are to be judged again revealed, and return the other marks of health."""
    state, known = edit.state, edit.state.marks
    state.marks = [mark for mark in known if mark.kind == "covariate" or not _found_since(mark, edit, state.rows)]
    edit.rewind |= len(state.marks) < len(known)
    return [mark for mark in state.marks if mark.kind != "covariate"]


def in_covariates(edit: Edit) -> bool:
    """Returns whether the unit's marks have changed."""
    state, fleet, rows = edit.state, edit.fleet, edit.state.covariate_rows
    state.covariate_rows = rows[-fleet.kept_rows :]
    if fleet.covariate_detector is None:
        return False
    undone = [mark for mark in state.marks if mark.kind == "covariate" and _found_since(mark, edit, rows)]
    kept = [mark for mark in state.marks if mark not in undone]
    known = [mark for mark in kept if mark.kind == "covariate"]
    verdicts = fleet.covariate_detector.watch(
        rows[:, CYCLE], sound(rows, "covariates", state, fleet), edit.first, known, fleet.covariates
    )
    found = [verdict.mark for verdict in verdicts if verdict.mark]
    if found == undone:
        return False
    state.marks, edit.rewind = (kept + found)[-MAX_MARKS:], True
    return True


def _found_since(mark: Mark, edit: Edit, rows: Array) -> bool:
    """Whether a mark came from rows that are to be judged again."""
    cycle = min(rows.item(edit.first, CYCLE), edit.cycle) if edit.first < len(rows) else edit.cycle
    return mark.found_at is not None and mark.found_at >= cycle
