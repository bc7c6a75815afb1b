"""A log of codes beside the readings, as a count of each code at each reading."""

import re
from dataclasses import replace

import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.errors import InputError
from streams.files.expected import Expected
from streams.files.joining import common_factor
from streams.files.labels import Labels
from streams.files.limits import MAX_CHANNELS, check_shape
from streams.files.roles.outcomes import names_an_outcome
from streams.files.roles.units import as_read
from streams.files.sources import listed, note
from streams.files.table import Table
from streams.records import names
from streams.records.cells import as_text, is_blank
from streams.records.words import says_failed

_CODE = re.compile(r".*code|(error|alarm|fault|event|warning)(id|no|number)")
_DIGITS = 8  # Of a cycle or a day, so that one moment in two files is the same number.


def code_column(table: Table, expected: Expected) -> str | None:
    """The column of codes, if that is all that the table holds: no measurement, work or outcome."""
    header = [*table.numbers, *table.texts]
    by_name = [name for name in header if _CODE.fullmatch(names.letters(name)) and name not in expected.channels]
    name = next(iter(by_name or list(table.texts) * (len(header) == 1)), None)
    if name is None or table.work or table.numbers.keys() - {name} or name == expected.group:
        return None
    return (
        None if names_an_outcome(name, expected.columns) or any(map(says_failed, _codes(table, name).names)) else name
    )


def with_counts(table: Table, logs: list[tuple[Table, str]], expected: Expected, notes: list[str]) -> Table:
    """A reading counts the codes since the one before, and a unit's first those of one usual gap."""
    read = table.order[table.has_values[table.order]]
    channels = dict(expected.conventions.codes) if expected.conventions else {}
    channels = {code: name for code, name in channels.items() if name not in table.numbers}
    counts = {name: np.zeros(len(read)) for name in channels.values()}
    for log, column in logs:
        codes = _codes(log, column)
        if len(codes.names) > MAX_CHANNELS:
            raise InputError(f"{log.name} has {len(codes.names):,} codes, and the limit is {MAX_CHANNELS:,}.")
        check_shape(log.name, len(codes.names), len(table))
        at = _next_readings(table, read, log, notes)
        for number, code in enumerate(codes.names):
            if not is_blank(code):
                plain = code[0].isalpha() and names.named([*table.numbers, *table.texts], code) is None
                name = channels.setdefault(code, code if plain else f"{column}_{code}")
                own = np.bincount(at[(codes.codes == number) & (at >= 0)], minlength=len(read))
                counts[name] = counts.get(name, 0.0) + own.astype(float)
        found = sorted((code for code in codes.names if not is_blank(code)), key=names.natural)
        note(notes, f"Counted the codes of {log.name} at each reading, since the one before: {listed(found)}.")
    # The snapshots of a flight share its count.
    fresh = (np.diff(table.cycles[read], prepend=np.nan) != 0) | (np.diff(table.units.codes[read], prepend=-1) != 0)
    firsts, numbers = np.flatnonzero(fresh)[np.cumsum(fresh) - 1], dict(table.numbers)
    for name in sorted(counts, key=names.natural):
        numbers[name] = np.full(len(table), np.nan)
        numbers[name][read] = counts[name][firsts]
    faults = [fault for own in (table, *(log for log, _ in logs)) for fault in own.faults]
    return replace(table, numbers=numbers, codes=channels, faults=faults)


def _codes(table: Table, name: str) -> Labels:
    if name in table.texts:
        return table.texts[name]
    values, codes = np.unique(table.numbers[name], return_inverse=True)
    return Labels.of(codes, [as_text(value) for value in values.tolist()])


def _next_readings(table: Table, read: Rows, log: Table, notes: list[str]) -> Rows:
    """For each row of the log, the place among `read` of its unit's first flight that is no earlier, or else -1."""
    times, logged = _on_one_clock(table, log)
    gap = np.nan_to_num(table.spacing(times), nan=np.inf)
    units = as_read(log.units, table.units.names, log.name, notes)
    numbers = {name: number for number, name in enumerate(table.units.names)}
    bounds = table.units.codes[read].searchsorted(np.arange(len(numbers) + 1))
    at = np.full(len(log), -1)
    by_unit = np.split(np.argsort(units.codes, kind="stable"), np.cumsum(np.bincount(units.codes))[:-1])
    for name, rows in zip(units.names, by_unit, strict=False):
        start, stop = bounds[numbers[name] : numbers[name] + 2] if name in numbers else (0, 0)
        if start < stop:
            own = np.fmax.accumulate(np.nan_to_num(times[read[start:stop]], nan=-np.inf))
            later = own.searchsorted(logged[rows])
            flights = table.cycles[read[start:stop]]
            first = flights.searchsorted(flights[np.minimum(later, len(own) - 1)])
            # A code that came between a flight's snapshots waits for the next flight.
            first = np.where(first < later, flights.searchsorted(flights[first], "right"), first)
            counted = (later < len(own)) & (first < len(own)) & (logged[rows] > own[0] - gap)
            at[rows[counted]] = start + first[counted]
    return at


def _on_one_clock(table: Table, log: Table) -> tuple[Array, Array]:
    if table.clock and log.clock and (factor := common_factor(log.clock, table.clock)):
        return table.cycles.round(_DIGITS), (log.cycles * factor).round(_DIGITS)
    if table.dates is None or log.dates is None:
        raise InputError(f"{table.name} has {table.clock}, but {log.name} has {log.clock}. Give both the same clock.")
    return table.dates.round(_DIGITS), log.dates.round(_DIGITS)
