"""Which failures a history declares, and what must be asked or said of them."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import msgspec

from prognostics.changepoint.marks import SAME_EVENT
from prognostics.errors import InputError
from prognostics.history import Log
from streams.core.config import FleetConfig
from streams.files.logbooks.entries import Logbook
from streams.files.roles.outcomes import shared_stops, tells_censoring
from streams.files.sources import listed, note
from streams.files.table import Table


def check_outcome(table: Table, config: FleetConfig, notes: list[str]) -> None:
    """For a history with no log of failures, whose own rows must tell which units failed."""
    if table.question and (config.failure.threshold is None or config.columns.failed or config.columns.censored):
        raise InputError(table.question)
    if table.question:
        notes.append(f"Warning: the threshold alone decides what failed. {table.question}")
    elif config.failure.threshold is None and (warning := shared_stops(table)):
        notes.append(warning)


def without_outcome(table: Table, notes: list[str]) -> Table:
    """For a table beside a log of failures, which has them all."""
    if table.failed is not None and table.failed.any():
        note(notes, f"Warning: the logs alone decide what failed, and {table.roles['outcome']!r} is not used.")
    return replace(table, failed=None, roles={role: name for role, name in table.roles.items() if role != "outcome"})


def with_declared(logs: list[Log], table: Table, config: FleetConfig) -> list[Log]:
    """A column that says how each record ends declares every failure, unless a threshold is to date them.

    A column such as `censored` leaves open why a unit was overhauled, and so does not where overhauls are reported.
    """
    if table.failed is None or config.failure.threshold is not None:
        return logs
    overhauled = any(visit.kind == "overhaul" and visit.failed is None for log in logs for visit in log.maintenance)
    if tells_censoring(table, config.columns) and (overhauled or not table.failed.any()):
        return logs
    return [msgspec.structs.replace(log, declared=True) for log in logs]


def warn_of_late_failures(logs: list[Log], table: Table, notes: list[str]) -> None:
    """They may be on another clock. Or the log goes on after the readings, and is silent on the units that lived."""
    beyond = {
        log.unit: max(visit.cycle for visit in log.maintenance if visit.failed) - log.cycles[-1]
        for log in logs
        if len(log.cycles) and any(visit.failed for visit in log.maintenance)
    }
    reach = SAME_EVENT * table.spacing(table.cycles) if beyond else 0.0
    if late := [repr(unit) for unit, gap in beyond.items() if gap > reach]:
        notes.append(
            f"Warning: the logs have failures long after the last reading of {listed(late)}. Lives seem shorter than "
            "they are if the readings of other units stop as early: end the logs where the readings end."
        )


def in_words(book: Logbook, units: Collection[str]) -> str:
    """As in `failures 12 (hpc 4, hpt 8), washes 30`."""
    known, phrases = set(units), []
    kinds = {"failures": "failure", "other overhauls": "overhaul", "washes": "wash", "retirements": "retired"}
    for words, kind in kinds.items():
        entries = (own for own in book.entries if own.unit in known and ("failure" if own.failed else own.work) == kind)
        counts = Counter(entry.component for entry in entries)
        parts = listed([f"{name} {count:,}" for name, count in sorted(counts.items()) if name], 10)
        if counts or (kind == "failure" and book.declared):
            phrases.append(f"{words} {counts.total():,}" + (f" ({parts})" if parts else ""))
    return ", ".join(phrases) or "nothing"
