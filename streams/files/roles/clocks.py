"""The clock: a column that rises in every unit, and is no measurement, duration or fixed age."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.errors import InputError
from streams.files.column import Column, Parsed
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.labels import neighbours, repeated_share, share, steps
from streams.files.sources import listed
from streams.records import names
from streams.records.columns import Columns
from streams.records.conventions import Clock, clock_factor
from streams.records.dates import EPOCH_DAYS, epoch_ticks
from streams.records.numbers import EITHER_WAY

FEW_REPEATS = 0.02
"""The share of rows that may repeat a cycle as corrections."""

_ORDERLY = 0.8  # The share of a counter's moves that go one way, restarts and all. A duration has a half.
_EXCEL_1970 = 25_569  # Excel counts days from the end of 1899.
_CALENDAR_PARTS = {"month", "week", "day", "hour", "minute"}


def read_clock(column: Column, wanted: Columns) -> tuple[Parsed, Clock]:
    """A column as days since 1970 if it is dates of any kind, and otherwise as a count."""
    dates = Clock(column.name, "dates", "days")
    if column.kind == "date":
        return column.days, dates
    numbers, measure = column.numbers, names.counted_by(column.name)
    known = numbers.values[:: len(numbers.values) // 1000 + 1]
    middle = float(np.median(known)) if len(known := known[~np.isnan(known)]) else 0.0
    called_date = names.names_a_date(column.name)
    if called_date and (19e6 < middle < 21e6 or 19e12 < middle < 21e12):  # As in 20260301.
        return column.days, dates
    if called_date and EPOCH_DAYS[0] <= middle - _EXCEL_1970 <= EPOCH_DAYS[1]:
        return replace(numbers, values=numbers.values - _EXCEL_1970), dates
    may_be_epoch = measure in (None, "seconds", "milliseconds") if wanted.epoch is None else wanted.epoch
    if may_be_epoch and (ticks := epoch_ticks(middle)):
        days = numbers.values / ticks
        return replace(numbers, values=np.where((days > 0) & (days <= EPOCH_DAYS[1]), days, np.nan)), dates
    # Under the heading `minutes`, 3:30 is three and a half of them.
    in_cells = names.counted_by(numbers.measure or "")
    return numbers, Clock(column.name, "count", measure if measure == "minutes" else in_cells or measure)


def find_dates(grid: Grid, units: Rows, wanted: Columns) -> Column | None:
    """The column that dates each row, whether or not it is the clock."""
    by_name = [grid.columns[at] for at in names.time_columns(grid.header)]
    found = [column for column in by_name if column.kind != "text" and read_clock(column, wanted)[1].kind == "dates"]
    if not found:
        found = [own for own in grid.columns if own.kind == "date" and share(steps(own.days.values, units) == 0) < 0.5]
    if len(found) < 2:
        return next(iter(found), None)
    return min(found, key=lambda column: round(repeated_share(read_clock(column, wanted)[0].values, units), 1))


def find_clock(grid: Grid, units: Rows, expected: Expected) -> Column | None:
    wanted = expected.columns
    if pinned := grid.named(wanted.cycle):
        return pinned
    by_name = [grid.columns[at] for at in names.clock_columns(grid.header)]
    dates = find_dates(grid, units, wanted)
    candidates = [column for column in by_name if column.kind in ("number", "date")]
    if fitted := expected.conventions:
        candidates += [dates] if dates and fitted.clock.kind == "dates" else []
        candidates.sort(key=lambda column: not _converts(read_clock(column, wanted)[1], fitted.clock))
    for column in candidates:
        if _tells_age(column, dates, grid, units, wanted):
            return column
    if by_name and names.letters(by_name[0].name) in ("cycle", "cycles") and by_name[0].kind == "text":
        return by_name[0]  # Its first cell will say what is wrong.
    unusable = (own for own in by_name if own not in candidates or not steps(own.figures.values, units).any())
    return _by_content(grid.without(*candidates), units, dates) or next(unusable, None)


def required_clock(grid: Grid, units: Rows, expected: Expected) -> Column:
    if clock := find_clock(grid, units, expected):
        return clock
    raise InputError(
        f"Can't tell which column of {grid.places.name} holds the cycle, which rises in every unit: "
        f'{listed(list(filter(None, grid.header)), 30)}. Call it "cycle", or name it in the settings as columns.cycle.'
        + (" Or name the sheets to read in columns.sheets." if grid.places.origins[0].name.endswith("]") else "")
    )


def check_clock(column: Column, units: Rows, place: str, wanted: Columns) -> None:
    """Refuse two clocks that seem only to be out of order, and would be sorted into nonsense."""
    if column.kind != "number" or not (falls := share(steps(column.numbers.values, units) < 0)):
        return
    values, texts = column.numbers.values, column.labels
    if column.decimal is None:
        thousands = np.where(texts.where(EITHER_WAY.fullmatch), 1000 * values, values)
        if share(steps(thousands, units) < 0) < falls / 2:
            raise InputError(
                f"In {place}, the point in {column.name!r} may mark thousands, as in 1.000: "
                'set columns.decimal = "," if it does, and "." if not.'
            )
    if column.numbers.measure == "hours" and np.nanmax(values) < 24 and falls < 0.5 and wanted.cycle is None:
        raise InputError(
            f"In {place}, {column.name!r} seems to be a time of day, with no date. "
            "Add a date column, or name the clock in columns.cycle."
        )


def numbers_rows(column: Column) -> bool:
    values = column.numbers.values
    return column.kind == "number" and len(values) > 2 and bool((np.diff(values[:100_000]) == 1).all())


def _converts(found: Clock, fitted: Clock) -> bool:
    with suppress(InputError):
        return clock_factor(found, fitted) is not None
    return False


def _tells_age(column: Column, dates: Column | None, grid: Grid, units: Rows, wanted: Columns) -> bool:
    """Whether the cells bear out the name. The rows of a file may be in any order, so disorder alone is no proof."""
    parsed, clock = read_clock(column, wanted)
    values = parsed.values
    moves = steps(values, units)
    if not len(moves):
        return True
    if not moves.any():
        return False
    if clock.kind == "dates":
        return dates in (None, column)
    repeats = repeated_share(values, units)
    if dates is None and _one_way(moves) == 1 and repeats <= FEW_REPEATS:
        return True
    witness = dates or next((own for own in grid.without(column).columns if _witnesses(own, units)), None)
    if witness is None or np.isnan(times := read_clock(witness, wanted)[0].values).any():
        return _one_way(moves) >= _ORDERLY or clock.measure == "cycles" or not _smoother_as_filed(grid, values, units)
    earlier, later = neighbours(units, by=times)
    moves = (values[later] - values[earlier])[times[later] > times[earlier]]
    falls = share(moves[moves != 0] < 0)
    if clock.measure == "cycles":  # It may rest for several snapshots of a flight, and restart at an overhaul.
        return falls <= 1 - _ORDERLY
    most_falls = 0 if names.letters(column.name) in _CALENDAR_PARTS else (1 - _ORDERLY) / 2
    return falls <= most_falls and repeats <= repeated_share(times, units) + FEW_REPEATS


def _one_way(moves: Array) -> float:
    rises = share(moves[moves != 0] > 0)
    return max(rises, 1 - rises)


def _witnesses(column: Column, units: Rows) -> bool:
    """Whether a column shows the order of each unit's rows, and not merely that of the file."""
    if column.kind != "number" or (numbers_rows(column) and not names.clock_columns([column.name])):
        return False
    moves = steps(column.numbers.values, units)
    return share(moves > 0) == 1 and (bool(names.clock_columns([column.name])) or _is_regular(column, units))


def _smoother_as_filed(grid: Grid, values: Array, units: Rows) -> bool:
    """Whether sorting by `values` would make some channel far rougher, and none far smoother."""
    ratios = [1.0]
    for column in grid.columns[:50]:
        if column.kind == "number" and (own := column.numbers.values) is not values and not numbers_rows(column):
            filed, by_values = steps(own, units), steps(own, units, by=values)
            if filed.any() and by_values.any() and _one_way(filed) < 1:  # The file is not sorted by it.
                ratios.append(np.abs(filed).mean() / np.abs(by_values).mean())
    return min(ratios) < 0.5 and max(ratios) < 2


def _is_regular(column: Column, units: Rows) -> bool:
    """Whether it moves in even steps, as a schedule does and a measurement does not."""
    moves = steps(column.numbers.values, units)
    return len(moves) > 0 and share(np.isclose(moves, np.median(moves)) & (moves > 0)) > 0.5


def _by_content(grid: Grid, units: Rows, dates: Column | None) -> Column | None:
    def rises(column: Column) -> bool:
        if column.kind != "number" or (numbers_rows(column) and units.min() < units.max()):
            return False
        rising = share(steps(column.numbers.values, units) > 0)
        return rising == 1 or (rising >= _ORDERLY and _is_regular(column, units))

    def counts(column: Column) -> bool:
        whole = not (column.numbers.values % 1 > 0).any()
        return bool(names.counted_by(column.name)) or whole or _is_regular(column, units)

    rising = [own for own in grid.columns if own is dates or (not names.names_a_measurement(own.name) and rises(own))]
    rising.sort(key=lambda column: is_unnamed(column.name))
    if telling := [column for column in rising if column is dates or counts(column)]:
        return telling[0]
    first = next((column for column in grid.columns if column.kind == "number"), None)
    return next((column for column in rising if len(rising) == 1 or column is first), None)


def is_unnamed(name: str) -> bool:
    """As a data frame's index is, once saved."""
    return not name or name.startswith(("Unnamed: ", "__index_level_"))
