"""Which columns of a history are health, which are conditions or covariates, and which are of no use."""

import re
from collections.abc import Sequence
from itertools import islice

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.errors import InputError
from prognostics.history import Log
from prognostics.signals.conditions import fit_correction
from prognostics.signals.shapes import (
    counts_events,
    counts_time,
    drifts,
    is_coarse,
    is_stepped,
    jitter,
    moves_slowly,
    quietening,
)

_MOST_ROWS = 20_000
_MOST_TRIALS = 8
_WORTHWHILE, _STRONG = 0.85, 0.7  # A condition must cut some channel's jitter to this share.
_LABEL = "a label or a count, not a measurement"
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


class _Table:
    """The rows of enough units to judge by, one unit after another."""

    def __init__(self, logs: Sequence[Log], names: Sequence[str]) -> None:
        self.logs = logs[:: sum(len(log.cycles) for log in logs) // _MOST_ROWS + 1]
        self.names = list(names)
        self.values = np.vstack([log.values for log in self.logs])
        self.starts = np.cumsum([0] + [len(log.cycles) for log in self.logs[:-1]]).tolist()

    def columns(self, names: list[str]) -> Array:
        return self.values[:, [self.names.index(name) for name in names]]

    def corrected(self, names: list[str], conditions: list[str]) -> Array:
        values, known = self.columns(names), self.columns(conditions)
        return fit_correction(values, known, self.starts).apply(values, known) if conditions and names else values

    def series(self, names: list[str], conditions: list[str]) -> dict[str, list[Array]]:
        """Each named channel's corrected values, an array a unit."""
        return {
            name: [own[np.isfinite(own)] for own in np.split(column, self.starts[1:])]
            for name, column in zip(names, self.corrected(names, conditions).T, strict=True)
        }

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
    if None not in (given.health, given.conditions, given.covariates):
        return given, []
    taken = {*(given.health or []), *(given.conditions or []), *(given.covariates or []), given.group}
    table = _Table(logs, names)
    free, dropped = _usable(logs, names, [name for name in names if name not in taken], given)
    conditions = _conditions(table, free, given.health) if given.conditions is None else given.conditions
    series = table.series([name for name in free if name not in conditions], conditions)
    moving = [name for name in series if moves_slowly(series[name])]
    if given.health:
        moving = [name for name in moving if not _too_coarse(table, name, series[name])]
    else:
        coarse = [name for name in moving if _too_coarse(table, name, series[name])]
        uneven = table.uneven([name for name in moving if name not in coarse], conditions)
        for poor, reason in (
            (coarse, "moves by little more than its rounding"),
            (uneven, "wear shows only in some regimes"),
        ):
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
    notes = []
    if not health:
        health = [name for name in series if name not in covariates] or list(series)
        covariates = [name for name in covariates if name not in health]
        notes.append("No channel clearly changes with age, so every channel that varies is taken as health.")
    if not health:
        found = "".join(f" {', '.join(columns)}: {reason}." for reason, columns in dropped.items())
        raise InputError(f"The history has no column that could be health.{found} Name one in channels.health.")
    unused = [name for name in series if name not in health + covariates]
    if unused:
        dropped["not named in [channels]" if given.health else "no change with age"] = unused
    for chosen, named, sentence in (
        (health, given.health, "Health" if notes else "Health, since they change with age"),
        (conditions, given.conditions, "Conditions, since they explain the scatter of health"),
        (covariates, given.covariates, "Covariates, since they are flat but for any steps"),
    ):
        if chosen and named is None:
            notes.append(f"{sentence}: {', '.join(chosen)}.")
    notes += [f"Dropped ({reason}): {', '.join(columns)}." for reason, columns in dropped.items()]
    return Channels(health, conditions, covariates, given.group, given.attributes), notes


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
            (straight if counts_time(series, 0.9) else usable).append(name)
    straight = counts + straight
    # With nothing else to go on, a count or a straight line free of noise is health after all.
    if straight and (usable or given.health):
        dropped.setdefault(_LABEL, []).extend(straight)
    return usable or ([] if given.health else straight), dropped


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
