"""The `[columns]` table of fleet.toml."""

from typing import Annotated

import msgspec


class Columns(msgspec.Struct, frozen=True):
    """Where a table holds the unit and the cycle. `decimal` and `day_first` settle what a file leaves open."""

    unit: str | None = None
    cycle: str | None = None
    encoding: str | None = None
    decimal: Annotated[str, msgspec.Meta(pattern="^[.,]$")] | None = None
    day_first: bool | None = None
