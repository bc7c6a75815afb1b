"""Dates as people and machines write them, read as days since 1970 in UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from streams.records.cells import AmbiguousCellError, Cell, CellError, as_text, quoted

SECONDS_A_DAY = 86_400
EPOCH_DAYS = 7_305, 47_482
"""From 1990 to 2100. A count that lies between them, in seconds or thousandths of them, may be a moment."""

CALENDAR_DAYS = -719_162, 2_932_896
"""From the year 1 to 9999, which ISO 8601 can write."""

_LONGEST_DATE = 80
_TICKS_A_DAY = [SECONDS_A_DAY * 1000.0**power for power in range(4)]
_EPOCH, _LAST_DAY = date(1970, 1, 1).toordinal(), date.max.toordinal()
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Where two zones share a name, either gives the same ages.
_OFFSETS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_OFFSETS |= {"MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2, "MSK": 3, "GST": 4, "PKT": 5, "ICT": 7, "WIB": 7, "SGT": 8}
_OFFSETS |= {"HKT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3}
_OFFSETS |= {"ADT": -3, "AST": -4, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7}
_OFFSETS |= {"PST": -8, "AKDT": -8, "AKST": -9, "HST": -10}
_ZONES = _OFFSETS | {"IST": 5.5, "ACST": 9.5, "ACDT": 10.5, "NST": -3.5, "NDT": -2.5}

_DAY = r"(\d{1,4}|[a-z]{3,9})([-/. ])\s*(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})"
_TIME = r"(?:[ T,:_]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(.*))?"
_DATE = re.compile(_DAY + _TIME, re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?(?: ?[(\[]?[A-Z][\w/ ]*[)\]]?)?")
_REWRITES = [
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in (
        (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[,.]? ", ""),
        (r"(?<=\d)(st|nd|rd|th)\b", ""),
        (r"^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3 \4:\5:\6"),
        (r"^(\d{4})(\d\d)(\d\d) ", r"\1-\2-\3 "),
        (r"^(\d{4})年(\d\d?)月(\d\d?)日", r"\1-\2-\3"),
        (r"^(\d\d)([a-z]{3})(\d{4})", r"\1 \2 \3"),  # SAS
        (r"^([a-z]{3} +\d\d?) ([\d:]+(?: [a-z]+)?) (\d{4})$", r"\1 \3 \2"),  # C and Java
    )
]
_LEADING_PAIR = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]")


def as_days(cell: Cell, day_first: bool | None) -> float:
    """A date without a zone is taken as UTC.

    >>> as_days("1970-01-02 07:00 EST", None)
    1.5
    """
    text = as_text(cell)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return _typed_date(text, day_first)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() / SECONDS_A_DAY


def is_date(cell: Cell) -> bool:
    if not isinstance(cell, str) or cell.replace(".", "", 1).isdigit() or not any(map(str.isdigit, cell[:30])):
        return False
    for day_first in (True, False):
        try:
            as_days(cell, day_first)
        except CellError:
            continue
        return True
    return False


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Whether 01/02/2024 is in February, if other dates prove it."""
    pairs = {match.groups() for match in map(_LEADING_PAIR.match, texts) if match}
    lead = sum((int(first) > 12) - (int(second) > 12) for first, second in pairs)
    return lead > 0 if lead else None


def epoch_ticks(number: float) -> float | None:
    """The seconds, milliseconds, microseconds or nanoseconds in a day, whichever makes this number a moment."""
    for ticks in _TICKS_A_DAY:
        if EPOCH_DAYS[0] <= number / ticks <= EPOCH_DAYS[1]:
            return ticks
    return None


def iso_date(days: float) -> str:
    """To the millisecond, which is well within what a float of days holds."""
    moment = datetime(1970, 1, 1) + timedelta(milliseconds=round(days * SECONDS_A_DAY * 1000))
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds") + "Z"


def calendar_date(days: float) -> str:
    """The day alone, or the calendar's last.

    >>> calendar_date(31.9), calendar_date(1e30)
    ('1970-02-01', '9999-12-31')
    """
    return _iso_day(_LAST_DAY if _EPOCH + days > _LAST_DAY else int(_EPOCH + days))


@lru_cache(4096)  # Eleven years. Each forecast has three due dates.
def _iso_day(ordinal: int) -> str:
    return date.fromordinal(ordinal).isoformat()


def _typed_date(text: str, day_first: bool | None) -> float:
    match = _match(text)
    if match is None:
        raise CellError(f"{quoted(text)} is not a date: write it as in 2026-03-01")
    first, separator, second, third, hour, minute, seconds, half, zone = match.groups()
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
    if (place := _zone(zone or "Z")) is None:
        raise CellError(f"the zone of {text!r} is not known: write its offset, as in +01:00")
    try:
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
        hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
        moment = datetime(full_year, month_number, int(day), hours, int(minute or 0), tzinfo=place)
    except ValueError:
        raise CellError(f"{text!r} is not a date that exists") from None
    return (moment.timestamp() + float((seconds or "0").replace(",", "."))) / SECONDS_A_DAY


def _match(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST_DATE:
        return None
    if match := _DATE.fullmatch(text):
        return match
    text = " ".join(text.split())
    for pattern, plain in _REWRITES:
        text = pattern.sub(plain, text)
    return _DATE.fullmatch(text)


@lru_cache(256)
def _zone(name: str) -> tzinfo | None:
    try:
        if match := _OFFSET.fullmatch(name):
            return timezone(timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * int(match[1] + "1"))
        name = name.strip("()[] ")
        if name.upper() in _ZONES:
            return timezone(timedelta(hours=_ZONES[name.upper()]))
        return ZoneInfo(name) if re.fullmatch(r"[A-Za-z_]+(/[\w+-]+){1,2}", name, re.ASCII) else None
    except (KeyError, ValueError, OSError):
        return None
