"""Numbers and durations as people type them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from streams.records.cells import AmbiguousCellError, Cell, CellError, is_blank, quoted
from streams.records.dates import is_date
from streams.records.measures import known_measure

EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""A number whose mark may set off decimals or thousands."""

_LONGEST_NUMBER = 500  # The largest float, written out with thousands marks, has 411 characters.
_CONVINCING_LEAD = 100  # Cells that prove one decimal mark, beyond those that prove the other.
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_WITH_DECIMAL = {
    ".": re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?)([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d+(,\d+)?|,\d+|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)([eE][+-]?\d+)?"),
}
_WITH_MEASURE = re.compile(r"([+-]?[\d.,]+(?:[eE][+-]?\d+)?)(\s*)((?:[^\W\d]|[°℃℉]).{0,11})")
_GLUED_LETTERS = "CFKVghms"  # Any other letter that touches a number makes it a name or a slip: 3B, 6O.
_HOURS_AND_MINUTES = re.compile(r"(?:(\d+)(?: days?,? | ?d |\.))?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_IN_PARTS = re.compile(r"P?(?:(\d+) ?d)? ?T?(?:(\d+) ?hr?s?)? ?(?:(\d+) ?m(?:in)?)? ?(?:(\d+(?:\.\d+)?) ?s)?", re.I)


def as_number(cell: Cell, decimal: str | None) -> float:
    """NaN for a blank. `decimal` is the file's decimal mark, which decides what 1,234 and 1.234 are."""
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else math.nan
    return as_quantity(cell, decimal)[0]


def as_quantity(text: str, decimal: str | None) -> tuple[float, str | None]:
    """A number and its measure, if it has one. A duration is in hours.

    >>> as_quantity("12,5 °C", ","), as_quantity("3:30", None)
    ((12.5, '°C'), (3.5, 'hours'))
    """
    if decimal != "," and "_" not in text:  # Python reads 1_2 as twelve, and people don't.
        try:
            return _finite(float(text)), None
        except ValueError:
            pass
    if is_blank(text):
        return math.nan, None
    if (hours := _as_hours(text)) is not None:
        return _finite(hours), "hours"
    figures, measure = _split(text)
    marks = _marks(figures)
    if not marks:
        raise CellError(f"{quoted(text)} is not a number")
    if decimal is None and "," in figures and EITHER_WAY.fullmatch(figures):
        raise AmbiguousCellError(
            f'the comma in {text!r} may mark decimals or thousands: set columns.decimal = "," or "."'
        )
    mark = decimal if decimal in marks else marks[0]
    plain = figures.replace(".", "").replace(",", ".") if mark == "," else figures.replace(",", "")
    return _finite(float(plain)), measure and (known_measure(measure) or measure)


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark that these cells prove, if they do."""
    lead, seen = 0, set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and cell not in seen:
            seen.add(cell)
            marks = _marks(_split(cell)[0])
            lead += ("." in marks) - ("," in marks)
            if abs(lead) >= _CONVINCING_LEAD:
                break
    return "." if lead > 0 else "," if lead < 0 else None


def is_figure(cell: Cell) -> bool:
    """Whether the cell is a number, a duration or a date under any convention."""
    if not isinstance(cell, str):
        return not math.isnan(cell)
    if _WITH_DECIMAL["."].fullmatch(cell[: _LONGEST_NUMBER + 1]):
        return True
    figures, measure = _split(cell)
    if _marks(figures) and (measure is None or known_measure(measure)):
        return True
    return _as_hours(cell) is not None or is_date(cell)


def _finite(number: float) -> float:
    return number if math.isfinite(number) else math.nan


def _marks(figures: str) -> list[str]:
    return [mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(figures)]


def _split(text: str) -> tuple[str, str | None]:
    """The figures with a plain sign, and whatever measure follows them."""
    if len(text) > _LONGEST_NUMBER:
        return "", None
    text = unicodedata.normalize("NFKC", text) if "．" in text or "，" in text else text  # Full-width figures.
    text = _SPACED_THOUSANDS.sub("", text.replace("−", "-").replace("–", "-")).removesuffix("%").strip()
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1], None
    if text.endswith("-"):
        return "-" + text[:-1], None
    if match := _WITH_MEASURE.fullmatch(text):
        figures, space, measure = match.groups()
        known = known_measure(measure) and (space or len(measure) > 1 or measure in _GLUED_LETTERS + "°℃℉")
        if known or (space and " " not in measure):
            return figures, measure
    return text, None


def _as_hours(text: str) -> float | None:
    if len(text) > _LONGEST_NUMBER:
        return None
    text = re.sub(r"(?<=\d),(?=\d{3}:)", "", text) if ":" in text else text  # As in 12,345:30.
    match = _HOURS_AND_MINUTES.fullmatch(text) or _IN_PARTS.fullmatch(text)
    if match is None or not any(parts := match.groups()):
        return None
    # One part alone, as in 30 s, is a number with its measure.
    if sum(map(bool, parts)) == 1 and not re.match(r"PT|P\d+D", text):
        return None
    days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    return 24 * days + hours + minutes / 60 + seconds / 3600
