"""What `fit` found in a history's files, which later readings are held to."""

import re
from typing import Literal

import msgspec

from prognostics.errors import InputError
from streams.records.measures import age_factor, counts_age
from streams.records.names import letters

Range = tuple[float, float]
AttributeKind = Literal["number", "text"]


class Clock(msgspec.Struct, frozen=True):
    """The column that tells a unit's age. `measure` is what it counts, if that is known; dates count days."""

    name: str
    kind: Literal["dates", "count"]
    measure: str | None = None

    def __str__(self) -> str:
        return f"{'dates' if self.kind == 'dates' else self.measure or 'a count'} in {self.name!r}"


class Conventions(msgspec.Struct, frozen=True, omit_defaults=True):
    """`ranges` and `measures` go by channel. `decimal` and `day_first` are None where the history did not show them.

    `codes` gives the channel that counts each code of a log.
    """

    clock: Clock
    layout: str = "long"
    decimal: str | None = None
    day_first: bool | None = None
    ranges: dict[str, Range] = {}
    measures: dict[str, str] = {}
    attributes: dict[str, AttributeKind] = {}
    codes: dict[str, str] = {}

    def worded(self, sentence: str) -> str:
        """Models count in cycles, which are days where the clock is dates.

        >>> Conventions(Clock("date", "dates")).worded("A life lasts 30 cycles.")
        'A life lasts 30 days.'
        """
        return re.sub(r"(?<=\d )cycles\b", "days", sentence) if self.dated else sentence

    @property
    def dated(self) -> bool:
        return self.clock.kind == "dates"


def clock_factor(found: Clock, fitted: Clock) -> float | None:
    """What turns the ages of one clock into the other's. None if the names leave that open.

    >>> clock_factor(Clock("minutes", "count", "minutes"), Clock("runtime (s)", "count", "seconds"))
    60.0
    """
    if found.measure and found.measure == fitted.measure:
        return 1.0
    if found.measure and fitted.measure and (factor := age_factor(found.measure, fitted.measure)):
        return factor
    # Messages call every clock `cycle`, so that name proves nothing.
    if counts_age(found.measure) and counts_age(fitted.measure) and letters(found.name) != "cycle":
        raise other_clock(found, fitted)
    return 1.0 if letters(found.name) == letters(fitted.name) and found.kind == fitted.kind else None


def other_clock(found: Clock, fitted: Clock) -> InputError:
    return InputError(
        f"The clock here is {found}, but the fleet's is {fitted}. Add a column {fitted.name!r}, "
        f"or set columns.cycle = {found.name!r} if the two count the same."
    )
