"""A file of events, as `replay` and `watch --json` write them."""

from collections.abc import Iterator
from pathlib import Path

import msgspec

from prognostics.errors import InputError
from streams.core.events import MAX_KEPT_BYTES, Event, decode_event
from streams.files.sources import open_source
from streams.files.text import text_blocks


def read_events(path: Path) -> Iterator[Event]:
    """A line that is no event is an error, since the newest forecast of a unit may have been there."""
    with open_source(path) as source:
        blocks = text_blocks(source, None, 2 * MAX_KEPT_BYTES)
        for number, line in enumerate((line for block in blocks for line in block.splitlines()), 1):
            if text := line.removeprefix(b"\xef\xbb\xbf").strip():
                try:
                    yield decode_event(text)
                except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
                    raise InputError(
                        f"{source.name}, line {number}: it is no event ({error}). "
                        "Events come from: rulstream replay READINGS --fleet DIR --out FILE"
                    ) from None
