"""A source's text as UTF-8, whatever its encoding, in blocks of whole lines."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from prognostics.errors import InputError
from streams.files.limits import MIB
from streams.files.sources import Source, damaged, note

BLOCK_BYTES = 4 * MIB  # No more than the longest line, which is only measured across blocks.

_CACHED_BYTES = 1 << 18
_PIPE_SAMPLE_BYTES = 1 << 16  # A table on a pipe is judged by this much, and the rest is taken as it comes.
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Western text has an accent here and there; other code pages have whole words outside ASCII.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_LINE_END = re.compile(rb"[\r\n]")


def wide_encoding(source: Source) -> str | None:
    """The encoding, if it is one that does not keep ASCII as it is."""
    for mark, encoding in _MARKS.items():
        if source.head.startswith(mark):
            return encoding
    even, odd = source.head[0:400:2], source.head[1:400:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return None


def head_text(source: Source) -> str:
    return source.head.decode(wide_encoding(source) or "utf-8-sig", errors="replace")


def whole_text(source: Source, limit: int) -> str:
    """With any line ending as a newline."""
    text = bytearray()
    for block in text_blocks(source, None, limit):
        text += block
        if len(text) > limit:
            raise InputError(f"{source.name} is larger than the limit of {limit // MIB} MiB.")
    return text.decode().replace("\r\n", "\n").replace("\r", "\n")


def text_blocks(source: Source, encoding: str | None, longest_line: int, *, wait: bool = True) -> Iterator[bytes]:
    """`encoding` is for files that are not Unicode. Unless told to `wait`, a pipe's first line comes at once."""
    line = 1
    pieces: list[bytes] = []
    unfinished = 0
    for chunk in _chunks(source, wait):
        # A return at the very end may be half of a line ending.
        end = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
        unfinished += line_end.start() if (line_end := _LINE_END.search(chunk)) else len(chunk)
        if unfinished > longest_line:
            raise InputError(f"{source.name}, line {line}: it is longer than the limit of {longest_line // MIB} MiB.")
        if end:
            block = b"".join([*pieces, memoryview(chunk)[:end]])
            pieces, unfinished = [], len(chunk) - end
            first, line = line, line + _line_count(block)
            yield _as_utf8(source, block, first, encoding)
        pieces.append(chunk[end:])
    if last := b"".join(pieces).rstrip(b"\0\x1a"):
        yield _as_utf8(source, last, line, encoding)


def _line_count(block: bytes) -> int:
    """Several times as fast as `bytes.count`, in pieces that stay in the cache."""
    pieces = np.split(np.frombuffer(block, np.uint8), range(_CACHED_BYTES, len(block), _CACHED_BYTES))
    return sum(int(np.count_nonzero(piece == block[-1])) for piece in pieces)


def _chunks(source: Source, wait: bool) -> Iterator[bytes]:
    wide = wide_encoding(source)
    decoder = codecs.getincrementaldecoder(wide)() if wide else None
    read = source.stream.read1 if source.size is None else source.stream.read
    chunk = source.stream.read(_PIPE_SAMPLE_BYTES) if wait and source.size is None else read(BLOCK_BYTES)
    try:
        while chunk:
            yield decoder.decode(chunk).encode() if decoder else chunk
            chunk = read(BLOCK_BYTES)
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise damaged(source.name, error) from None


def _as_utf8(source: Source, block: bytes, first_line: int, encoding: str | None) -> bytes:
    if b"\0" in block:
        line = first_line + len(block[: block.index(b"\0") + 1].splitlines()) - 1
        raise InputError(f"{source.name}, line {line}: this is not text. Save it as CSV, Excel or Parquet.")
    if block.isascii():
        return block
    if not _is_utf8(block):
        lines = enumerate(block.splitlines(keepends=True), first_line)
        block = b"".join(own if _is_utf8(own) else _from_code_page(source, own, at, encoding) for at, own in lines)
    return block.replace(codecs.BOM_UTF8, b"")


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _from_code_page(source: Source, line: bytes, number: int, encoding: str | None) -> bytes:
    partly_utf8 = not line.decode(errors="ignore").isascii()
    if encoding is None and not partly_utf8 and not _NOT_WESTERN.search(line):
        assumed = f"{source.name} is not UTF-8, and was read as Windows-1252. Set columns.encoding if it is not."
        note(source.notes, assumed)
        encoding = "cp1252"
    try:
        return line.decode(encoding or "utf-8").encode()
    except (ValueError, LookupError):
        raise InputError(
            f"{source.name}, line {number}: the text is not in the encoding {encoding or 'UTF-8'}. "
            'Save it as UTF-8, or name its code page in the settings, as in [columns] encoding = "cp1251".'
        ) from None
