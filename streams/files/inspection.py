"""How files would be read, in lines for a person, with the settings that would change each finding."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import tomlkit
from msgspec.structs import replace

from prognostics.changepoint.marks import RENEWALS
from prognostics.history import Log
from prognostics.lives.cutting import reported_marks
from prognostics.signals.channels import Channels
from streams.core.config import Failure, FleetConfig
from streams.core.fleet import Fleet
from streams.files.attributes import kinds_of
from streams.files.declared import in_words
from streams.files.histories import LAYOUTS, HistoryTable, history_of, history_table, logbook_of
from streams.files.holding import RangeWatch
from streams.files.logbooks.entries import LogFiles
from streams.files.logbooks.notices import with_notices
from streams.files.reading import open_table
from streams.files.sources import listed
from streams.files.table import Table
from streams.files.writer import MessageWriter, conventions_of
from streams.offline.components import component_names
from streams.offline.roles import channels_of
from streams.records.cells import as_text
from streams.records.dates import iso_date
from streams.records.names import natural

Finding = tuple[str, str]
"""A heading and its text."""


def as_history(inputs: Any, config: FleetConfig, files: LogFiles, notes: list[str]) -> Iterator[Finding]:
    """Each finding comes as it is made, so that those before a refusal are shown."""
    table = history_table(inputs, config, files, notes)
    yield from _findings(table)
    book = logbook_of(table, config, files, notes)
    if files.failures or files.maintenance:
        yield "logs", in_words(book, table.units.names)
    history = history_of(table, config, book, notes)
    notes.pop()  # Its summary.
    for component in component_names(history.logs, config) or [""]:
        yield "lives", _lives(history.logs, component, config)
    if attributes := list(kinds_of(log.attributes for log in history.logs)):
        yield "attributes", listed(attributes, 30)
    channels, reasons = channels_of(history.logs, history.names, replace(config, failure=Failure()))
    notes += [reason for reason in reasons if not reason.startswith(("Health", "Conditions", "Covariates"))]
    for role in ("health", "conditions", "covariates"):
        if own := getattr(channels, role):
            yield role, listed([_with_range(name, history) for name in own], 30)
    yield "settings", _settings(table, channels)


def as_readings(inputs: Any, fleet: Fleet, files: LogFiles, notes: list[str]) -> Iterator[Finding]:
    writer = MessageWriter(fleet, watch := RangeWatch(conventions_of(fleet), notes), notes)
    table = open_table(inputs, writer.expected, notes)
    yield from _findings(table)
    messages = writer.messages(table, whole=True)
    if files.inputs:
        sent = list(messages)
        merged = with_notices(sent, files, fleet, writer.expected, writer.zeros, notes)
        yield "logs", f"{len(merged) - len(sent):,} messages of work and attributes"
    writer.finish()
    watch.warn()
    notes += [f"A dead letter: {fault.error()}" for fault in table.faults[:5]]
    yield "channels", listed([name for name in fleet.positions if name in table.numbers], 30)
    others = [name for name in [*table.numbers, *table.texts] if name not in fleet.positions]
    if unused := [name for name in others if name.casefold() not in fleet.attributes]:
        yield "not used", listed(unused, 30)
    yield "settings", _settings(table, None)


def _findings(table: Table) -> Iterator[Finding]:
    yield "files", listed([origin.name for origin in table.places.origins])
    yield "layout", f"{table.layout}: {LAYOUTS[table.layout]}"
    yield "rows", f"{len(table):,}" + (f", and {len(table.faults):,} that can't be read" if table.faults else "")
    source = f" in {table.roles['unit']!r}" if "unit" in table.roles else ""
    yield "units", f"{len(table.units.names):,}{source}: {listed(sorted(table.units.names, key=natural))}"
    if table.clock and len(table):
        ends = map(iso_date if table.clock.kind == "dates" else as_text, np.quantile(table.cycles, [0, 1]).tolist())
        gap, days = table.spacing(table.cycles), " days" if table.clock.kind == "dates" else ""
        yield "clock", f"{table.clock}, from {' to '.join(ends)}" + (f", usually {gap:.4g}{days} apart" * (gap > 0))
    if (time := table.roles.get("time")) and table.clock and time != table.clock.name:
        yield "time", repr(time)
    if table.snapshots:
        yield "snapshots", f"{listed(sorted(filter(None, table.snapshots.names)), 32)}, in {table.roles['snapshot']!r}"
    if table.work:
        counts = zip(table.work.names, np.bincount(table.work.codes).tolist(), strict=True)
        done = ", ".join(f"{work} {count:,}" for work, count in counts if work) or "none"
        yield "maintenance", done + (f", in {name!r}" if (name := table.roles.get("maintenance")) else "")
    if table.failed is not None:
        yield (
            "outcome",
            f"{table.roles['outcome']!r} marks {np.count_nonzero(table.count_by_unit(table.failed)):,} units",
        )


def _lives(logs: list[Log], component: str, config: FleetConfig) -> str:
    """As the files declare them. `fit` also looks for overhauls that were not reported."""
    if component or any(visit.failed is not None for log in logs for visit in log.maintenance):
        lives = [failed for log in logs for failed in _endings(log, component)]
        whose = f"{component}: " if component else ""
        return f"{whose}{len(lives):,}, of which {sum(lives):,} end in failure and {lives.count(False):,} are censored"
    overhauls = sum(kind == "overhaul" and log.cycles[0] < cycle for log in logs for cycle, kind, *_ in log.maintenance)
    lengths = [np.ptp(log.cycles) for log in logs]
    if config.failure.threshold is not None:
        ends = f"a life fails when it reaches {config.failure.threshold:g}"
    else:
        censored = sum(bool(log.censored) for log in logs)
        ends = f"{len(logs) - censored:,} end in failure at their last row, and {censored:,} are censored"
    cut = f", of which {overhauls:,} end in an overhaul" if overhauls else ""
    return f"{len(logs) + overhauls:,}{cut}; {ends}. Records span {min(lengths):g} to {max(lengths):g}."


def _endings(log: Log, component: str) -> list[bool]:
    """Whether each life that has readings ends in failure."""
    visits = tuple(visit for visit in log.maintenance if visit.component in ("", component))
    endings: dict[int, bool] = {}
    for mark in reported_marks(replace(log, maintenance=visits)):
        if mark.kind in RENEWALS and (row := int(log.cycles.searchsorted(mark.cycle))):
            endings.setdefault(row, mark.kind == "failure")
    endings.setdefault(len(log.cycles), not (log.censored or component))
    return list(endings.values())


def _with_range(name: str, history: HistoryTable) -> str:
    if history.conventions is None or name not in history.conventions.ranges:
        return name
    (low, high), measure = history.conventions.ranges[name], history.conventions.measures.get(name)
    return f"{name} ({low:.4g} to {high:.4g}{f' {measure}' if measure else ''})"


def _settings(table: Table, channels: Channels | None) -> str:
    """What was found, as lines of fleet.toml. Those that are best left to each file are comments."""

    def line(key: str, value: Any, example: Any, remark: str) -> str:
        written = tomlkit.item(example if value is None else value).as_string()
        return f"{'# ' if value is None else ''}{key} = {written}  # {remark}"

    layout = "long" if table.layout == "filled down" else table.layout
    lines = [
        "[columns]",
        line("layout", None, layout, "long, wide, narrow, stacked or files"),
        line("unit", table.roles.get("unit"), "COLUMN", "the unit's name"),
        line("cycle", table.clock and table.clock.name, "COLUMN", "the clock"),
        line("snapshot", table.roles.get("snapshot"), "COLUMN", "each of a flight's several readings"),
        line("component", None, "COLUMN", "in a log, what failed or was worked on"),
        line("decimal", None, table.decimal or ".", "the decimal mark"),
        *(
            [line("day_first", None, bool(table.day_first), "whether 01/02/2026 is in February")]
            if table.dates is not None
            else []
        ),
        line("maintenance", table.roles.get("maintenance"), "COLUMN", "washes and overhauls"),
        '# maintenance_words = { "New blades" = "overhaul" }',
        line("failed", None, table.roles.get("outcome", "COLUMN"), "true where a unit failed; or censored = ..."),
        line("ignore", None, ["COLUMN"], "columns to leave out"),
    ]
    if channels:
        roles = {role: getattr(channels, role) for role in ("health", "conditions", "covariates")}
        lines += ["", tomlkit.dumps({"channels": roles}), "[failure]", "# threshold = 0.0  # health's level at failure"]
    return "\n".join(lines)
