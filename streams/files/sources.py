"""Files, folders, archives and standard input, as streams of unpacked bytes."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, cast
from urllib.parse import unquote

from prognostics.errors import InputError
from streams.files.limits import MAX_ARCHIVE_DEPTH, MAX_FILES, MIB, check_unpacked
from streams.records.names import natural

STANDARD_INPUT = Path("-")
ZIP_MARK = b"PK\x03\x04"
ZIP_ERRORS = (zipfile.BadZipFile, EOFError, OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)

_BUFFER_BYTES = 1 << 16
_PACKERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_ENDINGS = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|xls[xm]?|(snappy\.|zstd\.)?parquet|pq|jsonl?|ndjson|gz|bz2|xz|zip))+$", re.IGNORECASE
)
_UNSEEN = re.compile(r"[._]|~\$")  # What systems, Spark and Excel leave beside the data.
_NO_DATA = re.compile(r"(read.?me|licen[cs]e|prior\.json$|.*\.truth\.csv$)", re.IGNORECASE)


@dataclass
class _Allowance:
    """What one file on disk has unpacked to, with all that is packed inside it."""

    name: str
    size: int
    unpacked: int = 0

    def spend(self, count: int) -> None:
        self.unpacked += count
        check_unpacked(self.name, self.unpacked, self.size)


@dataclass
class Source:
    """`head` is the beginning of `stream`, and `size` the bytes as stored, or None for a pipe.

    `labels` are the folders and the file's name without its ending. `notes` gathers what reading had to assume.
    """

    name: str
    stream: io.BufferedReader
    size: int | None
    labels: tuple[str, ...]
    notes: list[str]
    position: Callable[[], int] = lambda: 0
    """How much of `size` has been read, where that is known."""
    head: bytes = field(init=False)

    def __post_init__(self) -> None:
        self.head = self.stream.peek()

    @property
    def partition(self) -> dict[str, str]:
        """The columns that folders such as unit=E1 stand for."""
        pairs = [label.split("=", 1) for label in PurePath(self.name).parent.parts if "=" in label]
        return {unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in pairs}

    def seekable(self) -> IO[bytes]:
        if not self.stream.seekable():
            self.stream = io.BufferedReader(cast(io.RawIOBase, io.BytesIO(self.stream.read())))
        self.stream.seek(0)
        return self.stream


def note(notes: list[str], sentence: str) -> None:
    if sentence not in notes:
        notes.append(sentence)


def listed(things: list[Any], most: int = 5) -> str:
    return ", ".join(map(str, things[:most])) + (f" and {len(things) - most:,} more" if len(things) > most else "")


def check_readable(paths: list[Path]) -> None:
    """Refuse a missing input before anything is written or connected."""
    for path in paths:
        if path != STANDARD_INPUT and not path.exists():
            raise InputError(f"Can't read {path}: there is no such file.")


def open_sources(path: Path, notes: list[str]) -> Iterator[Source]:
    """Each file that a path holds, open until the next is asked for."""
    for file in files_in(path, notes):
        with open_source(file, notes) as source:
            yield from _members(source, _Allowance(source.name, source.size or 0), 0)


def files_in(path: Path, notes: list[str]) -> list[Path]:
    if not path.is_dir():
        return [path]
    found, seen = [], set()
    for folder, inner, files in os.walk(path, onerror=_unreadable, followlinks=True):
        if (real := Path(folder).resolve()) in seen:
            inner.clear()
            continue
        seen.add(real)
        inner[:] = [name for name in inner if "=" in name or not _UNSEEN.match(name)]
        found += [Path(folder, name).relative_to(path).as_posix() for name in files]
        _check_count(str(path), len(found))
    return [path / name for name in _tables_among(str(path), found, notes)]


@contextmanager
def open_source(path: Path, notes: list[str] | None = None) -> Iterator[Source]:
    """One file, or standard input for `-`."""
    notes = [] if notes is None else notes
    if path == STANDARD_INPUT:
        stream = cast(io.BufferedReader, sys.stdin.buffer)
        yield _unpacked(Source("standard input", stream, None, ("standard input",), notes), None)
        return
    try:
        file = path.open("rb", _BUFFER_BYTES)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None
    with file:
        size = path.stat().st_size if path.is_file() else None
        source = Source(
            str(path), cast(io.BufferedReader, file), size, _labels(path.absolute().parts), notes, file.tell
        )
        yield _unpacked(source, None if size is None else _Allowance(source.name, size))


def damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name} is damaged or cut short ({error}). Save or copy it again.")


class _Unpacking(io.RawIOBase):
    """Counts the bytes that pass, and says when they are damaged or too many for those of `packed`."""

    def __init__(self, name: str, stream: Any, packed: "_Unpacking | None" = None) -> None:
        self.name, self.stream, self.packed, self.count = name, stream, packed, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            content = self.stream.read1(len(buffer))
        except InputError:
            raise
        except ZIP_ERRORS as error:
            raise damaged(self.name, error) from None
        buffer[: len(content)] = content
        self.count += len(content)
        if self.packed:
            check_unpacked(self.name, self.count, self.packed.count)
        return len(content)


def _unpacked(source: Source, allowance: _Allowance | None) -> Source:
    unpack = next((unpack for mark, unpack in _PACKERS.items() if re.match(mark, source.head)), None)
    if unpack is None:
        return source

    def stream(packed: IO[bytes]) -> io.BufferedReader:
        counted = _Unpacking(source.name, packed)
        return io.BufferedReader(_Unpacking(source.name, unpack(counted), counted), _BUFFER_BYTES)

    if allowance is None:
        return replace(source, stream=stream(source.stream))
    # Unpacking is quick beside parsing, so a file that is too large or cut short is refused before any is used.
    trial = stream(source.seekable())
    while content := trial.read(MIB):
        allowance.spend(len(content))
    return replace(source, stream=stream(source.seekable()))


def _members(source: Source, allowance: _Allowance, depth: int) -> Iterator[Source]:
    if not source.head.startswith(ZIP_MARK):
        yield source
        return
    if depth == MAX_ARCHIVE_DEPTH:
        raise InputError(f"{source.name} lies inside more archives than the limit of {MAX_ARCHIVE_DEPTH}.")
    file = source.seekable()
    allowance.size = allowance.size or file.seek(0, os.SEEK_END)
    try:
        archive = zipfile.ZipFile(file)
    except ZIP_ERRORS as error:
        raise damaged(source.name, error) from None
    if "[Content_Types].xml" in archive.namelist():
        yield source
        return
    if "mimetype" in archive.namelist():
        raise InputError(f"{source.name} is an OpenDocument file. Save it as .xlsx or CSV.")
    _check_count(source.name, len(archive.namelist()))
    names = _tables_among(source.name, [name for name in archive.namelist() if not name.endswith("/")], source.notes)
    allowance.spend(sum(archive.getinfo(name).file_size for name in names))
    for name in names:
        whole = f"{source.name}/{name}"
        if archive.getinfo(name).flag_bits & 1:
            raise InputError(f"{whole} is protected by a password. Unpack it first.")
        try:
            stream: io.BufferedReader = io.BufferedReader(_Unpacking(whole, archive.open(name)), _BUFFER_BYTES)
        except ZIP_ERRORS as error:
            raise damaged(whole, error) from None
        labels = source.labels + _labels(PurePosixPath(name).parts)
        member = Source(whole, stream, archive.getinfo(name).compress_size, labels, source.notes)
        yield from _members(_unpacked(member, allowance), allowance, depth + 1)


def _tables_among(place: str, names: list[str], notes: list[str]) -> list[str]:
    """The files of a folder or an archive that are named like tables, in the order of their names."""
    paths = {name: PurePosixPath(name) for name in sorted(set(names), key=natural)}
    seen = [name for name, path in paths.items() if not _UNSEEN.match(path.name) and "__MACOSX" not in path.parts]
    tables = [name for name in seen if _ENDINGS.search(name) and not _NO_DATA.match(paths[name].name)]
    tables = tables or [name for name in seen if not paths[name].suffix and not _NO_DATA.match(paths[name].name)]
    if not tables:
        raise InputError(f"{place} holds no file that is named like a table, such as readings.csv.")
    if skipped := sorted(set(seen) - set(tables)):
        note(notes, f"Skipped in {place}, since they are not named like tables of readings: {listed(skipped)}.")
    return tables


def _labels(parts: tuple[str, ...]) -> tuple[str, ...]:
    *folders, name = parts
    return *folders, _ENDINGS.sub("", name) if _ENDINGS.search(name) else name.split(".")[0] or name


def _check_count(place: str, count: int) -> None:
    if count > MAX_FILES:
        raise InputError(f"{place} holds more files than the limit of {MAX_FILES:,}.")


def _unreadable(error: OSError) -> None:
    raise InputError(f"Can't read {error.filename}: {error.strerror}.")
