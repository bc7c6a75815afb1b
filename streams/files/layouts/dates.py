"""A date that is spread over several columns, put together."""

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from streams.files.column import Column
from streams.files.grid import Grid
from streams.records.columns import Columns
from streams.records.names import letters, names_a_date

_TIME_NAMES = re.compile(
    r"(local|utc|reading|sample|log|event)?(time|timeofday|tod|hour|zeit|uhrzeit|heure|hora)(utc)?"
)
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3])(:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?( ?[a-z+-][\w:/+-]*)?)?", re.IGNORECASE)
_MIDNIGHT = re.compile(r"[ T]00:00(:00)?$")


def with_whole_dates(grid: Grid, wanted: Columns) -> Grid:
    by_name = {letters(column.name): column for column in grid.columns}
    parts = [by_name[name] for name in ("year", "month", "day") if name in by_name]
    date = next((own for own in grid.columns if names_a_date(own.name) and own.kind != "text"), None)
    date = date or next((column for column in grid.columns if column.kind == "date"), None)
    pinned = grid.named(wanted.cycle)
    if {"year", "month"} <= by_name.keys() and pinned not in parts:
        if date:  # They only repeat it, as the folders of a partitioned table do.
            grid = grid.without(*parts)
        elif len(parts) == 3:
            texts = [_texts(part, [name.zfill(2) for name in part.labels.names]) for part in parts]
            date = Column("date", pc.binary_join_element_wise(*texts, "-"))
            grid = replace(grid, columns=[*grid.without(*parts).columns, date])
    times = (own for name, own in by_name.items() if _TIME_NAMES.fullmatch(name) and own not in (date, pinned))
    time = next((column for column in times if date and _is_time_of_day(column)), None)
    if date is None or time is None:
        return grid
    days = [_MIDNIGHT.sub("", name) for name in date.labels.names]
    if any(":" in day for day in days) or (date.kind != "date" and any(len(day) not in (0, 8) for day in days)):
        return grid
    clock_times = [f"{name:0>2}:00" if name.isdigit() else name for name in time.labels.names]
    whole = replace(date, cells=pc.binary_join_element_wise(_texts(date, days), _texts(time, clock_times), " "))
    return replace(grid, columns=[whole if own is date else own for own in grid.columns if own is not time])


def _is_time_of_day(column: Column) -> bool:
    if column.kind in ("date", "empty"):
        return False
    texts = list(filter(None, column.labels.names))
    fitting = [text for text in texts if _TIME_OF_DAY.fullmatch(text)]
    if letters(column.name) == "hour":
        return len(fitting) == len(texts)
    # A slip may spoil a cell or two, but a count of hours that passes 24 is no time of day.
    counts_on = any(re.fullmatch(r"\d+:\d\d(:\d\d)?", text) for text in set(texts) - set(fitting))
    return 2 * sum(":" in text for text in fitting) >= len(texts) and not counts_on


def _texts(column: Column, names: list[str]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(names, pa.string()).take(column.labels.codes)])
