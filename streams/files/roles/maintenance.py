"""The maintenance column, and what its words report."""

import re

from streams.files.column import Column
from streams.files.grid import Grid
from streams.files.labels import Labels
from streams.files.sources import listed, note
from streams.records.cells import CellError
from streams.records.columns import Columns
from streams.records.names import letters
from streams.records.numbers import is_figure
from streams.records.words import as_work

_MAY_BE_MAINTENANCE = re.compile(r"(maint(enance)?|mx|event|action|activity|work|service)(s|type|event|action|done)?")


def find_maintenance(grid: Grid, wanted: Columns) -> Column | None:
    """Under a name that may mean something else, such as `event`, some word must report work."""
    if named := grid.named(wanted.maintenance) or grid.named("maintenance"):
        return named
    for column in grid.columns:
        if _MAY_BE_MAINTENANCE.fullmatch(letters(column.name)) and column.kind == "text":
            words = [word for word in column.labels.names if len(word) > 1 and not is_figure(word)]
            works = [_work(word, wanted) for word in words if word.lower() not in ("true", "yes")]
            if any(work in ("wash", "overhaul", "retired") for work in works):
                return column
    return None


def read_maintenance(column: Column, wanted: Columns, notes: list[str]) -> tuple[Labels, dict[int, CellError]]:
    """Each row's wash, overhaul or retirement, or a blank. Also the rows whose word must be known and is not."""
    labels = column.labels
    works = [_work(word, wanted) for word in labels.names]
    unknown = {word: work for word, work in zip(labels.names, works, strict=True) if isinstance(work, CellError)}
    done = Labels.of(labels.codes, [work if isinstance(work, str) and work != "none" else "" for work in works])
    if letters(column.name) in ("maintenance", letters(wanted.maintenance or "")):
        rows = labels.where(unknown.__contains__).nonzero()[0].tolist()
        return done, {row: unknown[labels.names[labels.codes[row]]] for row in rows}
    if unknown:
        words = listed([repr(word) for word in unknown])
        note(
            notes, f"Warning: took {words} in {column.name!r} as no maintenance. Map any in columns.maintenance_words."
        )
    return done, {}


def _work(word: str, wanted: Columns) -> str | CellError:
    try:
        return as_work(word, wanted.maintenance_words)
    except CellError as error:
        return error.with_traceback(None)
