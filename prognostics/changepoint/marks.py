"""Changes in a unit's life, and which of them are one physical event."""

from collections.abc import Sequence

import msgspec

from prognostics.history import WEAR_KINDS, Kind

SAME_EVENT = 12
"""Two changes this many usual gaps apart, or fewer, are one event: a log is seldom further out than that."""

MAINTENANCE_KINDS = ("wash", "overhaul")
LEVEL_KINDS = ("wash", "overhaul", "drop")


class Mark(msgspec.Struct, frozen=True, array_like=True):
    """A change that holds from `cycle` on. `found_at` is the cycle that revealed it; None if it was reported."""

    cycle: float
    kind: Kind
    found_at: float | None = None
    channel: str | None = None


def in_effect(marks: list[Mark], near: float, settled: Sequence[Mark] = ()) -> list[Mark]:
    """The marks to apply, oldest first, each physical event once.

    Where maintenance was both detected and reported, the readings give its date and the report its kind.
    A covariate that steps at maintenance is the maintenance's doing, not a fault, even if that is `settled` already.
    """
    if len(marks) + len(settled) < 2:
        return marks
    maintenance = [mark for mark in marks if mark.kind in MAINTENANCE_KINDS]
    detected = [mark for mark in maintenance if mark.found_at is not None]
    excuses = maintenance + [mark for mark in settled if mark.kind in MAINTENANCE_KINDS]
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
        effective.append(report if seen is None else msgspec.structs.replace(seen, kind=report.kind))
    return sorted(effective + detected, key=_date)


def already_told(mark: Mark, told: list[Mark], standing: list[Mark], near: float) -> bool:
    """Whether an event has gone out for this change, perhaps with a slightly different date or source.

    `standing` are the unit's marks. A rewind that dates a detected change anew takes the former mark from them.
    """
    for other in told:
        both_reported = mark.found_at is None and other.found_at is None
        both_detected = mark.found_at is not None and other.found_at is not None
        apart = both_reported or (both_detected and mark.kind in LEVEL_KINDS and other in standing)
        if abs(mark.cycle - other.cycle) > (0 if apart else near):
            continue
        if mark.kind == other.kind or (mark.kind, other.kind) == ("wash", "overhaul"):
            return True
        if mark.kind in WEAR_KINDS and other.kind in WEAR_KINDS:
            return True
    return False


def _date(mark: Mark) -> tuple[float, str]:
    return mark.cycle, mark.kind
