"""A history, read whole into a log for each unit."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.errors import InputError
from prognostics.history import Log
from streams.core.config import FleetConfig, channel_names
from streams.files.attributes import attributes_in, kinds_of
from streams.files.declared import (
    check_outcome,
    in_words,
    warn_of_late_failures,
    with_declared,
    without_outcome,
)
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.holding import RangeWatch, held_factor
from streams.files.limits import MAX_CHANNELS, within_memory
from streams.files.logbooks.entries import Logbook, LogFiles
from streams.files.logbooks.reading import read_logbook
from streams.files.logs import logs_of, timelines_of
from streams.files.reading import read_grids, table_of
from streams.files.repeats import check_repeats
from streams.files.roles.clocks import FEW_REPEATS
from streams.files.roles.leaks import leaks
from streams.files.sources import listed
from streams.files.table import Table
from streams.records.columns import Columns
from streams.records.conventions import Conventions, Range

_MANY_READINGS = 10
_RANGE_ROWS = 20_000
_WILD = 0.002  # The share of readings at either end that a channel's range leaves out.
LAYOUTS = {
    "long": "a row for each reading",
    "filled down": "rows that name each unit only once",
    "wide": "a column for each unit",
    "narrow": "a row for each tag and value",
    "stacked": "lives one under another, each a unit",
    "files": "a file or sheet for each unit",
}


@dataclass(frozen=True)
class HistoryTable:
    """`names` are the columns of every log; `columns` say where the unit and the cycle were found."""

    logs: list[Log]
    names: list[str]
    columns: Columns
    notes: list[str]
    conventions: Conventions | None = None


def read_history(
    inputs: Any, config: FleetConfig, files: LogFiles | None = None, *, like: HistoryTable | None = None
) -> HistoryTable:
    """From a path, a data frame or a list of them. A test set is read `like` its history, and held to that."""
    notes: list[str] = []
    with within_memory():
        table = history_table(inputs, config, files or LogFiles(), notes, like)
        return history_of(table, config, logbook_of(table, config, files or LogFiles(), notes, like), notes, like)


def history_table(
    inputs: Any, config: FleetConfig, files: LogFiles, notes: list[str], like: HistoryTable | None = None
) -> Table:
    grids = read_grids(inputs, config.columns, notes)
    expected = Expected.of(config, like.conventions if like else None)
    if like:
        columns = replace(config.columns, snapshot=like.columns.snapshot)
        return table_of(grids, dataclasses.replace(expected, columns=columns, snapshots=bool(columns.snapshot)), notes)
    of_work = () if files.failures or files.maintenance else ("failed", "censored", "maintenance")  # Or of a log.
    for key in ("unit", "cycle", "tag", "snapshot", *of_work):
        _require(f"columns.{key}", getattr(config.columns, key), grids)
    return table_of(grids, expected, notes)


def logbook_of(
    table: Table, config: FleetConfig, files: LogFiles, notes: list[str], like: HistoryTable | None = None
) -> Logbook:
    """The logs beside a history. What they leave open is read as in the history."""
    if table.faults:
        raise table.faults[0].error()
    if not files.inputs:
        return Logbook()
    assert table.clock is not None
    found = like.conventions if like else Conventions(table.clock, decimal=table.decimal, day_first=table.day_first)
    config = replace(config, columns=replace(config.columns, unit=table.roles.get("unit")))
    return read_logbook(files, Expected.of(config, found), table.clock, timelines_of(table), notes)


def history_of(
    table: Table, config: FleetConfig, book: Logbook, notes: list[str], like: HistoryTable | None = None
) -> HistoryTable:
    clock = table.clock
    assert clock is not None
    names = _channels(table, config, notes)
    check_repeats(table, names, config.columns, FEW_REPEATS, notes)
    if table.snapshots and (unlabelled := table.has_values & ~table.snapshots.where(bool)).any():
        raise InputError(f"{table.places.of(int(unlabelled.argmax()))}: the reading names no snapshot.")
    factor = _held(table, like.conventions, like.logs, config.columns, notes) if like and like.conventions else 1.0
    if book.declared:
        table = without_outcome(table, notes)
    elif like is None:
        check_outcome(table, config, notes)
    logs = with_declared(logs_of(table, names, config.channels.group, book, factor), table, config)
    warn_of_late_failures(logs, table, notes)
    leaked = [names[at] for at in leaks(logs) if names[at] not in channel_names(config.channels)]
    if like is None and 0 < len(leaked) < len(names):
        kept = [at for at, name in enumerate(names) if name not in leaked]
        logs, names = [replace(log, values=log.values[:, kept]) for log in logs], [names[at] for at in kept]
        notes.append(
            f"Warning: dropped {listed(leaked)}, worked out from each unit's life, which live readings can't know. "
            "To keep one, name it in channels.health."
        )
    named = Expected.of(config, like.conventions if like else None).attributes
    own = attributes_in(table, named, {*leaked, *table.codes.values(), config.channels.group})
    logs = [replace(log, attributes=own[log.unit] | book.attributes.get(log.unit, {})) for log in logs]
    attributes = kinds_of(log.attributes for log in logs)
    if like is None and (absent := [name for name in named if name not in attributes]):
        raise InputError(f"channels.attributes names {absent[0]!r}, which is no column. Give a register with --units.")
    if texts := [name for name in table.texts if name != config.channels.group and name not in attributes]:
        notes.append(f"Left out the columns that hold text: {listed(texts, 20)}.")
    lone = [repr(log.unit) for log in logs if len(log.cycles) == 1]
    if lone and np.median([len(log.cycles) for log in logs]) >= _MANY_READINGS:
        notes.append(f"Warning: these units have one reading, and may be others misspelt: {listed(lone)}.")
    notes.append(_summary(table, logs, book))
    conventions = Conventions(
        clock,
        table.layout,
        config.columns.decimal or table.decimal,
        table.day_first,
        {name: span for name in names if (span := _range(table.numbers[name]))},
        {name: table.measures[name] for name in names if name in table.measures},
        attributes,
        table.codes,
    )
    found = {
        "unit": table.roles.get("unit"),
        "cycle": clock.name or None,
        "snapshot": table.roles.get("snapshot"),
    }
    return HistoryTable(logs, names, replace(config.columns, **found), notes, conventions)


def _require(key: str, name: str | None, grids: list[Grid]) -> None:
    # A date that is put together from its year, month and day has no column of its own.
    assembled = key == "columns.cycle" and name == "date" and any(grid.named("year") for grid in grids)
    if name is not None and not assembled and not any(grid.named(name) for grid in grids):
        header = list(dict.fromkeys(own for grid in grids for own in grid.header if own))
        raise InputError(f"{key} names {name!r}, but {grids[0].places.name} has only: {listed(header, 100)}.")


def _channels(table: Table, config: FleetConfig, notes: list[str]) -> list[str]:
    wanted, group = channel_names(config.channels), config.channels.group
    for key, name in [*(("channels", name) for name in wanted), ("channels.group", group)]:
        if name is not None and name not in table.numbers and name not in table.texts:
            header = [*table.roles.values(), *table.numbers, *table.texts]
            raise InputError(f"{key} names {name!r}, but {table.name} has only: {listed(header, 100)}.")
    for name, unread in table.unread.items():
        if name in wanted and np.isnan(table.numbers[name]).all():
            raise InputError(f"The channel {name!r} has no number. See {unread.first}.")
        notes.append(unread.note(name, len(table)))
    if not table.numbers:
        raise InputError(f"{table.name} has no column of numbers besides the unit and the cycle.")
    if len(table.numbers) <= MAX_CHANNELS:
        return list(table.numbers)
    if config.channels.health and len(wanted) <= MAX_CHANNELS:
        notes.append(f"Of {len(table.numbers):,} channels, only those named in [channels] were read.")
        return wanted
    raise InputError(
        f"{table.name} has {len(table.numbers):,} channels, and the limit is {MAX_CHANNELS:,}. Name those to use in "
        'channels.health, or set columns.layout = "wide" if they are units.'
    )


def _held(table: Table, fitted: Conventions, logs: list[Log], wanted: Columns, notes: list[str]) -> float:
    watch = RangeWatch(fitted, notes)
    for name, values in table.numbers.items():
        watch.add(name, values, table.measures.get(name))
    watch.warn()
    gaps = np.concatenate([np.diff(np.unique(log.cycles)) for log in logs])
    return held_factor(table, fitted.clock, float(np.median(gaps)) if len(gaps) else 1.0, wanted, notes)


def _range(values: Array) -> Range | None:
    sample = values[:: len(values) // _RANGE_ROWS + 1]
    known = sample[~np.isnan(sample)] if not np.isnan(sample).all() else values[~np.isnan(values)]
    if not len(known):
        return None
    low, high = np.quantile(known, [_WILD, 1 - _WILD], method="nearest").tolist()
    return low, high


def _summary(table: Table, logs: list[Log], book: Logbook) -> str:
    unit, clock = table.roles.get("unit"), table.clock.name if table.clock else ""
    if unit:
        whose = f"The unit is {unit!r}"
    else:
        whose = (
            "With no unit column, the file is one unit"
            if table.layout == "long" and len(logs) == 1
            else "No column names the unit"
        )
    layout = "" if table.layout == "long" else f", from {LAYOUTS[table.layout]}"
    in_days = " in days" if table.clock and table.clock.kind == "dates" else ""
    first = "the first date heard of it" if in_days and (book.entries or book.entered) else f"its first {clock!r}"
    age = f"its age counts{in_days} from {first}" if table.counts_from_first else f"the cycle is {clock!r}"
    sentences = (
        f"Read {sum(len(log.cycles) for log in logs):,} readings of {len(logs):,} units{layout}. {whose}, and {age}."
    )
    if snapshot := table.roles.get("snapshot"):
        sentences += f" {snapshot!r} names each snapshot of a flight."
    if outcome := table.roles.get("outcome"):
        moments = sum(bool(visit.failed) for log in logs for visit in log.maintenance)
        running = sum(bool(log.censored) for log in logs)
        sentences += (
            f" {outcome!r} marks {moments:,} failures."
            if moments
            else f" By {outcome!r}, {running:,} units have not failed."
        )
    return sentences + (f" The logs have {in_words(book, table.units.names)}." if book.entries or book.declared else "")
