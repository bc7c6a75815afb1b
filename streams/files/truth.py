"""The true RUL of each unit of a test set."""

import math
from collections.abc import Sequence
from pathlib import Path

from prognostics.errors import InputError
from prognostics.history import Log
from streams.files.formats import rows_of
from streams.files.header import Row
from streams.files.sources import open_source
from streams.records import names
from streams.records.cells import Cell, CellError, as_text
from streams.records.columns import Columns
from streams.records.numbers import as_number, decimal_mark, is_figure

_RUL_WORDS = {"rul", "remaining", "truth"}


def read_truth(path: Path, logs: Sequence[Log], wanted: Columns, notes: list[str]) -> dict[str, float]:
    """Each unit's RUL after its last row, from one number a line or from a table of unit and RUL.

    A table that has a cycle column too may hold many rows of a unit, as the truth of `rulstream simulate` does.
    """
    with open_source(path, notes) as source:
        rows = rows_of(source, wanted)
    header, body = _split(rows)
    if not body:
        raise InputError(f"{path} holds no RUL. Write one number a line, or a table of unit and RUL.")
    width = max(index + 1 for _, cells in body for index, cell in enumerate(cells) if cell != "")
    body = [(line, (cells + [""] * len(header))[: max(width, len(header))]) for line, cells in body]
    unit, cycle, rul = _find_columns(path, header, width, wanted)
    decimal = wanted.decimal or decimal_mark(cell for _, cells in body for cell in cells[rul : rul + 1])

    def number(row: Row, column: int) -> float:
        line, cells = row
        try:
            value = as_number(cells[column] if column < len(cells) else "", decimal)
        except CellError as error:
            raise InputError(f"{path}, line {line}: {error}.") from None
        if not value >= 0:
            raise InputError(f"{path}, line {line}: a number of 0 or more is missing.")
        return value

    if unit is None:
        if len(body) != len(logs):
            raise InputError(f"{path} has {len(body)} numbers, but the test set has {len(logs)} units.")
        notes.append(f"{path} names no units, so its lines go to {logs[0].unit!r} to {logs[-1].unit!r} by name.")
        return {log.unit: number(row, rul) for log, row in zip(logs, body, strict=True)}

    by_unit: dict[str, list[Row]] = {}
    for row in body:
        by_unit.setdefault(as_text(row[1][unit]), []).append(row)
    truth = {}
    for log in logs:
        own, last = by_unit.get(log.unit, []), float(log.cycles[-1])
        if cycle is not None:
            own = [row for row in own if math.isclose(number(row, cycle), last)]
        if len(own) != 1:
            at = "" if cycle is None else f" at its last cycle, {last:.15g}"
            raise InputError(f"{path} must have one row for the test unit {log.unit!r}{at}, but has {len(own)}.")
        truth[log.unit] = number(own[0], rul)
    return truth


def _split(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header, which is the last row before any figure, and the rows from there on."""
    first = next((index for index, (_, cells) in enumerate(rows) if any(map(is_figure, cells))), len(rows))
    headings: list[Cell] = rows[first - 1][1] if first else []
    return [as_text(cell) for cell in headings], rows[first:]


def _find_columns(path: Path, header: list[str], width: int, wanted: Columns) -> tuple[int | None, int | None, int]:
    """Where the unit, the cycle and the RUL are."""
    if width == 1:
        return None, None, 0
    rul = next((index for index, name in enumerate(header) if _RUL_WORDS & set(names.words(name))), None)
    unit = names.first_of(names.named(header, wanted.unit), *names.unit_columns(header), but=rul)
    if width == 2:
        rul = (0 if unit == 1 else 1) if rul is None else rul
        return 1 - rul, None, rul
    if unit is None or rul is None:
        raise InputError(f'Can\'t tell which columns of {path} hold the unit and its RUL. Call them "unit" and "rul".')
    return unit, names.first_of(names.named(header, wanted.cycle), *names.clock_columns(header), but=unit), rul
