"""Which of a table's columns is the unit, the cycle, and so on."""

import re
from collections.abc import Sequence
from itertools import pairwise

from streams.files.cells import Cell, CellError, as_number, as_text, is_blank, is_date, is_figure

CMAPSS_HEADER = [
    "unit",
    "cycle",
    *(f"setting_{number}" for number in range(1, 4)),
    *(f"sensor_{number}" for number in range(1, 22)),
]

# Each list is in order of trust.
_UNIT_WORDS = "unit esn engine serial sn asset machine device specimen battery cell blade component item tail id"
_CYCLE_WORDS = "cycle cycles csn flight flights age hours hour tsn days day weeks months minutes seconds step time t"
DATE_WORDS = ["date", "datetime", "timestamp"]
_FILLER = {"id", "no", "nr", "num", "number", "name", "serial", "index", "count", "total", "since", "new", "in"}
_FILLER |= {"operating", "running", "elapsed", "engine", "flight", "service", "time", "s", "h", "sec", "utc"}


def words(name: str) -> tuple[str, ...]:
    """`Cycles_Since_New`, `cycles since new` and `CyclesSinceNew` have the same words."""
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def named(header: Sequence[str], name: str) -> int | None:
    """The column with this name, in any letter case and with any punctuation."""
    if name in header:
        return header.index(name)
    letters = "".join(words(name))
    return next((index for index, other in enumerate(header) if letters and "".join(words(other)) == letters), None)


def _by_words(header: Sequence[str], trusted: list[str], taken: int | None) -> int | None:
    # A unit of measure in brackets is no part of the name.
    names = [set(words(re.sub(r"[(\[].*", "", name))) for name in header]
    run_together = ["".join(words(name)) for name in header]
    for word in trusted:
        for index, name in enumerate(names):
            fits = (word in name and name - {word} <= _FILLER) or run_together[index] in {word + end for end in _FILLER}
            if fits and index != taken:
                return index
    return None


def cycle_by_name(header: Sequence[str], taken: int | None = None) -> int | None:
    return _by_words(header, _CYCLE_WORDS.split() + DATE_WORDS, taken)


def unit_by_name(header: Sequence[str], taken: int | None = None) -> int | None:
    return _by_words(header, _UNIT_WORDS.split(), taken)


def time_by_name(header: Sequence[str], taken: int | None) -> int | None:
    return _by_words(header, [*DATE_WORDS, "time"], taken)


def unit_by_content(columns: Sequence[Sequence[Cell]], candidates: list[int]) -> int | None:
    """The first column of names, or else of whole numbers, that repeat."""

    def repeats(cells: Sequence[Cell]) -> bool:
        return "" not in cells and len(set(cells)) <= len(cells) / 2

    repeating = [index for index in candidates if repeats(columns[index])]
    names = (index for index in repeating if not all(is_figure(cell) or is_blank(cell) for cell in set(columns[index])))
    numbers = (index for index in repeating[:1] if all(as_text(cell).isdigit() for cell in set(columns[index])))
    return next(names, next(numbers, None))


def cycle_by_content(
    columns: Sequence[Sequence[Cell]], candidates: list[int], unit: int | None, decimal: str | None
) -> int | None:
    """The first column of dates, or of numbers that rise from row to row of each unit."""
    units = [""] * len(columns[0]) if unit is None else columns[unit]
    for index in candidates:
        if all(map(is_date, columns[index])):
            return index
        try:
            numbers = [as_number(cell, decimal) for cell in columns[index]]
        except CellError:
            continue
        by_unit = sorted(zip(map(as_text, units), numbers, strict=True), key=lambda pair: pair[0])
        steps = [later > earlier for (one, earlier), (other, later) in pairwise(by_unit) if one == other]
        if steps and all(steps):
            return index
    return None
