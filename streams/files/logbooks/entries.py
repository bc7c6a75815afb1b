"""What the logs and the register hold."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from prognostics.arrays import Array
from prognostics.history import Attributes
from streams.records.columns import Work


@dataclass(frozen=True)
class LogFiles:
    """Paths or data frames, as `--failures`, `--maintenance` and `--units` give them."""

    failures: list[Any] = field(default_factory=list)
    maintenance: list[Any] = field(default_factory=list)
    units: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, failures: Any = None, maintenance: Any = None, units: Any = None) -> "LogFiles":
        """Each is one table, a list of them, or None."""
        given = (failures, maintenance, units)
        return cls(*([] if own is None else list(own) if isinstance(own, list | tuple) else [own] for own in given))

    @property
    def inputs(self) -> list[Any]:
        return [*self.failures, *self.maintenance, *self.units]


class Entry(NamedTuple):
    """One row of a log. `cycle` is on the readings' clock, and `days` count from 1970; either may be NaN.

    `all_day` says that the log gave no time of day.
    """

    unit: str
    cycle: float
    days: float
    work: Work
    component: str
    failed: bool
    origin: str
    all_day: bool = False

    @property
    def follows_reading(self) -> bool:
        """Whether it comes after the reading of its cycle. Other work comes before."""
        return self.failed or self.work == "retired"


class Timeline(NamedTuple):
    """When one unit was read, in order. `days` is NaN where a reading has no date."""

    cycles: Array
    days: Array


@dataclass(frozen=True)
class Logbook:
    """`entered` is each unit's entry into service, in days from 1970. `declared` says that every failure is here."""

    entries: list[Entry] = field(default_factory=list)
    attributes: dict[str, Attributes] = field(default_factory=dict)
    entered: dict[str, float] = field(default_factory=dict)
    declared: bool = False

    def origins(self, timelines: dict[str, Timeline]) -> dict[str, float]:
        """The first date that is heard of each unit, which is its cycle 0 where the clock is dates."""
        firsts = dict(self.entered)
        read = [(unit, own.cycles.item(0)) for unit, own in timelines.items()]
        for unit, days in [*read, *((entry.unit, entry.cycle) for entry in self.entries)]:
            firsts[unit] = min(days, firsts.get(unit, days))
        return firsts
