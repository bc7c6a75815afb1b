"""The unit: a column of names that repeat, within each of which the clock does not."""

import re
import unicodedata
from collections.abc import Collection, Iterator

import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.errors import InputError
from streams.files.column import Column
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.labels import Labels, repeated_share, share, steps
from streams.files.roles.clocks import FEW_REPEATS, find_clock, numbers_rows, read_clock
from streams.files.sources import listed, note
from streams.records import names
from streams.records.measures import known_measure

# These tell a unit's rows apart, and so could pass for the unit.
_OTHER_LABELS = re.compile(
    r"snapshot|phase|mode$|regime|status|state|quality|maint|event|action|fail|censor|note|comment|remark|shift|^fleet$"
)
_PARTS = re.compile(r"[^\W\d_]+|[1-9]\d*|0(?!\d)")  # Letters, and numbers without their leading zeros.
_ROW_WORDS = {"id", "item", "sn", "serial"}
_FEWEST_NUMBERED_ROWS = 5


def find_unit(grid: Grid, expected: Expected) -> Column | None:
    """None if the table has no such column: it is then wide, stacked, or a file for each unit."""
    wanted = expected.columns
    if pinned := grid.named(wanted.unit):
        return pinned
    free = grid.without(grid.named(wanted.cycle), *map(grid.named, expected.channels))
    by_name = [own for at in names.unit_columns(free.header) if _may_be_names(own := free.columns[at])]
    if named := [column for column in by_name if not counts_rows(column)]:
        return min(named, key=lambda column: column.kind == "empty")
    if not expected.clocked:
        return next(iter(by_name), None) or next((own for own in free.columns if _differ(own)), None)
    by_content = None if wanted.layout in ("wide", "stacked", "files") else _by_content(grid, free, expected)
    return by_content or next((column for column in by_name if not numbers_rows(column) or _one_moment(grid)), None)


def counts_rows(column: Column) -> bool:
    """Whether a column called `id` or the like has another value on every row."""
    return (
        not _ROW_WORDS.isdisjoint([*names.words(column.name), names.letters(column.name)])
        and bool(names.unit_columns([column.name]))
        and set(names.words(column.name)).isdisjoint(["unit", "engine", "machine", "asset", "device"])
        and len(column.cells) >= _FEWEST_NUMBERED_ROWS
        and _differ(column)
    )


def filled_down(column: Column, grid: Grid) -> Column:
    """With merged cells, or a name that stands only on the first of its rows, written out."""
    if not column.cells.null_count and "" not in column.labels.names:
        return column
    heads = np.flatnonzero(column.labels.where(bool))
    starts = np.flatnonzero(np.diff(grid.places.origin, prepend=-1))
    codes = column.labels.codes[heads]
    # A name that stands twice running was written on every row, and the blanks are then omissions.
    twice = (np.diff(codes) == 0) & (np.diff(heads) == 1)
    if 2 * len(heads) > len(grid) or twice.any() or not np.isin(starts, heads).all():
        return column
    return column.take(heads[heads.searchsorted(np.arange(len(grid)), side="right") - 1])


def one_spelling(units: Labels, notes: list[str]) -> Labels:
    """Names that look the same are one unit. Those that differ only in case, marks or zeros get a warning."""
    plain = [plain_spelling(name) for name in units.names]
    spellings: dict[str, list[str]] = {}
    for name, own in zip(units.names, plain, strict=True):
        spellings.setdefault(own, []).append(name)
    for own, same in spellings.items():
        if len(same) > 1:
            note(notes, f"Took {' and '.join(map(ascii, same))} as one unit, {own!r}.")
    merged = [own if len(spellings[own]) > 1 else name for name, own in zip(units.names, plain, strict=True)]
    alike: dict[str, list[str]] = {}
    for name in spellings:
        alike.setdefault(_loosely(name), []).append(name)
    if pairs := [" and ".join(map(repr, same)) for same in alike.values() if len(same) > 1]:
        note(notes, f"Warning: these are read as different units, but may be one: {listed(pairs, 3)}.")
    return units if merged == units.names else Labels.of(units.codes, merged)


def as_read(units: Labels, read: Collection[str], place: str, notes: list[str]) -> Labels:
    """A log's units as the readings spell them, with a warning of those that have no readings."""
    spellings = {plain_spelling(name): name for name in read}
    units = Labels.of(units.codes, [spellings.get(plain_spelling(name), name) for name in units.names])
    if unknown := sorted(set(units.names) - set(read), key=names.natural):
        alike = {_loosely(name): name for name in spellings}
        pairs = [f"{name!r} may be {alike[_loosely(name)]!r}" for name in unknown if _loosely(name) in alike]
        spelling = f" Spell each unit one way: {listed(pairs, 3)}." if pairs else ""
        note(notes, f"Warning: these units of {place} have no readings: {listed(list(map(repr, unknown)))}.{spelling}")
    return units


def plain_spelling(name: str) -> str:
    if not (name.isascii() and name.isprintable()):
        name = re.sub("[\0\u200b-\u200f\u2060\u00ad]", "", unicodedata.normalize("NFKC", name))
    return " ".join(name.split())


def _loosely(name: str) -> str:
    return " ".join(_PARTS.findall(name.casefold()))


def _differ(column: Column) -> bool:
    return len(column.labels.names) == len(column.cells)


def _one_moment(grid: Grid) -> bool:
    """Whether the rows may be one of each unit, since no named clock runs down the table."""
    clocks = (grid.columns[at].figures.values for at in names.clock_columns(grid.header))
    return all(share(np.diff(values) > 0) < 0.8 for values in clocks)


def _may_be_names(column: Column) -> bool:
    """Rather than measures such as °C under the heading `unit`, or the readings of a sensor called `cell`."""
    labels = column.labels.names
    if column.kind == "number" and 2 * len(labels) > len(column.cells):
        return not (column.numbers.values % 1 > 0).any()
    filled = [label for label in labels[:100] if label]
    return not (all(map(known_measure, filled)) and any(len(own) > 1 for own in filled))


def _candidates(free: Grid) -> Iterator[Column]:
    """Columns that repeat, those named like a kind of machine first, then text, then whole numbers."""
    clocks = {free.columns[at] for at in names.clock_columns(free.header)}
    columns = [own for own in free.columns[:100] if own not in clocks and own.kind in ("text", "number")]
    for column in sorted(columns, key=lambda own: (not names.names_a_kind_of_unit(own.name), own.kind != "text")):
        if _OTHER_LABELS.search(names.letters(column.name)):
            continue
        if column.kind == "number" and (
            names.names_a_measurement(column.name) or (column.numbers.values[:1000] % 1 > 0).any()
        ):
            continue
        labels = filled_down(column, free).labels
        repeats = 2 * len(labels.names) <= len(free) or names.names_a_kind_of_unit(column.name)
        if repeats and share(labels.where(bool)) > 1 - FEW_REPEATS and _may_be_names(column):
            yield column


def _by_content(grid: Grid, free: Grid, expected: Expected) -> Column | None:
    def clock_within(units: Rows, unit: Column | None) -> Column | None:
        """The clock, if there is one and it tells each unit's rows apart."""
        clock = find_clock(grid.without(unit), units, expected)
        if clock is None:
            return None
        values = read_clock(clock, expected.columns)[0].values
        # By chance, a channel of whole numbers may tell the rows apart, but it leaves them in no order.
        by_chance = unit and unit.kind == "number" and unit is not grid.columns[0] and _is_scattered(units, values)
        return None if by_chance or repeated_share(values, units) > FEW_REPEATS else clock

    candidates = list(_candidates(free))
    if of_a_kind := [own for own in candidates if names.names_a_kind_of_unit(own.name) and own.kind == "text"]:
        return of_a_kind[0]
    alone = clock_within(grid.places.origin, None)
    if alone and (names.clock_columns([alone.name]) or alone is grid.named(expected.columns.cycle)):
        _check_one_unit(grid, candidates, expected)
        return None
    for column in candidates:
        if len((labels := filled_down(column, grid).labels).names) > 1 and clock_within(labels.codes, column):
            return column
    texts = (own for own in candidates if own.kind == "text" and (len(own.labels.names) > 1 or alone))
    return next(texts, None)


def _is_scattered(units: Rows, clock: Array) -> bool:
    moves = steps(clock, units)
    return 0.1 < share(moves > 0) < 0.9 or not len(moves)


def _check_one_unit(grid: Grid, candidates: list[Column], expected: Expected) -> None:
    """The clock never repeats, as in a file of one unit, but so do the moments at which several units report."""
    if expected.columns.layout or expected.conventions or len(grid.places.origins) > 1:
        return
    for column in candidates:
        labels = column.labels.names
        numbered = column.kind == "text" and all(re.search(r"\d", label) for label in labels)
        if len(labels) > 1 and (numbered or names.names_a_kind_of_unit(column.name)):
            raise InputError(
                f"{grid.places.name} may be one unit, or {len(labels):,} that {column.name!r} names: {listed(labels)}. "
                f'Set columns.unit = {column.name!r}, or columns.layout = "long" for one unit.'
            )
