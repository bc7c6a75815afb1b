"""The list of units, and a unit's history, as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import msgspec

from streams.core.events import RulFigures
from streams.web.views import Detail, Row

Cell = str | float | None

_FORECAST_COLUMNS = ["cycle", "life", "regime", "health", *(f"rul_{name}" for name in RulFigures.__struct_fields__)]
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def units_csv(rows: list[Row]) -> bytes:
    rules = sorted({rule for row in rows if row.forecast for rule in row.forecast.risk})
    header = ["fleet", "unit", "updated", "firing", *_FORECAST_COLUMNS, *(f"risk_{rule}" for rule in rules)]
    return _csv(header, (_unit_cells(row, rules) for row in rows))


def history_csv(unit: Detail) -> bytes:
    header = [
        "fleet",
        "unit",
        *(f"rul_{name}" if name in RulFigures.__struct_fields__ else name for name in unit.history),
    ]
    return _csv(header, ([unit.fleet, unit.unit, *point] for point in zip(*unit.history.values(), strict=True)))


def _unit_cells(row: Row, rules: list[str]) -> list[Cell]:
    updated = datetime.fromtimestamp(row.updated, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    cells: list[Cell] = [row.fleet, row.unit, updated, " ".join(alert.rule for alert in row.firing)]
    if (forecast := row.forecast) is None or row.overhauled:
        return cells + [None] * (len(_FORECAST_COLUMNS) + len(rules))
    cells += [forecast.cycle, forecast.life, forecast.regime, forecast.health, *msgspec.structs.astuple(forecast.rul)]
    return cells + [forecast.risk.get(rule) for rule in rules]


def _csv(header: list[str], lines: Iterable[Sequence[Cell]]) -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(header)
    writer.writerows(map(_inert, cells) for cells in lines)
    text = buffer.getvalue()
    # Excel needs the byte order mark to read UTF-8, and other readers are better off without.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _inert(cell: Cell) -> Cell:
    """A spreadsheet shows text that starts with an apostrophe, and never runs it as a formula."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell
    return None if cell is None or math.isnan(cell) else cell
