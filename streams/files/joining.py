"""Tables with different columns, joined by unit and clock."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from prognostics.arrays import Array, Flags, Rows
from prognostics.errors import InputError
from streams.files.column import as_strings, end_to_end
from streams.files.grid import Places
from streams.files.labels import Labels, first_rows, ranks, turns
from streams.files.limits import check_shape
from streams.files.sources import listed
from streams.files.table import Table, Unread
from streams.records.conventions import Clock, clock_factor
from streams.records.names import channels_named


def joined(tables: Sequence[Table]) -> Table:
    """Rows of different files that share a unit and a cycle become one, unless they disagree."""
    whole = tables[0] if len(tables) == 1 else _end_to_end(_same_names(_on_one_clock(tables)))
    if len(tables) == 1 and whole.layout != "wide":
        return whole
    moments = ranks(whole.units.codes, whole.cycles, *([whole.snapshots.codes] if whole.snapshots else []))
    groups = ranks(moments, turns(ranks(moments, whole.places.origin)))
    labels = [own for own in (whole.work, *(() if whole.numbers else whole.texts.values())) if own]
    clashing = np.zeros(len(whole), bool)
    for values in [*whole.numbers.values(), *(np.where(own.where(bool), own.codes, np.nan) for own in labels)]:
        known = ~np.isnan(values)
        clashing[groups[known & (values != values[_sources(groups, known)][groups])]] = True
    return _merged(whole, ranks(groups, np.where(clashing[groups], np.arange(len(whole)), -1)))


def _on_one_clock(tables: Sequence[Table]) -> list[Table]:
    first = tables[0]
    if first.clock is None:
        return list(tables)
    factors = [common_factor(table.clock or first.clock, first.clock) for table in tables]
    if None not in factors:
        scaled = zip(tables, factors, strict=True)
        return [
            own if factor in (1, None) else replace(own, cycles=np.round(own.cycles * factor, 9))
            for own, factor in scaled
        ]
    dated = [(table, table.dates) for table in tables if table.dates is not None and not np.isnan(table.dates).any()]
    if len(dated) == len(tables):
        clock = Clock(first.roles["time"], "dates", "days")
        return [replace(table, cycles=dates, clock=clock) for table, dates in dated]
    other = tables[factors.index(None)]
    raise InputError(
        f"{first.name} has {first.clock}, but {other.name} has {other.clock}. Give both the same clock, and name it "
        "in columns.cycle."
    )


def common_factor(clock: Clock, first: Clock) -> float | None:
    try:
        factor = clock_factor(clock, first)
    except InputError:
        return None
    # Where a name says nothing, two counts are taken as one.
    open_question = clock.kind == first.kind and not (clock.measure and first.measure)
    return (factor if clock.kind == first.kind else None) or (1.0 if open_question else None)


def _same_names(tables: Sequence[Table]) -> list[Table]:
    """With each channel spelled as in the first table that has it, once it is clear that they belong together."""
    renamed: list[Table] = []
    measures: dict[str, str] = {}
    for table in tables:
        own = list(table.numbers)
        earlier = list(dict.fromkeys(name for former in renamed for name in former.numbers))
        names = {name: name for name in own} | {own[at]: name for name, at in channels_named(own, earlier).items()}
        for name, measure in table.measures.items():
            if measures.setdefault(names[name], measure) != measure:
                raise InputError(
                    f"{table.name} has {name!r} in {measure}, and another file in {measures[names[name]]}. Convert one."
                )
        units = {unit for former in renamed for unit in former.units.names}
        if earlier and own and set(earlier).isdisjoint(names.values()) and units.isdisjoint(table.units.names):
            raise InputError(
                f"{table.name} shares no channel and no unit with {tables[0].name}. Its units are "
                f"{listed(table.units.names)}. Give one fleet's files, or name their unit column in columns.unit."
            )
        numbers = {names[name]: values for name, values in table.numbers.items()}
        unread = {names[name]: own for name, own in table.unread.items()}
        renamed.append(replace(table, numbers=numbers, unread=unread, measures=dict(measures)))
    return renamed


def _end_to_end(tables: Sequence[Table]) -> Table:
    def numbers(parts: list[Array | None]) -> Array:
        pairs = zip(parts, tables, strict=True)
        return np.concatenate([np.full(len(table), np.nan) if part is None else part for part, table in pairs])

    def labels(parts: list[Labels | None]) -> Labels:
        pairs = zip(parts, tables, strict=True)
        return Labels.joined([part or Labels(np.zeros(len(table), np.intp), [""]) for part, table in pairs])

    channels = dict.fromkeys(name for table in tables for name in table.numbers)
    texts = dict.fromkeys(name for table in tables for name in table.texts)
    check_shape(tables[0].name, len(channels) + len(texts), sum(map(len, tables)))
    times = [pa.chunked_array([pa.nulls(len(own))]) if own.times is None else as_strings(own.times) for own in tables]
    unread: dict[str, Unread] = {}
    for table in tables:
        unread |= {name: own.after(unread.get(name)) for name, own in table.unread.items()}
    return replace(
        tables[0],
        places=Places.joined([table.places for table in tables]),
        units=Labels.joined([table.units for table in tables]),
        cycles=np.concatenate([table.cycles for table in tables]),
        dates=numbers([own.dates for own in tables]) if any(own.dates is not None for own in tables) else None,
        times=end_to_end(times) if any(table.times is not None for table in tables) else None,
        numbers={name: numbers([table.numbers.get(name) for table in tables]) for name in channels},
        texts={name: labels([table.texts.get(name) for table in tables]) for name in texts},
        work=labels([table.work for table in tables]) if any(table.work for table in tables) else None,
        snapshots=labels([own.snapshots for own in tables]) if any(own.snapshots for own in tables) else None,
        roles={role: name for table in reversed(tables) for role, name in table.roles.items()},
        measures=tables[-1].measures,
        unread=unread,
        faults=[fault for table in tables for fault in table.faults],
    )


def _sources(groups: Rows, known: Flags) -> Rows:
    """For each group, a row that is `known` if it has one."""
    rows = np.zeros(groups.max(initial=-1) + 1, np.intp)
    rows[groups] = np.arange(len(groups))
    rows[groups[known]] = np.flatnonzero(known)
    return rows


def _merged(table: Table, groups: Rows) -> Table:
    def numbers(values: Array) -> Array:
        return values[_sources(groups, ~np.isnan(values))]

    def labels(own: Labels) -> Labels:
        return own.take(_sources(groups, own.where(bool)))

    firsts, times = first_rows(groups), table.times
    return replace(
        table,
        places=table.places.take(firsts),
        units=table.units.take(firsts),
        cycles=table.cycles[firsts],
        dates=None if table.dates is None else numbers(table.dates),
        times=None if times is None else times.take(_sources(groups, times.is_valid().to_numpy())),
        numbers={name: numbers(values) for name, values in table.numbers.items()},
        texts={name: labels(own) for name, own in table.texts.items()},
        work=table.work and labels(table.work),
        snapshots=table.snapshots and table.snapshots.take(firsts),
    )
