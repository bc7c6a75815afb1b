"""A file of readings as a stream of messages, the same for `replay` and `publish`."""

import math
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import msgspec

from prognostics.errors import InputError
from streams.core.events import MAX_KEPT_BYTES, plain_number
from streams.core.fleet import Fleet
from streams.core.messages import UNREADABLE
from streams.files.cells import AmbiguousCellError, Cell, CellError, as_number, as_text, is_blank
from streams.files.columns import named
from streams.files.formats import frame_rows, holds_json, rows_of
from streams.files.source import STANDARD_INPUT, Source, open_source
from streams.files.table import Table

_PROGRESS_EVERY = 500


def read_messages(
    path: Path, fleet: Fleet | None, progress: Callable[..., None] | None = None, notes: list[str] | None = None
) -> Iterator[tuple[bytes, str]]:
    """Each message's payload and origin, in memory that does not grow with the file.

    JSON Lines of messages pass as they are, junk included. A table's rows become messages of `fleet`, sorted by
    cycle if they are out of order; standard input can't be read twice, so it is taken in the order it comes.
    `progress` is called with `completed` and `total`, and `notes` gathers what the reader had to assume.
    """
    with open_source(path, notes) as source:
        size = path.stat().st_size if path != STANDARD_INPUT and path.is_file() else None
        if not source.head.strip():
            return
        if holds_json(source) and _holds_messages(source):
            messages = _message_lines(source)
        elif fleet is None:
            raise InputError(f"{source.name} is a table, which belongs to one fleet. Give one --fleet.")
        else:
            messages = _file_messages(source, fleet, None if size is None else path)
        for count, (line, payload) in enumerate(messages):
            yield payload, f"{source.name}:{line}"
            if progress and size and count % _PROGRESS_EVERY == 0 and not source.raw.closed:
                progress(completed=source.raw.tell(), total=size)


def _holds_messages(source: Source) -> bool:
    """Rather than flat records, which are a table's rows."""
    head = source.head_text
    if '"values"' in head:
        return True
    for line in head.splitlines():
        try:
            record = msgspec.json.decode(line, type=dict[str, Any])
        except (msgspec.DecodeError, RecursionError):
            continue
        if record.keys() - {"fleet", "unit", "cycle", "time", "maintenance"} and len(record) > 2:
            return False
    return not re.match(r"\s*\[\s*\{", head)


def _message_lines(source: Source) -> Iterator[tuple[int, bytes]]:
    # One array for the whole file, rather than a first line that holds an array of one unit's readings.
    if re.match(r"\s*\[" if source.name.lower().endswith(".json") else r"\s*\[\s*\n\s*\{", source.head_text):
        yield from _array_items(source)
        return
    bare_returns = b"\r" in source.head.rstrip() and b"\n" not in source.head
    lines = (line.encode() for line in source.lines()) if source.wide_encoding or bare_returns else _lines(source)
    for number, line in enumerate(lines, 1):
        if payload := line.removeprefix(b"\xef\xbb\xbf").strip():
            yield number, payload


def _lines(source: Source) -> Iterator[bytes]:
    while line := source.stream.readline(MAX_KEPT_BYTES + 1):
        yield line
        # A dead letter keeps no more than this, so an endless line need not fill the memory.
        while len(line) > MAX_KEPT_BYTES and not line.endswith(b"\n"):
            line = source.stream.readline(MAX_KEPT_BYTES + 1)


def _array_items(source: Source) -> Iterator[tuple[int, bytes]]:
    try:
        items = msgspec.json.decode("".join(source.lines()), type=list[msgspec.Raw])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{source.name} is not one JSON array ({error}). Write one message a line.") from None
    return enumerate(map(bytes, items), 1)


def frame_messages(frame: Any, fleet: Fleet) -> Iterator[tuple[bytes, str]]:
    """The payloads and origins of a data frame, or of a mapping from column names to arrays."""
    table, preview = (Table("the table", frame_rows(frame), fleet.config.columns, []) for _ in range(2))
    return ((payload, f"row {line}") for line, payload in _table_messages(table, preview, fleet))


def _file_messages(source: Source, fleet: Fleet, path: Path | None) -> Iterator[tuple[int, bytes]]:
    def table_of(source: Source) -> Table:
        return Table(source.name, rows_of(source, fleet.config.columns.encoding), fleet.config.columns, source.notes)

    with nullcontext() if path is None else open_source(path) as again:
        return _table_messages(table_of(source), None if again is None else table_of(again), fleet)


def _table_messages(table: Table, preview: Table | None, fleet: Fleet) -> Iterator[tuple[int, bytes]]:
    rows = _Rows(table, fleet)
    if preview is None or rows.survey(preview):
        return ((line, rows.message(line, cells)[1]) for line, cells in table.rows())
    table.notes.append(f"The rows of {table.name} were out of order, and were sorted by cycle.")
    return _by_cycle((line, *rows.message(line, cells)) for line, cells in table.rows())


def _by_cycle(messages: Iterator[tuple[int, float, bytes]]) -> Iterator[tuple[int, bytes]]:
    with closing(sqlite3.connect("")) as scratch:  # With no name, a temporary file: SQLite sorts on disk.
        scratch.execute("CREATE TABLE messages (line, cycle, payload)")
        scratch.executemany("INSERT INTO messages VALUES (?, ?, ?)", messages)
        yield from scratch.execute("SELECT line, payload FROM messages ORDER BY cycle, line")


class _Rows:
    """Writes a table's rows as messages. A row that can't be read goes on as it is, to become a dead letter."""

    def __init__(self, table: Table, fleet: Fleet) -> None:
        self.table, self.fleet = table, fleet
        found = {name: named(table.header, name) for name in fleet.positions}
        self.channels = {name: index for name, index in found.items() if index is not None}
        if not self.channels and table.maintenance is None:
            raise InputError(
                f"{table.name} has none of the channels of the fleet {fleet.name!r}: {', '.join(fleet.positions)}. "
                f"Its columns are: {', '.join(filter(None, table.header))}."
            )
        if missing := [name for name in found if name not in self.channels]:
            table.notes.append(f"{table.name} has no column for: {', '.join(missing)}.")
        group = fleet.config.channels.group
        self.group = None if group is None else named(table.header, group)
        self.first_dates: dict[str, float] = {}

    def survey(self, preview: Table) -> bool:
        """Read a second copy of the table ahead, for each unit's first date. Returns whether it is in order."""
        newest: dict[str, float] = {}
        in_order = True
        for line, cells in preview.rows():
            try:
                unit, cycle = preview.key_of(cells)
            except AmbiguousCellError as error:
                raise preview.error(line, error) from None
            except CellError:
                continue
            in_order = in_order and cycle >= newest.get(unit, cycle)
            newest[unit] = cycle
            self.first_dates[unit] = min(cycle, self.first_dates.get(unit, cycle))
        return in_order

    def message(self, line: int, cells: list[Cell]) -> tuple[float, bytes]:
        try:
            cycle, message = self._message(cells)
        except AmbiguousCellError as error:
            raise self.table.error(line, error) from None
        except CellError as error:
            cycle, message = 0.0, {"fleet": self.fleet.name, UNREADABLE: str(error), "row": cells}
        return cycle, msgspec.json.encode(message)

    def _message(self, cells: list[Cell]) -> tuple[float, dict[str, Any]]:
        table = self.table
        unit, cycle = table.key_of(cells)
        if table.dated:
            cycle = round(cycle - self.first_dates.setdefault(unit, cycle), 9)
        message: dict[str, Any] = {"fleet": self.fleet.name, "unit": unit, "cycle": plain_number(cycle)}
        time = table.cycle if table.dated else table.time
        if time is not None and not is_blank(cells[time]):
            message["time"] = as_text(cells[time])
        values: dict[Any, Cell] = {}
        for name, index in self.channels.items():
            if not math.isnan(number := as_number(cells[index], table.decimal)):
                values[name] = number
        if self.group is not None and not is_blank(cells[self.group]):
            values[self.fleet.config.channels.group] = as_text(cells[self.group])
        if maintenance := table.maintenance_of(cells):
            message["maintenance"] = maintenance
        if values or not maintenance:
            message["values"] = values
        return cycle, message
