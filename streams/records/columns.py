"""The `[columns]` table of fleet.toml."""

from typing import Annotated, Literal

import msgspec

Layout = Literal["long", "wide", "narrow", "stacked", "files"]
Work = Literal["wash", "overhaul", "retired", "none"]


class Columns(msgspec.Struct, frozen=True):
    """How to read a table. None leaves a setting to be found from the table itself."""

    unit: str | None = None
    cycle: str | None = None
    snapshot: str | None = None
    encoding: str | None = None
    decimal: Annotated[str, msgspec.Meta(pattern="^[.,]$")] | None = None
    day_first: bool | None = None
    epoch: bool | None = None
    layout: Layout | None = None
    tag: str | None = None
    value: str | None = None
    sheets: list[str] | None = None
    ignore: list[str] | None = None
    corrections: bool | None = None
    failed: str | None = None
    failed_words: list[str] | None = None
    censored: str | None = None
    component: str | None = None
    maintenance: str | None = None
    maintenance_words: dict[str, Work] = {}
