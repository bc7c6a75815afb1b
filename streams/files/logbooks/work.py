"""What each row of a log reports: the work, the component, and whether it had failed."""

import re
from collections.abc import Collection
from contextlib import suppress
from statistics import median
from typing import NamedTuple

import numpy as np

from prognostics.arrays import Flags
from prognostics.errors import InputError
from streams.files.column import Column
from streams.files.grid import Grid
from streams.files.roles.outcomes import marked_failures
from streams.files.sources import listed, note
from streams.records import names
from streams.records.cells import CellError, is_blank, is_flag
from streams.records.columns import Columns, Work
from streams.records.words import as_work, says_failed, says_why

_NOTES = re.compile(r"note|comment|remark|descr|detail|summary|narrative|finding")
_LONGEST_NAME = 4  # Words, as in `high pressure turbine blade`. Text that is usually longer is a note.
_MOST_DIFFERENT = 2 / 3  # Of a column's cells, if its text repeats: two names in three rows are the least proof.


class Reports(NamedTuple):
    """An entry for each row. `flagged` says that a column tells failures from removals."""

    works: list[Work]
    components: list[str]
    failed: Flags
    flagged: bool


def read_reports(grid: Grid, wanted: Columns, known: Collection[str], notes: list[str], *, failures: bool) -> Reports:
    """From the columns besides the unit and the clock. `known` are the components of the fleet, or of other logs."""
    component = grid.named(wanted.component) or _known_component(grid, known)
    free = grid.without(component)
    flags = ((own, marked_failures(own.name, own.labels, wanted)) for own in free.columns)
    flag, marked = next(((own, marked) for own, marked in flags if marked is not None), (None, None))
    told = _work_column(free.without(flag), wanted)
    component = component or _repeating_text(free.without(flag, told))
    if unused := [own.name for own in free.without(flag, told, component).columns if own.name]:
        note(notes, f"Left out of {grid.places.name}: {listed(unused, 20)}.")
    blanks = [""] * len(grid)
    components = ["" if is_blank(name) else name for name in component.labels.tolist()] if component else blanks
    failed = np.full(len(grid), failures) if marked is None else marked
    if failures:
        retired = told.labels.where(lambda word: _work(word, wanted) == "retired") if told else np.zeros_like(failed)
        works: list[Work] = np.where(failed, np.where(retired, "retired", "overhaul"), "none").tolist()
        return Reports(works, components, failed, flagged=True)
    if told is None:
        if "wash" in names.letters(grid.places.origins[0].labels[-1]):
            cure = "If they are washes, add a column `maintenance` that says `wash`."
            note(notes, f"Warning: took each row of {grid.places.name} as an overhaul. {cure}")
        return Reports(["overhaul"] * len(grid), components, failed, flag is not None)
    said = told.labels.where(says_failed)
    works = _works(grid, told, (failed | said).tolist(), components, wanted, notes)
    return Reports(works, components, failed | said, flag is not None or bool(said.any()))


def _works(
    grid: Grid, told: Column, failed: list[bool], components: list[str], wanted: Columns, notes: list[str]
) -> list[Work]:
    works: list[Work] = []
    for row, word in enumerate(told.labels.tolist()):
        try:
            if failed[row]:
                works.append("retired" if _work(word, wanted) == "retired" else "overhaul")
            else:
                works.append("overhaul" if components[row] and not word else as_work(word, wanted.maintenance_words))
        except CellError as error:
            raise InputError(f"{grid.places.of(row)}: {error}.") from None
        if works[-1] == "none" and not word:
            note(notes, f"Warning: skipped the rows of {grid.places.name} that name neither work nor a component.")
    return works


def _work(word: str, wanted: Columns) -> Work | None:
    with suppress(CellError):
        return as_work(word, wanted.maintenance_words)
    return None


def _work_column(grid: Grid, wanted: Columns) -> Column | None:
    """Under any name, the first column in which a word reports work. One that is like notes must hold no other."""
    if named := grid.named(wanted.maintenance) or grid.named("maintenance"):
        return named
    for column in sorted((own for own in grid.columns if own.kind == "text"), key=_holds_notes):
        known = [_work(word, wanted) or says_failed(word) for word in _words(column) if not is_flag(word)]
        reports = any(work not in (None, False, "none") for work in known)
        if reports and (all(known) or not _holds_notes(column)):
            return column
    return None


def _known_component(grid: Grid, known: Collection[str]) -> Column | None:
    """The column that names known components, however short the log, or else one that is called so."""
    folded = {name.casefold() for name in known}
    by_name = [column for column in grid.columns if names.names_a_component(column.name)]
    for column in [*by_name, *(own for own in grid.columns if own.kind == "text" and not _holds_notes(own))]:
        if any(word.casefold() in folded for word in _words(column)):
            return column
    return _only(grid, by_name)


def _repeating_text(grid: Grid) -> Column | None:
    def repeats(column: Column) -> bool:
        words, filled = _words(column), len(grid) - column.labels.where(is_blank).sum()
        says_else = all(is_flag(word) or says_why(word) for word in words)
        return not says_else and len(set(map(str.casefold, words))) <= _MOST_DIFFERENT * filled

    return _only(grid, [own for own in grid.columns if own.kind == "text" and not _holds_notes(own) and repeats(own)])


def _only(grid: Grid, columns: list[Column]) -> Column | None:
    if len(columns) > 1:
        raise InputError(
            f"In {grid.places.name}, the component may be {' or '.join(repr(own.name) for own in columns)}. "
            "Name it in columns.component, or list those that are none in columns.ignore."
        )
    return next(iter(columns), None)


def _holds_notes(column: Column) -> bool:
    lengths = [len(word.split()) for word in _words(column)] or [0]
    return bool(_NOTES.search(names.letters(column.name))) or median(lengths) > _LONGEST_NAME


def _words(column: Column) -> list[str]:
    return [word for word in column.labels.names if not is_blank(word)]
