"""Changes in a unit's life, and which of them are one physical event."""

import math
from collections.abc import Sequence

import msgspec

from prognostics.history import WEAR_KINDS, Kind, Maintenance

SAME_EVENT = 12
"""Two changes this many usual gaps apart, or fewer, are one event: a log is seldom further out than that."""

DECLARED = ("failure", "removal")
RENEWALS: tuple[Kind, ...] = ("overhaul", "failure", "removal")
MAINTENANCE_KINDS = ("wash", *RENEWALS)
LEVEL_KINDS = (*MAINTENANCE_KINDS, "drop", "shift")


class Mark(msgspec.Struct, frozen=True, array_like=True):
    """A change that holds from `cycle` on. `found_at` is the cycle that revealed it; None if it was reported."""

    cycle: float
    kind: Kind
    found_at: float | None = None
    channel: str | None = None

    @classmethod
    def reported(cls, cycle: float, maintenance: Maintenance, failed: bool | None) -> "Mark":
        """A failure comes after the reading of its cycle, so it holds from the very next number."""
        if maintenance == "wash" or failed is None:
            return cls(cycle, maintenance)
        return cls(math.nextafter(cycle, math.inf), "failure") if failed else cls(cycle, "removal")

    @property
    def date(self) -> float:
        return math.nextafter(self.cycle, -math.inf) if self.kind == "failure" else self.cycle


def reveals_move(mark: Mark, cycle: float) -> bool:
    """Whether a reading is one of those by which a move of level was found."""
    return mark.kind in LEVEL_KINDS and mark.cycle <= cycle <= (mark.found_at or -1)


def is_unsure(mark: Mark, cycle: float) -> bool:
    """Logs differ on whether the reading at a removal's own cycle is of the old part or the new, so it is not used."""
    return mark.kind == "removal" and mark.cycle == cycle


def with_report(marks: list[Mark], report: Mark) -> list[Mark]:
    """A second report for one cycle corrects the first. But a failure and its replacement are one event, a failure."""
    same = [mark for mark in marks if mark.found_at is None and mark.date == report.date]
    if any(mark.kind == "failure" or (mark.kind == "removal" and report.kind not in DECLARED) for mark in same):
        return marks
    return [*(mark for mark in marks if mark not in same), report]


def in_effect(marks: list[Mark], near: float, settled: Sequence[Mark] = ()) -> list[Mark]:
    """The marks to apply, oldest first, each physical event once.

    Where maintenance was both detected and reported, the readings give its date and the report its kind. A
    declared failure or removal keeps its own date too.
    A covariate that steps at maintenance is the maintenance's doing, not a fault, even if that is `settled` already.
    """
    if len(marks) + len(settled) < 2:
        return marks
    maintenance = [mark for mark in marks if mark.kind in MAINTENANCE_KINDS]
    detected = [mark for mark in maintenance if mark.found_at is not None]
    excuses = maintenance + [mark for mark in settled if mark.kind in MAINTENANCE_KINDS]
    excuses += [mark for mark in [*marks, *settled] if mark.kind == "shift"]
    effective = [
        mark
        for mark in marks
        if mark.kind not in MAINTENANCE_KINDS
        and not (mark.kind == "covariate" and any(abs(mark.cycle - other.cycle) <= near for other in excuses))
    ]
    for report in sorted((mark for mark in maintenance if mark.found_at is None), key=_date):
        seen = next((mark for mark in detected if abs(mark.cycle - report.cycle) <= near), None)
        if seen is not None:
            detected.remove(seen)
        effective.append(
            report if seen is None or report.kind in DECLARED else msgspec.structs.replace(seen, kind=report.kind)
        )
    return sorted(effective + detected, key=_date)


def already_told(mark: Mark, told: list[Mark], standing: list[Mark], near: float) -> bool:
    """Whether an event has gone out for this change, perhaps with a slightly different date or source.

    `standing` are the unit's marks. A rewind that dates a detected change anew takes the former mark from them.
    """
    for other in told:
        both_reported = mark.found_at is None and other.found_at is None
        both_detected = mark.found_at is not None and other.found_at is not None
        apart = both_reported or (both_detected and mark.kind in LEVEL_KINDS and other in standing)
        if abs(mark.date - other.date) > (0 if apart else near):
            continue
        if mark.kind == other.kind or (mark.kind in MAINTENANCE_KINDS and other.kind in RENEWALS):
            return True
        if mark.kind in WEAR_KINDS and other.kind in WEAR_KINDS:
            return True
    return False


def _date(mark: Mark) -> tuple[float, str]:
    return mark.cycle, mark.kind
