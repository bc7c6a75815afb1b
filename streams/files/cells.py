"""Numbers, blanks and dates as people type them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

Cell = str | float
"""Text, or a number that the file itself typed as one."""

_BLANKS = {"", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "nat", "null", "none", "nil", "missing", "\\n", "?", "."}
_BLANKS |= {"-", "--", "---", "–", "—", "#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"}
_YES = {"1", "1.0", "true", "yes", "y", "t", "x", "wahr", "vrai"}
_NO = {"0", "0.0", "false", "no", "n", "f", "falsch", "faux"}

_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMAL = {
    ".": re.compile(r"[+-]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?)([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d+(,\d+)?|,\d+|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)([eE][+-]?\d+)?"),
}

_CLOCK = r"(?:[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?\s*(?:z|utc)?)?"
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-/. ])\s*(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})" + _CLOCK, re.IGNORECASE)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SECONDS_A_DAY = 86_400


class CellError(ValueError):
    """Says what is wrong with a cell. The reader adds where it is."""


class AmbiguousCellError(CellError):
    """A cell that can be read in two ways, which only a setting can decide."""


def is_blank(cell: Cell) -> bool:
    return cell.lower() in _BLANKS if isinstance(cell, str) else math.isnan(cell)


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return "" if math.isnan(cell) else str(int(cell) if cell.is_integer() else cell)


def as_flag(cell: Cell) -> bool | None:
    word = as_text(cell).lower()
    if word in _YES or word in _NO:
        return word in _YES
    if is_blank(cell):
        return None
    raise CellError(f"{cell!r} is neither true nor false")


def as_number(cell: Cell, decimal: str | None) -> float:
    """NaN for a blank. `decimal` is the file's decimal mark, which decides what 1,234 and 1.234 are."""
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else math.nan
    if decimal != ",":
        try:
            number = float(cell)
        except ValueError:
            pass
        else:
            if "_" not in cell:  # Python reads 1_2 as twelve, and people don't.
                return number if math.isfinite(number) else math.nan
    if is_blank(cell):
        return math.nan
    text = _tidied(cell)
    marks = [mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(text)]
    if not marks:
        raise CellError(f"{cell!r} is not a number")
    if decimal is None and "," in text and _EITHER_WAY.fullmatch(text):
        raise AmbiguousCellError(
            f'the comma in {cell!r} may mark decimals or thousands: set columns.decimal = "," or "."'
        )
    mark = decimal if decimal in marks else marks[0]
    number = float(text.replace(".", "").replace(",", ".") if mark == "," else text.replace(",", ""))
    return number if math.isfinite(number) else math.nan


def _tidied(text: str) -> str:
    text = unicodedata.normalize("NFKC", text) if "．" in text or "，" in text else text  # Full-width figures.
    text = _SPACED_THOUSANDS.sub("", text.replace("−", "-").replace("–", "-")).removesuffix("%").strip()
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark that these cells prove, if they do."""
    votes = {".": 0, ",": 0}
    for text in {_tidied(cell) for cell in cells if isinstance(cell, str)}:
        marks = [mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(text)]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return None if votes["."] == votes[","] else max(votes, key=lambda mark: votes[mark])


def is_figure(cell: Cell) -> bool:
    """Whether the cell is a number or a date under any convention."""
    if not isinstance(cell, str):
        return not math.isnan(cell)
    text = _tidied(cell)
    return any(pattern.fullmatch(text) for pattern in _WITH_DECIMAL.values()) or is_date(cell)


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.isdigit() and any(_reads_as_date(cell, way) for way in (True, False))


def day_comes_first(cells: Iterable[Cell]) -> bool | None:
    """Whether 01/02/2024 is in February, if other dates prove it."""
    texts = {as_text(cell) for cell in cells}
    day_first, month_first = (sum(_reads_as_date(text, way) for text in texts) for way in (True, False))
    return None if day_first == month_first else day_first > month_first


def _reads_as_date(text: str, day_first: bool) -> bool:
    try:
        as_days(text, day_first)
    except CellError:
        return False
    return True


def as_days(cell: Cell, day_first: bool | None) -> float:
    """A date as days since 1970, in UTC unless it names its offset."""
    text = as_text(cell)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return _typed_date(text, day_first)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / _SECONDS_A_DAY


def _typed_date(text: str, day_first: bool | None) -> float:
    match = _DATE.fullmatch(text)
    if match is None:
        raise CellError(f"{text!r} is not a date: write it as in 2026-03-01")
    first, separator, second, third, hour, minute, seconds, half = match.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha():
        month, day, year = first, second, third
    elif second.isalpha() or day_first or (day_first is None and (separator == "." or first == second)):
        day, month, year = first, second, third
    elif day_first is None:
        raise AmbiguousCellError(f"{text!r} may have the day or the month first: set columns.day_first = true or false")
    else:
        month, day, year = first, second, third
    try:
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
        hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
        moment = datetime(full_year, month_number, int(day), hours, int(minute or 0), tzinfo=UTC)
    except ValueError:
        raise CellError(f"{text!r} is not a date that exists") from None
    return (moment.timestamp() + float(seconds or 0)) / _SECONDS_A_DAY
