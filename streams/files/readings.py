"""Files of readings as a stream of messages, the same for `replay` and `publish`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from prognostics.errors import InputError
from streams.core.fleet import Fleet
from streams.files.expected import Expected
from streams.files.formats import grids_of
from streams.files.formats.messages import holds_messages, message_lines
from streams.files.formats.typed import frame_grid
from streams.files.grid import Grid
from streams.files.holding import RangeWatch
from streams.files.limits import within_memory
from streams.files.logbooks.entries import LogFiles
from streams.files.logbooks.notices import Sent, with_notices
from streams.files.reading import as_inputs, frame_origin, table_of, tables_in_turn
from streams.files.repeats import conflicts
from streams.files.roles.units import plain_spelling
from streams.files.sources import ZIP_MARK, Source, open_source, open_sources
from streams.files.text import BLOCK_BYTES
from streams.files.writer import MessageWriter, conventions_of
from streams.records.counters import Counter

Progress = Callable[..., None]

_PROGRESS_EVERY = 500
_WATCHED_FIRST, _WATCHED_EVERY = 200, 199  # Messages. A prime, so as not to meet the same few units each time.


def read_messages(
    inputs: Any,
    fleet: Fleet | None,
    progress: Progress | None = None,
    notes: list[str] | None = None,
    files: LogFiles | None = None,
) -> Iterator[Sent]:
    """Each message's payload and origin, from a path, a data frame or a list of them.

    Files of messages pass as they are, and first. Tables are joined, and their rows become messages of `fleet`,
    sorted by cycle if they are out of order. A pipe can't be read twice, so it is taken in the order it comes.
    `progress` is called with `completed` and `total`, and `notes` gathers what the reader had to assume.
    With the `files` of logs, all is read first, and merged with their notices in order of time.
    """
    notes, files = [] if notes is None else notes, files or LogFiles()
    watch = RangeWatch(conventions_of(fleet) if fleet else None, notes)
    writer = MessageWriter(fleet, watch, notes, failures_logged=bool(files.failures)) if fleet else None
    if not files.inputs:
        yield from _readings(as_inputs(inputs), writer, watch, progress, notes)
        return
    if writer is None:
        raise InputError("--failures, --maintenance and --units belong to one fleet. Give one --fleet.")
    with within_memory():
        readings = list(_readings(as_inputs(inputs), writer, watch, None, notes))
        merged = with_notices(readings, files, writer.fleet, writer.expected, writer.zeros, notes)
    yield from _with_progress(merged, len(merged), progress)


def _readings(
    items: list[Any], writer: MessageWriter | None, watch: RangeWatch, progress: Progress | None, notes: list[str]
) -> Iterator[Sent]:
    grids: list[Grid] = []
    with within_memory():
        for number, item in enumerate(items, 1):
            if not isinstance(item, Path):
                origin = frame_origin(number, len(items))
                grids.append(frame_grid(item, origin, _required(writer, origin.name).expected.columns, notes))
                continue
            for source in open_sources(item, notes):
                if not source.head.strip():
                    continue
                if holds_messages(source):
                    yield from _with_progress(_as_they_are(source, watch), source, progress)
                elif len(items) == 1 and _can_stream(item, source, _required(writer, source.name).expected):
                    yield from _with_progress(_streamed(source, _required(writer, source.name)), source, progress)
                else:
                    grids += grids_of(source, _required(writer, source.name).expected.columns)
        if writer and grids:
            table = table_of(grids, writer.expected, notes)
            yield from _with_progress(writer.messages(table, whole=True), len(table), progress)
    if writer:
        yield from writer.finish()
    watch.warn()


def _with_progress(messages: Iterable[Sent], extent: Source | int, progress: Progress | None) -> Iterator[Sent]:
    """`extent` is the source that the messages come from, or else their number."""
    total = extent if isinstance(extent, int) else extent.size
    for count, message in enumerate(messages):
        yield message
        if count % _PROGRESS_EVERY == 0 and progress and total:
            progress(completed=count if isinstance(extent, int) else extent.position(), total=total)


def _required(writer: MessageWriter | None, name: str) -> MessageWriter:
    if writer is None:
        raise InputError(f"{name} is a table, which belongs to one fleet. Give one --fleet.")
    return writer


def _as_they_are(source: Source, watch: RangeWatch) -> Iterator[Sent]:
    for line, payload in message_lines(source):
        if watch.ranges and (line <= _WATCHED_FIRST or line % _WATCHED_EVERY == 0):
            with suppress(ValueError, RecursionError, LookupError, TypeError, AttributeError, OverflowError):  # Junk.
                for name, value in msgspec.json.decode(payload)["values"].items():
                    watch.add(name, np.array([value], float))
        yield payload, f"{source.name}:{line}"


def _streamed(source: Source, writer: MessageWriter) -> Iterator[Sent]:
    blocks = grids_of(source, writer.expected.columns)
    for table in tables_in_turn(blocks, writer.expected, source.notes, defaultdict(Counter)):
        yield from writer.messages(table, whole=False)


def _can_stream(path: Path, source: Source, expected: Expected) -> bool:
    """Whether a table can be taken a block at a time: a pipe, or a large file that reading ahead shows to be plain."""
    if source.size is None or source.head.startswith(ZIP_MARK):
        return not source.head.startswith(ZIP_MARK)
    if source.name != str(path) or source.size <= BLOCK_BYTES:
        return False
    counters: defaultdict[str, Counter] = defaultdict(Counter)
    newest: dict[str, float] = {}
    with open_source(path) as again, suppress(InputError):  # The whole table may settle what a block leaves open.
        for table in tables_in_turn(grids_of(again, expected.columns), expected, [], counters):
            channels = [name for name in expected.channels if name in table.numbers]
            if table.layout != "long" or not table.in_order or len(conflicts(table, channels)):
                return False
            firsts = table.cycles[table.order[table.bounds[:-1]]].tolist()
            if any(first < newest.get(unit, first) for unit, first in zip(table.units.names, firsts, strict=True)):
                return False
            newest.update(zip(table.units.names, table.cycles[table.last_rows].tolist(), strict=True))
        return len(set(map(plain_spelling, newest))) == len(newest) and not any(own.offset for own in counters.values())
    return False
