"""A table's rows as a log for each unit."""

from itertools import pairwise, starmap

import numpy as np
import pyarrow as pa

from prognostics.arrays import Array, Rows
from prognostics.history import Log, Maintenance, Visit
from streams.files.table import Table
from streams.records.cells import is_blank
from streams.records.names import natural

_CACHED_ROWS = 2048


def logs_of(table: Table, names: list[str], group: str | None, factor: float = 1.0) -> list[Log]:
    """With the channels `names`, and ages multiplied by `factor`."""
    order, bounds = table.order, table.bounds
    ages = table.cycles[order]
    if table.counts_from_first:
        ages -= np.repeat(ages[bounds[:-1]], np.diff(bounds))
    if table.counts_from_first or factor != 1:
        ages = np.round(ages * factor, 9)
    values = _side_by_side([table.numbers[name] for name in names], order)
    maintenance = _maintenance(table, ages)
    failed = None if table.failed is None else table.count_by_unit(table.failed).tolist()
    groups = [""] * len(table.units.names)
    if group is not None:
        named = table.texts[group].where(lambda name: not is_blank(name))
        for unit, code in zip(table.units.codes[named].tolist(), table.texts[group].codes[named].tolist(), strict=True):
            groups[unit] = table.texts[group].names[code]
    repeating = set(table.units.codes[order[1:][ages[1:] == ages[:-1]]].tolist())
    logs = []
    for unit, (name, (start, stop)) in enumerate(zip(table.units.names, pairwise(bounds.tolist()), strict=True)):
        own = ages[start:stop], values[start:stop]
        cycles, readings = _one_row_a_cycle(*own) if unit in repeating else own
        censored = None if failed is None else not failed[unit]
        logs.append(
            Log(
                name, cycles, readings, tuple(starmap(Visit, maintenance.get(unit, {}).items())), censored, groups[unit]
            )
        )
    return sorted(logs, key=lambda log: natural(log.unit))  # So that the order of the rows has no say in a fit.


def _side_by_side(columns: list[Array], order: Rows) -> Array:
    """A tile at a time, which stays in the cache. A whole column at a time takes thrice as long."""
    values = _room(len(order), len(columns))
    for start in range(0, len(order), _CACHED_ROWS):
        tile = values[start : start + _CACHED_ROWS]
        for at, column in enumerate(columns):
            tile[:, at] = column[start : start + _CACHED_ROWS]
    if (order[1:] > order[:-1]).all():
        return values
    return values.take(order, axis=0, out=_room(*values.shape), mode="clip")  # Any other mode makes a copy first.


def _room(rows: int, columns: int) -> Array:
    """From Arrow's pool, which still has the pages that the cells gave up. Fresh pages are slow to touch."""
    return np.frombuffer(pa.allocate_buffer(8 * rows * columns)).reshape(rows, columns)


def _maintenance(table: Table, ages: Array) -> dict[int, dict[float, Maintenance]]:
    """By unit and age. Of two reports for one cycle, the later holds."""
    done: dict[int, dict[float, Maintenance]] = {}
    if table.work is not None:
        overhauls = table.work.where("overhaul".__eq__)[table.order]
        for at in np.flatnonzero(overhauls | table.work.where("wash".__eq__)[table.order]).tolist():
            unit = table.units.codes.item(table.order[at])
            done.setdefault(unit, {})[ages.item(at)] = "overhaul" if overhauls[at] else "wash"
    return done


def _one_row_a_cycle(cycles: Array, values: Array) -> tuple[Array, Array]:
    """With later rows laid over earlier ones."""
    repeats = np.flatnonzero(np.diff(cycles) == 0)
    for row in repeats:
        np.copyto(values[row + 1], values[row], where=np.isnan(values[row + 1]))
    return np.delete(cycles, repeats), np.delete(values, repeats, axis=0)
