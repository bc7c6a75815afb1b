"""Plain records: only what JSON can hold, with times in ISO 8601 and None for what is missing."""

import base64
import math
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

Record = dict[str, Any]

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class UndecodableError(ValueError):
    """The fault is the record's or its schema's, so waiting would not help. The text is for a dead letter."""


def plain(value: Any) -> Any:
    """
    >>> plain({"at": EPOCH, "egt": [Decimal("612.5"), math.nan]})
    {'at': '1970-01-01T00:00:00Z', 'egt': [612.5, None]}
    """
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {str(name): plain(part) for name, part in value.items()}
    if isinstance(value, list):
        return [plain(part) for part in value]
    if isinstance(value, Decimal):
        # A whole number may be a unit's name, which must not gain a ".0".
        return int(value) if value.as_tuple().exponent == 0 else plain(float(value))
    if isinstance(value, date | time):
        return value.isoformat().replace("+00:00", "Z")
    return base64.b64encode(value).decode() if isinstance(value, bytes) else str(value)


def after_epoch(microseconds: int) -> datetime:
    return EPOCH + timedelta(microseconds=microseconds)


def scaled(unscaled: bytes, scale: int) -> Decimal:
    """Java's BigDecimal: a big-endian two's complement integer, times 10^-scale."""
    return Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")
