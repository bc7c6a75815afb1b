"""A file or standard input, opened whatever its compression and encoding."""

import codecs
import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from prognostics.errors import InputError

STANDARD_INPUT = Path("-")

_BUFFER_BYTES = 1 << 16
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
# Western text has an accent here and there; other code pages have whole words outside ASCII.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")


@dataclass
class Source:
    """Uncompressed bytes. `head` is their beginning, and `notes` gathers what reading them had to assume."""

    name: str
    stream: io.BufferedReader
    head: bytes
    notes: list[str]
    raw: IO[bytes]

    @property
    def wide_encoding(self) -> str | None:
        """The encoding, if it is one that does not keep ASCII as it is."""
        for mark, encoding in _MARKS.items():
            if self.head.startswith(mark):
                return encoding
        even, odd = self.head[0:400:2], self.head[1:400:2]
        if odd.count(0) > len(odd) / 2 and 0 not in even:
            return "utf-16-le"
        if even.count(0) > len(even) / 2 and 0 not in odd:
            return "utf-16-be"
        return None

    @property
    def head_text(self) -> str:
        return self.head.decode(self.wide_encoding or "utf-8-sig", errors="replace")

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def lines(self, encoding: str | None = None) -> Iterator[str]:
        """The text, with any line ending as a newline. `encoding` is for files that are not Unicode."""
        text = io.TextIOWrapper(self.stream, self.wide_encoding or "utf-8", errors="surrogateescape")
        for number, line in enumerate(text, 1):
            if not line.isascii():
                if _NOT_UTF8.search(line):
                    line = self._from_code_page(line.encode(errors="surrogateescape"), number, encoding)
                line = line.replace("\ufeff", "")
            if "\0" in line.rstrip("\0"):
                raise InputError(f"{self.name}, line {number}: this is not text. Save it as CSV, Excel or Parquet.")
            yield line.rstrip("\0\x1a")

    def _from_code_page(self, line: bytes, number: int, encoding: str | None) -> str:
        partly_utf8 = not line.decode(errors="ignore").isascii()
        if encoding is None and not partly_utf8 and not _NOT_WESTERN.search(line):
            self.note(f"{self.name} is not UTF-8, and was read as Windows-1252. Set columns.encoding if it is not.")
            return line.decode("cp1252")
        try:
            return line.decode(encoding or "utf-8")
        except (UnicodeDecodeError, LookupError):
            raise InputError(
                f"{self.name}, line {number}: the text is not in the encoding {encoding or 'UTF-8'}. "
                'Save it as UTF-8, or name its code page in the settings, as in [columns] encoding = "cp1251".'
            ) from None


def check_readable(path: Path) -> None:
    """Refuse a missing input before anything is written or connected."""
    if path != STANDARD_INPUT and (not path.exists() or path.is_dir()):
        raise InputError(f"Can't read {path}: there is no such file.")


@contextmanager
def open_source(path: Path, notes: list[str] | None = None) -> Iterator[Source]:
    """Open a file, or standard input for `-`. Damage found while reading is an `InputError` too."""
    name = "standard input" if path == STANDARD_INPUT else str(path)
    with ExitStack() as stack:
        try:
            raw = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb", _BUFFER_BYTES))
        except OSError as error:
            raise InputError(f"Can't read {name}: {error.strerror}.") from None
        try:
            stream = cast(io.BufferedReader, raw)
            if stream.peek().startswith(b"\x1f\x8b"):
                stream = io.BufferedReader(cast(io.RawIOBase, gzip.GzipFile(fileobj=raw)), _BUFFER_BYTES)
            yield Source(name, stream, stream.peek(), [] if notes is None else notes, raw)
        except (EOFError, gzip.BadGzipFile, zlib.error, zipfile.BadZipFile, UnicodeDecodeError) as error:
            raise InputError(f"{name} is damaged or cut short ({error}). Save or copy it again.") from None
