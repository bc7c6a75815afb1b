"""Where results go."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from prognostics.errors import InputError


@contextmanager
def open_output(path: Path | None, *, reading: Path | None = None) -> Iterator[IO[bytes]]:
    """A file to write, or standard output for None or `-`. It is never the file that is being read."""
    if path is None or str(path) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if reading is not None and reading.exists() and path.exists() and path.samefile(reading):
        raise InputError(f"{path} is the input too, and would be overwritten. Choose another --out.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("wb")
    except OSError as error:
        raise InputError(f"Can't write {path}: {error.strerror}.") from None
    with file:
        yield file
