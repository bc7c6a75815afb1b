"""One cell: its text, and whether it is blank."""

import math
import re
from decimal import Decimal
from typing import Any

Cell = str | float
"""Text, or a number that the file itself typed as one."""

_INVISIBLE = " \t\r\n\u00a0\u202f\u3000\u200b\u200e\u200f\u2060"
_BLANKS = {"", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "nat", "null", "none", "nil", "missing", "\\n", "?", "."}
_BLANKS |= {"-", "--", "---", "–", "—", "#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"}
# What historians and loggers write in place of a value that they don't have.
_QUALITY_WORDS = re.compile(
    r"(?i:bad|uncertain|questionable|invalid|err(or)?|fault|stale|offline|(i/o )?timeout|no ?(good )?data|no sample"
    r"|no result|not connect(ed)?|comm fail(ure)?|scan off|shutdown|intf shut|pt created|configure|calc failed"
    r"|out of serv(ice)?|unit down|(over|under) ?range|overflow|arc off-line)(?![a-z0-9])"
)
_YES = {"1", "1.0", "1,0", "true", "yes", "y", "t", "x", "wahr", "vrai", "ja", "oui"}
_NO = {"0", "0.0", "0,0", "false", "no", "n", "f", "falsch", "faux", "nein", "non"}


class CellError(ValueError):
    """Says what is wrong with a cell. The reader adds where it is."""


class AmbiguousCellError(CellError):
    """A cell that can be read in two ways, which only a setting can decide."""


def as_cell(value: Any) -> Cell:
    """Any value of a file or a record, without padding or the wrapping that keeps 007 from turning into 7."""
    if isinstance(value, float | Decimal):
        return float(value)
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    text = "" if value is None else str(value).strip(_INVISIBLE)
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:].removesuffix("'") if text.startswith("'") else text


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return "" if math.isnan(cell) else str(int(cell) if cell.is_integer() else cell)


def is_blank(cell: Cell) -> bool:
    return cell.lower() in _BLANKS if isinstance(cell, str) else math.isnan(cell)


def is_bad_quality(cell: Cell) -> bool:
    """
    >>> [is_bad_quality(cell) for cell in ("Bad Input", "I/O Timeout", "Good")]
    [True, True, False]
    """
    return isinstance(cell, str) and _QUALITY_WORDS.match(cell) is not None


def as_flag(cell: Cell) -> bool | None:
    word = as_text(cell).lower()
    if word in _YES or word in _NO:
        return word in _YES
    if is_blank(cell):
        return None
    raise CellError(f"{quoted(cell)} is neither true nor false")


def is_flag(text: str) -> bool:
    return text.lower() in _YES or text.lower() in _NO


def quoted(cell: Cell) -> str:
    """For a message, which one long cell must not drown."""
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
