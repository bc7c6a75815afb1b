"""How large an input may be. Each limit is far above real files, and keeps a refusal quick."""

from collections.abc import Iterator
from contextlib import contextmanager

from prognostics.errors import InputError

MIB = 1 << 20
MAX_LINE_BYTES = 4 * MIB
MAX_JSON_BYTES = 128 * MIB  # One document, which may be one line, is parsed whole.
MAX_SETTINGS_BYTES = MIB
MAX_COLUMNS = 10_000
MAX_CHANNELS = 1_000
MAX_CELLS = 500_000_000  # 4 GB as numbers.
MAX_NESTING = 50
MAX_ARCHIVE_DEPTH = 3
MAX_FILES = 100_000
MAX_SHEET_ROWS = 1 << 20  # Excel's own limit.

# Tables pack by 3 to 30 times and workbooks by about 10; a file made to exhaust the memory, by 1,000.
MAX_PACKING, MAX_WORKBOOK_PACKING = 200, 50
_ALWAYS_UNPACKED = 32 * MIB
MAX_PADDING, _ALWAYS_PADDED = 100, 10_000_000


def check_unpacked(name: str, unpacked: int, packed: int, packing: int = MAX_PACKING) -> None:
    if unpacked > _ALWAYS_UNPACKED + packing * packed:
        raise InputError(
            f"{name} unpacks to more than the limit of {_ALWAYS_UNPACKED // MIB} MiB and {packing} times its own size. "
            "If it is sound, save it as plain CSV."
        )


def check_shape(name: str, columns: int, rows: int = 1) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}.")
    if columns * rows > MAX_CELLS:
        raise InputError(f"{name} makes {rows:,} rows of {columns:,} columns, and the limit is {MAX_CELLS:,} cells.")


def check_padding(name: str, padded: int, written: int) -> None:
    """For rows that are filled out to the header's width."""
    if padded > _ALWAYS_PADDED + MAX_PADDING * written:
        raise InputError(f"{name} has rows that hold less than the limit of one in {MAX_PADDING} of its columns.")


def too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested more deeply than the limit of {MAX_NESTING} levels.")


def check_nesting(name: str, value: object) -> None:
    level = [value]
    for _ in range(MAX_NESTING + 1):
        nests = [own for own in level if isinstance(own, dict | list)]
        if not nests:
            return
        level = [inner for own in nests for inner in (own.values() if isinstance(own, dict) else own)]
    raise too_deep(name)


@contextmanager
def within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError("The table does not fit in the memory. Give fewer files, rows or columns.") from None


def release_memory() -> None:
    """Arrow keeps the pages of a table's cells for the next table. A long fit has more need of them."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
