"""The list of units, a unit's history and the plan, as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from msgspec.structs import astuple

from streams.core.events import ComponentForecast, Due, RulEvent, RulFigures
from streams.offline.planning.plan import Demand, Plan, Removal
from streams.web.views import Detail, Row

Cell = str | float | None

_FORECAST_COLUMNS = ["life", "regime", "health", *(f"rul_{name}" for name in RulFigures.__struct_fields__)]
_DUE_COLUMNS = [f"due_{name}" for name in Due.__struct_fields__]
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def units_csv(rows: list[Row]) -> bytes:
    """Each component has the unit's columns again, after its name and a dot."""
    forecasts = [row.forecast for row in rows if row.forecast]
    rules = sorted({rule for forecast in forecasts for rule in forecast.risk})
    components = sorted({name for forecast in forecasts for name in forecast.components or {}})
    figures = [*_FORECAST_COLUMNS, *(f"risk_{rule}" for rule in rules)]
    header = ["fleet", "unit", "updated", "firing", "cycle", *figures]
    dated = any(forecast.due for forecast in forecasts)
    if components:
        header += ["limited_by", *(f"{name}.{figure}" for name in components for figure in figures)]
    lines = (_unit_cells(row, rules, components) + (_due(row) if dated else []) for row in rows)
    return _csv(header + _DUE_COLUMNS * dated, lines)


def history_csv(unit: Detail) -> bytes:
    """The unit's own rows, and then each component's."""
    names = [f"rul_{name}" if name in RulFigures.__struct_fields__ else name for name in unit.history]
    lines = (
        [unit.fleet, unit.unit, *point, *([component] if unit.histories else [])]
        for component, history in {"": unit.history, **unit.histories}.items()
        for point in zip(*history.values(), strict=True)
    )
    return _csv(["fleet", "unit", *names, *(["component"] if unit.histories else [])], lines)


def removals_csv(plan: Plan) -> bytes:
    *figures, _ = Removal.__struct_fields__
    lines = ([plan.fleet, *astuple(own)[:-1], *astuple(own.due)] for own in plan.removals)
    return _csv(["fleet", *figures, *_DUE_COLUMNS], lines)


def demand_csv(plan: Plan) -> bytes:
    return _csv(["fleet", *Demand.__struct_fields__], ([plan.fleet, *astuple(month)] for month in plan.demand))


def _due(row: Row) -> list[Cell]:
    due = row.forecast.due if row.forecast and not row.overhauled else None
    return list(astuple(due)) if due else [None] * len(_DUE_COLUMNS)


def _unit_cells(row: Row, rules: list[str], components: list[str]) -> list[Cell]:
    updated = datetime.fromtimestamp(row.updated, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    firing = " ".join(f"{alert.component}.{alert.rule}" if alert.component else alert.rule for alert in row.firing)
    forecast = None if row.overhauled else row.forecast
    cells = [row.fleet, row.unit, updated, firing, forecast.cycle if forecast else None, *_figures(forecast, rules)]
    if components:
        parts = (forecast.components if forecast else None) or {}
        cells.append(forecast.limited_by if forecast else None)
        cells += [cell for name in components for cell in _figures(parts.get(name), rules)]
    return cells


def _figures(own: RulEvent | ComponentForecast | None, rules: list[str]) -> list[Cell]:
    if own is None:
        return [None] * (len(_FORECAST_COLUMNS) + len(rules))
    return [own.life, own.regime, own.health, *astuple(own.rul), *map(own.risk.get, rules)]


def _csv(header: list[str], lines: Iterable[Sequence[Cell]]) -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, cells) for cells in lines)
    text = buffer.getvalue()
    # Excel needs the byte order mark to read UTF-8, and other readers are better off without.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _inert(cell: Cell) -> Cell:
    """A spreadsheet shows text that starts with an apostrophe, and never runs it as a formula."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell
    return None if cell is None or math.isnan(cell) else cell
