"""The stage that separates a machine's components, learned from a history and applied to it."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.changepoint.marks import RENEWALS, Mark
from prognostics.errors import InputError, did_you_mean
from prognostics.history import Log
from prognostics.lives.cutting import reported_marks
from prognostics.signals.channels import Channels
from prognostics.signals.components import Aged, Signature, WearIndex, fit_signatures
from prognostics.signals.datum import Datum, fit_datum
from streams.core.config import MAX_COMPONENTS, ComponentConfig, FleetConfig
from streams.offline.preparation import Prepared, cut_history
from streams.offline.sensors import Checked

_FOLDS = 4


class Part(NamedTuple):
    """One component's lives. Its health is the `channels` named, or else the index of its `signature`."""

    channels: Channels
    prepared: Prepared
    signature: Signature | None = None
    datum: Datum | None = None


def component_names(logs: Sequence[Log], config: FleetConfig) -> list[str]:
    names = sorted({visit.component for log in logs for visit in log.maintenance} - {""})
    if len(names) > MAX_COMPONENTS:
        raise InputError(
            f"The logs name {len(names):,} components, and the limit is {MAX_COMPONENTS}. If that column names "
            "something else, such as a work order, list it in columns.ignore."
        )
    for name in config.components:
        if name not in names:
            known = f"The logs name: {', '.join(names)}." if names else "Give the logs with --failures."
            raise InputError(f"components.{name} is in no log of the history.{did_you_mean(name, names)} {known}")
    return names


def separate_history(
    checked: Checked, channels: Channels, names: list[str], config: FleetConfig
) -> dict[str, Part | None]:
    """Each component's lives; None for one that never failed and has no threshold, since nothing can foretell that."""
    health = checked.health
    washed = any(visit.kind == "wash" for log in health for visit in log.maintenance)
    renewed = any(_ages(_seen_by(log, name)).argmax() < len(log.cycles) - 1 for log in health for name in names)
    # With nothing to tell apart, the channels serve as they are.
    indexed = bool(channels.wear) and (len(names) > 1 or (len(channels.wear) > 1 and (washed or renewed)))
    lives = [_typical_life(health, name) for name in names]
    units = [_aged(log, names, lives, washed=washed) for log in health] if indexed else []
    signatures = fit_signatures(units) if indexed else [None] * len(names)
    folds = min(len(units), _FOLDS)
    held_out = (
        [fit_signatures(_without_fold(units, fold, folds)) for fold in range(folds)] if folds > 1 else [signatures]
    )

    parts: dict[str, Part | None] = {}
    for source, name in enumerate(names):
        own, logs = config.components.get(name, ComponentConfig()), [_seen_by(log, name) for log in health]
        if own.threshold is None and not any(visit.failed for log in logs for visit in log.maintenance):
            parts[name] = None
        elif (signature := signatures[source]) is not None and own.channels is None:
            # Each unit's index is from the other units' signature, as a live unit's will be.
            indices = [WearIndex(each[source] or signature) for each in held_out]
            logs = [_without_washes(log) for log in logs]
            logs = [
                replace(log, values=indices[at % len(indices)].of(log.values)[:, None]) for at, log in enumerate(logs)
            ]
            parts[name] = _indexed(
                checked._replace(health=logs), channels.only(["wear"]), signature, lives[source], config
            )
        else:
            parts[name] = _on_channels(checked._replace(health=logs), channels, own, config, alone=len(names) == 1)
    return parts


def _indexed(checked: Checked, index: Channels, signature: Signature, life: float, config: FleetConfig) -> Part:
    prepared = cut_history(checked, index, threshold=None, direction="down", detection=config.detection, part="index")
    units = [list(own) for _, own in groupby(prepared.histories, key=lambda history: history.unit)]
    datum = fit_datum(units, life)
    histories = [history for own in units for history in datum.margins(own)[0]]
    return Part(index, replace(prepared, histories=histories), signature, datum)


def _on_channels(
    checked: Checked, channels: Channels, own: ComponentConfig, config: FleetConfig, *, alone: bool
) -> Part:
    names = channels.health or []
    folded = [name.casefold() for name in names]
    columns = [folded.index(name.casefold()) for name in own.channels or names]
    checked = checked._replace(health=[replace(log, values=log.values[:, columns]) for log in checked.health])
    # A change in channels that several components share can't be put down to one of them.
    detection = replace(config.detection, enabled=config.detection.enabled and (alone or own.channels is not None))
    chosen = channels.only([names[column] for column in columns])
    if own.threshold is not None:
        chosen = replace(chosen, precursors=msgspec.UNSET)
    prepared = cut_history(
        checked, chosen, threshold=own.threshold, direction=own.direction, detection=detection, part="channels"
    )
    return Part(chosen, prepared)


def _seen_by(log: Log, name: str) -> Log:
    """With the work on one component, and on the whole unit."""
    visits = tuple(visit for visit in log.maintenance if visit.component in ("", name))
    return replace(log, maintenance=visits, declared=True)


def _without_washes(log: Log) -> Log:
    """A wear index leaves out the washes of the whole unit."""
    return replace(log, maintenance=tuple(own for own in log.maintenance if own.component or own.kind != "wash"))


def _since(cycles: Array, marks: Sequence[Mark]) -> Array:
    starts, dates = [-np.inf, *(mark.cycle for mark in marks)], np.array([0.0, *(mark.date for mark in marks)])
    ages: Array = cycles - dates[np.searchsorted(starts, cycles, "right") - 1]
    return ages


def _ages(log: Log) -> Array:
    return _since(log.cycles, [mark for mark in reported_marks(log) if mark.kind in RENEWALS])


def _aged(log: Log, names: list[str], lives: list[float], *, washed: bool) -> Aged:
    ages = [_ages(_seen_by(log, name)) / life for name, life in zip(names, lives, strict=True)]
    if washed:
        cleaning = tuple(visit for visit in log.maintenance if visit.kind == "wash" or not visit.component)
        ages.append(_since(log.cycles, reported_marks(replace(log, maintenance=cleaning))) / max(lives))
    return Aged(log.values, log.cycles, np.column_stack(ages))


def _typical_life(logs: Sequence[Log], name: str) -> float:
    """The median of the lives that failed, or with none the greatest age."""
    lives = []
    for log in (_seen_by(log, name) for log in logs):
        marks = [mark for mark in reported_marks(log) if mark.kind in RENEWALS]
        lengths = np.diff([0.0, *(mark.date for mark in marks)])
        lives += [length for length, mark in zip(lengths, marks, strict=True) if mark.kind == "failure" and length > 0]
    return float(np.median(lives) if lives else max(_ages(_seen_by(log, name)).max() for log in logs)) or 1.0


def _without_fold(units: list[Aged], fold: int, folds: int) -> list[Aged]:
    return [unit for at, unit in enumerate(units) if at % folds != fold]
