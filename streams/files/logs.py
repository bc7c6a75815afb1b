"""A table's rows, and the logbook beside them, as a log for each unit."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, starmap

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from prognostics.arrays import Array, Rows
from prognostics.history import Log, Maintenance, Visit
from streams.files.labels import Labels
from streams.files.logbooks.entries import Logbook, Timeline
from streams.files.roles.outcomes import failure_rows
from streams.files.table import Table
from streams.records.cells import is_blank
from streams.records.names import natural

_CACHED_ROWS = 8192


def timelines_of(table: Table) -> dict[str, Timeline]:
    days = np.full(len(table), np.nan) if table.dates is None else table.dates
    units = zip(table.units.names, np.split(table.order, table.bounds[1:-1]), strict=True)
    return {unit: Timeline(table.cycles[rows], days[rows]) for unit, rows in units}


def logs_of(table: Table, names: list[str], group: str | None, book: Logbook, factor: float = 1.0) -> list[Log]:
    """With the channels `names`, and ages multiplied by `factor`."""
    order, bounds, origins = table.order_by_snapshot, table.bounds, _origins(table, book)
    ages = table.cycles[order]
    if table.counts_from_first or factor != 1:
        ages -= np.repeat(list(origins.values()), np.diff(bounds))
        ages *= factor
        ages.round(9, out=ages)
    values = _side_by_side([table.numbers[name] for name in names], order, bounds)
    maintenance, groups = _maintenance(table, order, ages), _groups(table, group)
    failed = None if table.failed is None else table.count_by_unit(table.failed).tolist()
    repeating = set(table.units.codes[order[1:][ages[1:] == ages[:-1]]].tolist())
    logs = []
    for unit, (name, (start, stop)) in enumerate(zip(table.units.names, pairwise(bounds.tolist()), strict=True)):
        visits = tuple(starmap(Visit, maintenance.get(unit, {}).items()))
        censored = None if failed is None else not failed[unit]
        log = Log(name, ages[start:stop], next(values), visits, censored, groups[unit])
        if table.snapshots is not None:
            logs.append(_one_row_each(log, table.snapshots.take(order[start:stop])))
        else:
            logs.append(_one_row_each(log, None) if unit in repeating else log)
    logs = _with_entries(_with_flags(logs, table, order, ages, book), book, origins, factor)
    return sorted(logs, key=lambda log: natural(log.unit))  # So that the order of the rows has no say in a fit.


def _origins(table: Table, book: Logbook) -> dict[str, float]:
    """Each unit's cycle 0, on the table's own clock."""
    firsts = table.cycles[table.order[table.bounds[:-1]]] * table.counts_from_first
    origins = dict(zip(table.units.names, firsts.tolist(), strict=True))
    if table.clock and table.clock.kind == "dates" and (book.entries or book.entered):
        heard = book.origins(timelines_of(table))
        return {unit: heard[unit] for unit in origins}
    return origins


def _with_flags(logs: list[Log], table: Table, order: Rows, ages: Array, book: Logbook) -> list[Log]:
    """A flag that marks only the ends of records is told by `censored`. Any other marks moments."""
    if table.failed is None:
        return logs
    marked = failure_rows(table)[order]
    failures = sorted(set(zip(table.units.codes[order[marked]].tolist(), ages[marked].tolist(), strict=True)))
    at_ends = all(cycle >= logs[unit].cycles[-1] for unit, cycle in failures if len(logs[unit].cycles))
    if at_ends and not any(entry.component for entry in book.entries):
        return logs
    visits: defaultdict[int, list[Visit]] = defaultdict(list)
    for unit, cycle in failures:
        visits[unit].append(Visit(cycle, "overhaul", failed=True))
    return [_with_visits(log, visits[unit], declared=True) for unit, log in enumerate(logs)]


def _with_entries(logs: list[Log], book: Logbook, origins: dict[str, float], factor: float) -> list[Log]:
    visits: defaultdict[str, list[Visit]] = defaultdict(list)
    retired = {entry.unit for entry in book.entries if entry.work == "retired" and not entry.failed}
    for entry in book.entries:
        if entry.unit in origins and (entry.failed or entry.work != "retired"):
            cycle = float(np.round((entry.cycle - origins[entry.unit]) * factor, 9))
            kind: Maintenance = "wash" if entry.work == "wash" else "overhaul"
            visits[entry.unit].append(Visit(cycle, kind, entry.component, None if kind == "wash" else entry.failed))
    logs = [replace(log, censored=True) if log.unit in retired and log.censored is None else log for log in logs]
    return [_with_visits(log, visits[log.unit], declared=book.declared) for log in logs]


def _with_visits(log: Log, visits: list[Visit], *, declared: bool) -> Log:
    """Where failures are `declared` among the visits, the end of the record is none in itself."""
    if not (visits or declared):
        return log
    log = replace(log, maintenance=tuple(sorted([*log.maintenance, *visits], key=lambda visit: visit.cycle)))
    if not declared:
        return log
    ended = any(visit.failed and (visit.cycle >= log.cycles).all() for visit in log.maintenance)
    return replace(log, censored=None if ended else True, declared=True)


def _groups(table: Table, group: str | None) -> list[str]:
    groups = [""] * len(table.units.names)
    if group is not None:
        named = table.texts[group].where(lambda name: not is_blank(name))
        for unit, code in zip(table.units.codes[named].tolist(), table.texts[group].codes[named].tolist(), strict=True):
            groups[unit] = table.texts[group].names[code]
    return groups


def _side_by_side(columns: list[Array], order: Rows, bounds: Rows) -> Iterator[Array]:
    """Each unit's values. A few units are gathered at a time, so that they stay in the cache."""
    firsts = np.unique(bounds[:-1] // _CACHED_ROWS, return_index=True)[1].tolist()
    as_filed = (order[1:] > order[:-1]).all()
    for first, last in pairwise([*firsts, len(bounds) - 1]):
        start, stop = bounds.item(first), bounds.item(last)
        # Arrow's pool still has the pages that the cells gave up. Fresh ones are slow to touch.
        values = np.frombuffer(pa.allocate_buffer(8 * (stop - start) * len(columns))).reshape(-1, len(columns))
        for at, column in enumerate(columns):
            values[:, at] = column[start:stop] if as_filed else column.take(order[start:stop])
        yield from (values[begin - start : end - start] for begin, end in pairwise(bounds[first : last + 1].tolist()))


def _maintenance(table: Table, order: Rows, ages: Array) -> dict[int, dict[float, Maintenance]]:
    """By unit and age. Of two reports for one cycle, the later holds."""
    done: dict[int, dict[float, Maintenance]] = {}
    if table.work is not None:
        overhauls = table.work.where("overhaul".__eq__)[order]
        for at in np.flatnonzero(overhauls | table.work.where("wash".__eq__)[order]).tolist():
            unit = table.units.codes.item(order[at])
            done.setdefault(unit, {})[ages.item(at)] = "overhaul" if overhauls[at] else "wash"
    return done


def _one_row_each(log: Log, snapshots: Labels | None) -> Log:
    """Of each cycle and snapshot, with later rows laid over earlier ones. A row with no label only reports work."""
    again, values = np.diff(log.cycles) == 0, log.values
    again &= True if snapshots is None else np.diff(snapshots.codes) == 0
    for row in np.flatnonzero(again):
        np.copyto(values[row + 1], values[row], where=np.isnan(values[row + 1]))
    kept = np.flatnonzero(np.append(~again, True) & (True if snapshots is None else snapshots.where(bool)))
    labels = () if snapshots is None else tuple(snapshots.take(kept).tolist())
    return replace(log, cycles=log.cycles[kept], values=values[kept], snapshots=labels)
