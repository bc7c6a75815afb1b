"""Which columns of a history are health, which are conditions or covariates, and which are of no use."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import islice

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.errors import InputError
from prognostics.history import Log
from prognostics.signals.conditions import fit_correction
from prognostics.signals.precursors import Trace, foretells, rests, runs_away, telling_logs, traces_of
from prognostics.signals.shapes import (
    counts_events,
    counts_time,
    counts_use,
    drifts,
    is_coarse,
    is_stepped,
    jitter,
    moves_slowly,
    quietening,
    unstuck,
)

_MOST_ROWS = 20_000
_MOST_TRIALS = 8
_WORTHWHILE, _STRONG = 0.85, 0.7  # A condition must cut some channel's jitter to this share.
_LABEL = "a label or a count, not a measurement"
_UNEVEN = "wear shows only in some regimes"
_NO_WEAR = "No channel clearly changes with age, so every channel that varies is taken as health."
_CONDITION_WORDS = re.compile(
    r"setting|condition|regime|ambient|altitude|throttle|inlet|humidity|fan.?speed|load"
    r"|(?<![a-z])(alt|mach|[pt].?amb|[ost]at|pt?2|tt?2|tra|n1|vbv|vsv|vafn)(?![a-z0-9])"
)
_COVARIATE_WORDS = re.compile(r"vib|debris|covariate")
_LABEL_WORDS = re.compile(r"(?<![a-z])(rul|ttf|remaining|label|failed|failure|(cycles|time|hours|days).?to)(?![a-z])")


class Channels(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The `[channels]` table. None leaves a role for `choose_channels` to fill."""

    health: list[str] | None = None
    conditions: list[str] | None = None
    covariates: list[str] | None = None
    group: str | None = None
    attributes: list[str] | msgspec.UnsetType = msgspec.UNSET  # Not stored if unset, so format 1 keeps its digest.
    precursors: list[str] | msgspec.UnsetType = msgspec.UNSET
    """The health channels that warn of failure rather than wear. No value of theirs is wild, and no step a change."""

    @property
    def wear(self) -> list[str]:
        """The health channels that are screened, and watched for changes."""
        return [name for name in self.health or [] if name not in (self.precursors or [])]

    def only(self, health: list[str]) -> "Channels":
        """Some of the health channels, and nothing else that is read at each flight."""
        precursors = [name for name in health if name in (self.precursors or [])] or msgspec.UNSET
        return Channels(health, [], [], None, self.attributes, precursors)

    @property
    def columns(self) -> tuple[list[int], list[int]]:
        """Where a `Reading`'s health and precursors lie among `health`. With no wear, all are its health."""
        health = self.health or []
        wear = [health.index(name) for name in self.wear or health]
        return wear, [place for place in range(len(health)) if place not in wear]


class _Table:
    """The rows of enough units to judge by, one unit after another."""

    def __init__(self, logs: Sequence[Log], names: Sequence[str]) -> None:
        self.logs = logs[:: sum(len(log.cycles) for log in logs) // _MOST_ROWS + 1]
        self.names = list(names)
        self.values = np.column_stack([unstuck(own) for own in np.vstack([log.values for log in self.logs]).T])
        self.starts = np.cumsum([0] + [len(log.cycles) for log in self.logs[:-1]]).tolist()

    def columns(self, names: list[str]) -> Array:
        return self.values[:, [self.names.index(name) for name in names]]

    def corrected(self, names: list[str], conditions: list[str]) -> Array:
        values, known = self.columns(names), self.columns(conditions)
        return fit_correction(values, known, self.starts).apply(values, known) if conditions and names else values

    def series(self, names: list[str], conditions: list[str], *, by_life: bool = False) -> dict[str, list[Array]]:
        """Each named channel's corrected values, an array a unit, or one from each reported overhaul to the next."""
        starts = self.starts[1:]
        if by_life:
            overhauls = [[visit.cycle for visit in log.maintenance if visit.kind == "overhaul"] for log in self.logs]
            for start, log, own in zip(self.starts, self.logs, overhauls, strict=True):
                starts += (start + log.cycles.searchsorted(own)).tolist()
        return {
            name: [own[np.isfinite(own)] for own in np.split(column, sorted(starts))]
            for name, column in zip(names, self.corrected(names, conditions).T, strict=True)
        }

    def traces(self, logs: Sequence[Log], names: list[str], conditions: list[str]) -> dict[str, list[Trace]]:
        """Each named channel of other logs, corrected as this table's would be."""
        values = [log.values[:, [self.names.index(name) for name in names]] for log in logs]
        if conditions and names:
            correction = fit_correction(self.columns(names), self.columns(conditions), self.starts)
            known = [self.names.index(name) for name in conditions]
            values = [correction.apply(own, log.values[:, known]) for own, log in zip(values, logs, strict=True)]
        return {name: traces_of(logs, [own[:, at] for own in values]) for at, name in enumerate(names)}

    def uneven(self, names: list[str], conditions: list[str]) -> list[str]:
        """The channels whose wear no correction brings out in every regime."""
        if not (conditions and names):
            return []
        values, known = self.columns(names), self.columns(conditions)
        correction = fit_correction(values, known, self.starts)
        even = correction.evens_out(correction.apply(values, known), known)
        return [name for name, alike in zip(names, even, strict=True) if not alike]


def choose_channels(logs: Sequence[Log], names: Sequence[str], given: Channels) -> tuple[Channels, list[str]]:
    """Fill in the roles that `given` leaves open. Also returns sentences that say what was decided, and why."""
    table = _Table(logs, names)
    channels, dropped = _by_wear(logs, table, given)
    unclear = dropped.pop(_NO_WEAR, None) is not None
    if given.precursors is msgspec.UNSET:
        channels = _with_precursors(telling_logs(logs), table, channels, given, dropped)
        channels = replace(channels, precursors=channels.precursors or msgspec.UNSET)
    elif given.precursors:
        channels = replace(channels, health=list(dict.fromkeys([*(channels.health or []), *given.precursors])))
    health, wear, precursors = channels.health or [], channels.wear, channels.precursors or []
    notes = [_NO_WEAR] if unclear and wear else []
    for chosen, named, sentence in (
        (wear, given.health, "Health" if unclear else "Health, since they change with age"),
        (precursors, given.precursors or None, "Precursors, never screened, since they warn of failure"),
        (channels.conditions, given.conditions, "Conditions, since they explain the scatter of health"),
        (channels.covariates, given.covariates, "Covariates, since they are flat but for any steps"),
    ):
        if chosen and named is None:
            notes.append(f"{sentence}: {', '.join(chosen)}.")
    for reason, columns in dropped.items():
        if unused := [name for name in columns if name not in health]:
            notes.append(f"Dropped ({reason}): {', '.join(unused)}.")
    return channels, notes


def _by_wear(logs: Sequence[Log], table: _Table, given: Channels) -> tuple[Channels, dict[str, list[str]]]:
    """The roles by how each column moves with age, and the other columns by the reason for dropping them."""
    if None not in (given.health, given.conditions, given.covariates):
        return given, {}
    taken = {*(given.health or []), *(given.conditions or []), *(given.covariates or []), given.group}
    taken.update(given.precursors or [])
    free, dropped = _usable(logs, table.names, [name for name in table.names if name not in taken], given)
    conditions = _conditions(table, free, given.health) if given.conditions is None else given.conditions
    series = table.series([name for name in free if name not in conditions], conditions)
    moving = [name for name in series if moves_slowly(series[name])]
    if given.health:
        moving = [name for name in moving if not _too_coarse(table, name, series[name])]
    else:
        coarse = [name for name in moving if _too_coarse(table, name, series[name])]
        uneven = table.uneven([name for name in moving if name not in coarse], conditions)
        for poor, reason in ((coarse, "moves by little more than its rounding"), (uneven, _UNEVEN)):
            if poor and len(poor) < len(moving):
                dropped[reason], moving = poor, [name for name in moving if name not in poor]
                series = {name: own for name, own in series.items() if name not in poor}
    covariates = given.covariates
    if covariates is None:
        covariates = [name for name in moving if is_stepped(series[name])]
        if given.health is None and covariates == moving:
            covariates = [name for name in covariates if _is_covariate(name)]
        covariates += [name for name in series if name not in moving and _is_covariate(name)]
    health = given.health or [name for name in moving if name not in covariates]
    if not (health or given.precursors):
        health = dropped[_NO_WEAR] = [name for name in series if name not in covariates] or list(series)
        covariates = [name for name in covariates if name not in health]
        if not health:
            found = "".join(f" {', '.join(columns)}: {reason}." for reason, columns in dropped.items() if columns)
            raise InputError(f"The history has no column that could be health.{found} Name one in channels.health.")
    if unused := [name for name in series if name not in health + covariates]:
        dropped["not named in [channels]" if given.health else "no change with age"] = unused
    return replace(given, health=health, conditions=conditions, covariates=covariates), dropped


def _with_precursors(
    logs: Sequence[Log], table: _Table, channels: Channels, given: Channels, dropped: dict[str, list[str]]
) -> Channels:
    """Add what foretells failure and is not wear. With a sudden warning and no wear, that is all of health."""
    if not logs:
        return channels
    health, conditions, covariates = channels.health or [], channels.conditions or [], channels.covariates or []
    if given.health:
        candidates = health
    else:
        if given.conditions is None:  # Codes that come together can pass for each other's conditions.
            raw = table.traces(logs, conditions, [])
            conditions = [name for name in conditions if not (rests(raw[name]) and foretells(raw[name]))]
        barred = {*conditions, *(given.covariates or []), *dropped.get(_UNEVEN, []), given.group}
        barred.update(dropped.get("empty", []), dropped.get("constant", []))
        candidates = [name for name in table.names if name not in barred and not _LABEL_WORDS.search(name.casefold())]
    traces = table.traces(logs, candidates, conditions)
    warns = cache(lambda name: foretells(traces[name]))
    sudden = [name for name in candidates if (rests(traces[name]) or runs_away(traces[name])) and warns(name)]
    steady = [name for name in health if name not in sudden]
    series = table.series(steady, conditions, by_life=True)
    if sudden and not any(drifts(series[name]) for name in steady):
        clocks = dropped.get(_LABEL, [])
        warning = given.health or [
            name for name in candidates if name in sudden or (name not in clocks and warns(name))
        ]
        kept = given.covariates or []
        dropped["no sign of failure"] = [name for name in health + covariates if name not in warning + kept]
        return replace(channels, health=warning, conditions=conditions, covariates=kept, precursors=warning)
    # A measurement that steps before a failure stays a covariate, for the models of wear to speed up on.
    stepping = [name for name in covariates if name not in sudden or _is_covariate(name) or not rests(traces[name])]
    idle = dropped.get("no change with age", [])
    warning = [
        name for name in candidates if name not in stepping and (name in sudden or (name in idle and warns(name)))
    ]
    health = list(dict.fromkeys(health + warning))
    return replace(channels, health=health, conditions=conditions, covariates=stepping, precursors=warning)


def _too_coarse(table: _Table, name: str, series: list[Array]) -> bool:
    return is_coarse(table.columns([name]), series) and not _is_covariate(name)


def _is_covariate(name: str) -> bool:
    return bool(_COVARIATE_WORDS.search(name.casefold()))


def _usable(
    logs: Sequence[Log], names: Sequence[str], free: list[str], given: Channels
) -> tuple[list[str], dict[str, list[str]]]:
    """The columns worth a closer look, and the others by the reason for dropping them."""
    dropped: dict[str, list[str]] = {}
    usable: list[str] = []
    counts: list[str] = []
    straight: list[str] = []
    for name in free:
        columns = [(log.cycles, log.values[:, names.index(name)]) for log in logs]
        series = [(at[np.isfinite(own)], own[np.isfinite(own)]) for at, own in columns]
        values = np.concatenate([own for _, own in series])
        if not len(values):
            dropped.setdefault("empty", []).append(name)
        elif values.min() == values.max():
            dropped.setdefault("constant", []).append(name)
        elif _LABEL_WORDS.search(name.casefold()) and (counts_events(series) or counts_time(series, 0.5)):
            dropped.setdefault(_LABEL, []).append(name)
        elif counts_events(series):
            counts.append(name)
        else:
            is_clock = counts_time(series, 0.9) or _is_meter(logs, names.index(name), series)
            (straight if is_clock else usable).append(name)
    straight = counts + straight
    # With nothing else to go on, a count or a straight line free of noise is health after all.
    if straight and (usable or given.health):
        dropped.setdefault(_LABEL, []).extend(straight)
    return usable or ([] if given.health else straight), dropped


def _is_meter(logs: Sequence[Log], column: int, series: list[tuple[Array, Array]]) -> bool:
    if any((own[1:] < own[:-1]).any() for _, own in series):  # As nearly every column does, at its first unit.
        return False
    telling = telling_logs(logs)
    traces = traces_of(telling, [log.values[:, column] for log in telling])
    return counts_use([trace.values for trace in traces], [trace.before_failures for trace in traces])


def _conditions(table: _Table, free: list[str], health: list[str] | None) -> list[str]:
    """Columns that don't age, and whose correction quietens others. Those named like conditions are tried first."""
    needed = _STRONG if health else _WORTHWHILE
    raw = table.series(free, [])
    hinted = [name for name in free if _CONDITION_WORDS.search(name.casefold()) and not drifts(raw[name])]
    chosen: list[str] = []
    series = table.series(free + (health or []), [])
    trials = [hinted] if hinted else []
    for _ in range(len(free)):
        rest = [name for name in free if name not in chosen]
        for trial in [*trials, *([name] for name in _likely(table, series, rest, chosen, health))]:
            others = [name for name in series if name not in trial]
            after = table.series(others, chosen + trial)
            if any(
                quietening(series[name], after[name]) < needed and moves_slowly(after[name])
                for name in health or others
            ):
                chosen, series, trials = chosen + trial, after, []
                break
        else:
            break
    return [name for name in free if name in chosen]


def _likely(
    table: _Table, series: dict[str, list[Array]], rest: list[str], chosen: list[str], health: list[str] | None
) -> list[str]:
    """The columns that don't age, those whose changes go most closely with other columns' first."""
    names = [name for name in series if jitter(series[name]) > 0]
    if not set(rest) & set(names):
        return []
    values = table.corrected(names, chosen)
    moves = np.nan_to_num(np.diff(values, axis=0)) / [jitter(series[name]) for name in names]
    moves = np.clip(moves, -5, 5)
    moves /= np.linalg.norm(moves, axis=0) + 1e-12
    shared = (moves.T @ moves) ** 2 * (1 - np.eye(len(names)))
    shared = shared[:, [name in (health or names) for name in names]]
    related = [name for name in rest if name in names and shared[names.index(name)].max(initial=0) > 0.1]
    related.sort(key=lambda name: -shared[names.index(name)].sum())
    return list(islice((name for name in related if not moves_slowly(series[name])), _MOST_TRIALS))
