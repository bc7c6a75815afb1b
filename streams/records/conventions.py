"""What `fit` found in a history's files, which later readings are held to."""

from typing import Literal

import msgspec


class Clock(msgspec.Struct, frozen=True):
    """The column that tells a unit's age. `measure` is what it counts, if that is known; dates count days."""

    name: str
    kind: Literal["dates", "count"]
    measure: str | None = None


class Conventions(msgspec.Struct, frozen=True, omit_defaults=True):
    """`ranges` and `measures` go by channel. `decimal` and `day_first` are None where the history did not show them."""

    clock: Clock
    layout: str = "long"
    decimal: str | None = None
    day_first: bool | None = None
    ranges: dict[str, tuple[float, float]] = {}
    measures: dict[str, str] = {}
