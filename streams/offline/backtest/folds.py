"""Which units a backtest fits to and which it holds out, and the fits and replays of each such split."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import msgspec
from msgspec.structs import replace

from prognostics.errors import InputError
from prognostics.history import Log
from prognostics.parallel import in_folds
from prognostics.selection.checks import SHARES_OF_LIFE
from prognostics.selection.contest import Progress
from prognostics.selection.cross_validation import deal_folds
from streams.core.config import FleetConfig
from streams.core.fleet import Fleet
from streams.core.prior import FleetPrior
from streams.offline.backtest.held_out import KnownLife, Replayed, replay_unit
from streams.offline.components import component_names
from streams.offline.fitting import fit_fleet, fleet_of, prepare_fleet
from streams.offline.machines import prepare_machine

ModelChoice = str | list[str]


class HeldOut(msgspec.Struct, frozen=True):
    """A fixed test set: logs whose columns are `names`, and each unit's true RUL after its last row."""

    logs: Sequence[Log]
    names: Sequence[str]
    rul: Mapping[str, float]


class Split(msgspec.Struct, frozen=True):
    training: Sequence[Log]
    held_out: Sequence[Log]


class Scheme(msgspec.Struct, frozen=True):
    """`names` are the columns of the training logs, and `held_out_names` those of the others."""

    splits: list[Split]
    names: Sequence[str]
    held_out_names: Sequence[str]
    lives: dict[str, list[KnownLife]]
    whole_lives: bool


def label_of(model: ModelChoice) -> str:
    return model if isinstance(model, str) else ",".join(model)


def cross_validation(logs: Sequence[Log], names: Sequence[str], config: FleetConfig, folds: int) -> Scheme:
    """The truth is what `fit` makes of the whole history. None of it reaches a fold's fit."""
    if folds < 2:
        raise InputError(f"A backtest needs 2 folds or more, not {folds}.")
    if len(logs) < 2:
        raise InputError("A backtest holds out whole units, so it needs two or more. Or give it a test set.")
    if component_names(logs, config):
        parts = {name: part.prepared for name, part in prepare_machine(logs, names, config).parts.items() if part}
    else:
        parts = {"": prepare_fleet(logs, names, config)[1]}
    lives: dict[str, list[KnownLife]] = {log.unit: [] for log in logs}
    for component, prepared in parts.items():
        for history, start in zip(prepared.histories, prepared.starts, strict=True):
            first, last = history.ages.item(0), history.ages.item(-1)
            last_wash = float(history.ages[max(history.washes)]) if history.washes else 0.0
            first = first if start else 0.0  # The reading at a failure's cycle is the last of the life before.
            lives[history.unit].append(KnownLife(history.unit, start, last, history.life, last_wash, first, component))
        for unit, start, failure in prepared.unseen:
            lives[unit].append(KnownLife(unit, start, failure, failure, first_reading=math.inf, component=component))
    ever_failed = {unit: any(life.failure is not None for life in own) for unit, own in lives.items()}
    splits = [
        Split([log for log in logs if log.unit not in fold], [log for log in logs if log.unit in fold])
        for fold in deal_folds(ever_failed, folds, config.seed)
    ]
    return Scheme(splits, names, names, lives, whole_lives=True)


def fixed_test(logs: Sequence[Log], names: Sequence[str], test: HeldOut) -> Scheme:
    if any(visit.component for log in logs for visit in log.maintenance):
        raise InputError(
            "A test set has one RUL a unit, and these logs name components. Leave out --test to use folds."
        )
    lives = {}
    for log in test.logs:
        if not 0 <= test.rul.get(log.unit, math.nan) < math.inf:
            raise InputError(f"The truth needs an RUL of 0 or more for the test unit {log.unit!r}.")
        last = float(log.cycles[-1])
        start = max((cycle for cycle, kind, *_ in log.maintenance if kind == "overhaul" and cycle <= last), default=0.0)
        lives[log.unit] = [KnownLife(log.unit, start, last - start, last - start + test.rul[log.unit])]
    return Scheme([Split(logs, test.logs)], names, test.names, lives, whole_lives=False)


def fit_each(
    scheme: Scheme, configs: list[FleetConfig], progress: Progress, baseline: FleetConfig | None = None
) -> list[list[Fleet]]:
    """For each of the settings, a fleet for each split. Those of the `baseline` follow, if every split can have one."""

    def fit(job: tuple[FleetConfig, int]) -> FleetPrior | None:
        config, number = job
        label, training = label_of(config.model), scheme.splits[number].training
        title = f"{label}, fit {number + 1} of {len(scheme.splits)}"
        try:
            return fit_fleet(training, scheme.names, config, lambda step: progress(f"{title}: {step}")).prior
        except InputError as error:
            if config is baseline:
                return None
            raise InputError(f"Fitting {label} to {len(training)} units: {error}") from None

    every, count = [*configs, *filter(None, [baseline])], len(scheme.splits)
    priors, fitted = in_folds(fit, list(product(every, range(count))), FleetPrior | None), []
    alerts = configs[0].alerts
    for place, config in enumerate(every):
        fleets = []
        for prior in filter(None, priors[place * count : (place + 1) * count]):
            fleets.append(fleet_of(replace(config, alerts=alerts), prior))
            alerts = fleets[-1].config.alerts  # A rule that the first fit chose is the same in all.
        if len(fleets) == count:
            fitted.append(fleets)
    return fitted


def replay_each(scheme: Scheme, fleets: list[Fleet], progress: Progress) -> Replayed:
    """The units that each split holds out, with the fleet that was fitted to its others."""
    names, shares = list(scheme.held_out_names), SHARES_OF_LIFE if scheme.whole_lives else [1]
    for fleet in fleets:
        if missing := [name for name in fleet.positions if name.casefold() not in map(str.casefold, names)]:
            raise InputError(f"The test set lacks channels that the fit uses: {', '.join(missing)}.")

    def replay(job: tuple[Fleet, Log]) -> Replayed:
        fleet, log = job
        progress(f"{label_of(fleet.prior.model)}: replaying held-out units")
        return replay_unit(fleet, log, names, scheme.lives[log.unit], shares)

    jobs = [(fleet, log) for split, fleet in zip(scheme.splits, fleets, strict=True) for log in split.held_out]
    units = in_folds(replay, jobs, Replayed)
    return Replayed([own for unit in units for own in unit.courses], [own for unit in units for own in unit.refusals])
