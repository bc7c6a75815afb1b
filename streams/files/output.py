"""Where results go, and what they must never overwrite."""

import errno
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO

from prognostics.errors import InputError
from streams.files.sources import STANDARD_INPUT, files_in, open_source
from streams.files.text import head_text

FLEET_FILES = ("fleet.toml", "prior.json")

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def check_output(path: Path | None, inputs: Iterable[Path | None] = (), option: str = "--out") -> None:
    """Refuse an input, a fleet's file or any table of readings, before the long work and not after it."""
    if path is None or path == STANDARD_INPUT:
        return
    check_not_taken(path, inputs, option)
    if path.is_file() and _holds_readings(path):
        raise InputError(f"{path} holds readings, and would be overwritten. Choose another {option}, or delete it.")


def check_not_taken(path: Path, inputs: Iterable[Path | None] = (), option: str = "--out") -> None:
    if path.is_dir():
        raise InputError(f"{option} needs a file to write, and {path} is a folder.")
    files = (file for own in inputs if own and own.exists() for file in files_in(own, []))
    if path.is_file() and any(map(path.samefile, files)):
        raise InputError(f"{path} is an input too, and would be overwritten. Choose another {option}.")
    for own in (path, path.resolve()):
        if own.name in FLEET_FILES and own.with_name("fleet.toml").exists():
            raise InputError(f"{path} is a fleet's own file, and would be overwritten. Choose another {option}.")


@contextmanager
def open_output(path: Path | None, *, live: bool = False) -> Iterator[IO[bytes]]:
    """A file to write, or standard output for None or `-`. `live` output is there to be followed as it grows."""
    path = None if path == STANDARD_INPUT else path
    try:
        with _opened(path, live=live) if path else nullcontext(sys.stdout.buffer) as file:
            yield file
            file.flush()
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        if path is None:  # Or Python would try what is left in the buffer again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise OSError(f"Can't write {path or 'to standard output'}: {error.strerror}.") from None


@contextmanager
def _opened(path: Path, *, live: bool) -> Iterator[IO[bytes]]:
    device = path.exists() and not path.is_file()
    nothing_to_lose = not path.exists() or not path.stat().st_size
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(path.open("wb") if device or (live and nothing_to_lose) else replacing(path))
        except OSError as error:
            raise InputError(f"Can't write {path}: {error.strerror}.") from None
        yield file


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A draft that takes the file's place on success. A failure or a crash leaves the old file whole."""
    path = path.resolve()
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft = path.with_name(f".{path.name[:100]}.{os.getpid()}.new")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _holds_readings(path: Path) -> bool:
    """Whether it is packed, or its first lines are figures, and it is not the events or report of an earlier run."""
    with suppress(InputError), open_source(path) as source:
        if source.head.startswith((b"PK", b"PAR1", b"\xd0\xcf\x11\xe0")):
            return True
        text = head_text(source)
        earlier_run = re.match(r'\s*(<|\{\s*"type"\s*:)', text)
        return not earlier_run and sum(len(re.findall(r"\d+", line)) > 1 for line in text.splitlines()) > 1
    return True
