"""Fits in folds of units, and a replay of each fold that was held out."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from prognostics.errors import InputError
from prognostics.history import Log
from prognostics.selection.cross_validation import deal_folds
from streams.core.config import FleetConfig
from streams.core.fleet import Fleet
from streams.offline.backtest.figures import Figures, failed, figures
from streams.offline.backtest.held_out import Course, KnownLife, replay_unit
from streams.offline.fitting import fit_fleet, prepare_fleet

SHARES_OF_LIFE = (0.3, 0.5, 0.7, 0.9)
BASELINE = "age"

Progress = Callable[[str], None]
ModelChoice = str | list[str]


class HeldOut(msgspec.Struct, frozen=True):
    """A fixed test set: logs whose columns are `names`, and each unit's true RUL after its last row."""

    logs: Sequence[Log]
    names: Sequence[str]
    rul: Mapping[str, float]


class Backtest(msgspec.Struct, frozen=True, eq=False):
    """The figures of each model, and its `courses` under its name. `folds` is None for a fixed test set."""

    models: list[Figures]
    courses: dict[str, list[Course]]
    folds: int | None
    cap: float | None
    units: int
    failed_lives: int
    censored_lives: int
    notes: list[str]

    def summary(self) -> dict[str, Any]:
        """The content of `--json`: the first model's figures at the top, and every model's under "models"."""
        whole = {name: getattr(self, name) for name in ("folds", "cap", "units", "failed_lives", "censored_lives")}
        models = msgspec.to_builtins(self.models)
        return {**models[0], **whole, "notes": self.notes, "models": models}


class _Split(msgspec.Struct, frozen=True):
    training: Sequence[Log]
    held_out: Sequence[Log]


class _Plan(msgspec.Struct, frozen=True):
    """`names` are the columns of the training logs, and `held_out_names` those of the others."""

    splits: list[_Split]
    names: Sequence[str]
    held_out_names: Sequence[str]
    lives: dict[str, list[KnownLife]]
    whole_lives: bool


def backtest(
    logs: Sequence[Log],
    names: Sequence[str],
    config: FleetConfig,
    *,
    models: Sequence[ModelChoice] = (),
    folds: int = 4,
    cap: float | None = None,
    test: HeldOut | None = None,
    progress: Progress = lambda _: None,
) -> Backtest:
    """Fit as `fit` does and replay as `replay --frozen` does: in folds by unit, or once for a `test` set.

    `models` are compared, by default the one of `config`, with age alone beside them as the baseline.
    Forecasts and truth are both capped at `cap`, and at the horizon if `config` gives one.
    """
    if cap is not None and not 0 < cap < math.inf:
        raise InputError(f"The cap must be a positive number of cycles, not {cap:g}.")
    cap = min(filter(None, (cap, config.horizon)), default=None)
    asked = {_label(model): model for model in models or [config.model]}
    config = replace(config, model=next(iter(asked.values())))
    progress("Finding lives and failures")
    plan = _cross_validation(logs, names, config, folds) if test is None else _fixed_test(logs, names, test)

    results, courses, notes = [], {}, []
    for label, model in {**asked, BASELINE: BASELINE}.items():
        try:
            fleets = _fit_each(plan, replace(config, model=model), progress)
        except InputError:
            if label in asked:
                raise
            notes.append("There is no baseline from age alone, since a fit had no failure to learn it from.")
            continue
        config = replace(config, alerts=fleets[0].config.alerts)
        courses[label], refusals = _replay_each(plan, fleets, progress)
        chosen = [_label(fleet.prior.model) for fleet in fleets]
        rules = config.alerts or []
        results.append(figures(label, chosen, courses[label], rules, cap or math.inf, whole_lives=plan.whole_lives))
        if refusals:
            notes.append(
                f"Warning: with {label}, {len(refusals):,} readings were dead letters. The first: {refusals[0]}"
            )

    failures = [life.failure is not None for lives in plan.lives.values() for life in lives]
    count = len(plan.splits) if test is None else None
    notes += _verdicts(results) + _caveats(courses[results[0].model], config)
    return Backtest(results, courses, count, cap, len(plan.lives), sum(failures), failures.count(False), notes)


def _label(model: ModelChoice) -> str:
    return model if isinstance(model, str) else ",".join(model)


def _cross_validation(logs: Sequence[Log], names: Sequence[str], config: FleetConfig, folds: int) -> _Plan:
    """The truth is what `fit` makes of the whole history. None of it reaches a fold's fit."""
    if folds < 2:
        raise InputError(f"A backtest needs 2 folds or more, not {folds}.")
    if len(logs) < 2:
        raise InputError("A backtest holds out whole units, so it needs two or more. Or give it a test set.")
    prepared = prepare_fleet(logs, names, config)[1]
    lives: dict[str, list[KnownLife]] = {log.unit: [] for log in logs}
    for history, start in zip(prepared.histories, prepared.starts, strict=True):
        last_wash = float(history.ages[max(history.washes)]) if history.washes else 0.0
        lives[history.unit].append(KnownLife(history.unit, start, float(history.ages[-1]), history.life, last_wash))
    ever_failed = {unit: any(life.failure is not None for life in own) for unit, own in lives.items()}
    splits = [
        _Split([log for log in logs if log.unit not in fold], [log for log in logs if log.unit in fold])
        for fold in deal_folds(ever_failed, folds, config.seed)
    ]
    return _Plan(splits, names, names, lives, whole_lives=True)


def _fixed_test(logs: Sequence[Log], names: Sequence[str], test: HeldOut) -> _Plan:
    lives = {}
    for log in test.logs:
        if not 0 <= test.rul.get(log.unit, math.nan) < math.inf:
            raise InputError(f"The truth needs an RUL of 0 or more for the test unit {log.unit!r}.")
        last = float(log.cycles[-1])
        start = max((cycle for cycle, kind in log.maintenance if kind == "overhaul" and cycle <= last), default=0.0)
        lives[log.unit] = [KnownLife(log.unit, start, last - start, last - start + test.rul[log.unit])]
    return _Plan([_Split(logs, test.logs)], names, test.names, lives, whole_lives=False)


def _fit_each(plan: _Plan, config: FleetConfig, progress: Progress) -> list[Fleet]:
    fleets: list[Fleet] = []

    def tell(step: str) -> None:
        progress(f"{_label(config.model)}, fit {len(fleets) + 1} of {len(plan.splits)}: {step}")

    for split in plan.splits:
        try:
            fleet = fit_fleet(split.training, plan.names, config, tell)
        except InputError as error:
            raise InputError(f"Fitting {_label(config.model)} to {len(split.training)} units: {error}") from None
        fleets.append(fleet)
        config = replace(config, alerts=fleet.config.alerts)  # A rule that the fit chose is the same in every fold.
    return fleets


def _replay_each(plan: _Plan, fleets: list[Fleet], progress: Progress) -> tuple[list[Course], list[str]]:
    names, courses, refusals = list(plan.held_out_names), [], []
    for split, fleet in zip(plan.splits, fleets, strict=True):
        if missing := [name for name in fleet.positions if name.casefold() not in map(str.casefold, names)]:
            raise InputError(f"The test set lacks channels that the fit uses: {', '.join(missing)}.")
        for log in split.held_out:
            progress(f"{_label(fleet.prior.model)}: replaying held-out units")
            replayed = replay_unit(fleet, log, names, plan.lives[log.unit], SHARES_OF_LIFE if plan.whole_lives else [1])
            courses += replayed.courses
            refusals += replayed.refusals
    return courses, refusals


def _verdicts(results: list[Figures]) -> list[str]:
    scores = {result.model: result.crps for result in results if result.crps is not None}
    if not scores:
        return ["No forecast could be scored against a failure, so no error can be measured."]
    baseline = scores.pop(BASELINE, math.inf)
    return [
        f"Warning: {model} did no better than age alone, by CRPS."
        for model, score in scores.items()
        if score >= baseline
    ]


def _caveats(courses: list[Course], config: FleetConfig) -> list[str]:
    caveats, failures = [], failed(courses)
    if 0 < len(failures) < len(courses):
        caveats.append(
            "Errors are those of the failed lives, which tend to be the shorter ones, so the bias reads high."
        )
    washed = [course.ages[row] < course.life.last_wash for course in failures for row in course.checks.values()]
    if any(washed) and not config.count_on_washes:
        caveats.append(
            f"A wash followed {sum(washed):,} of the {len(washed):,} scored forecasts. Their medians "
            "assume no further one, unless you set count_on_washes, and are scored against what happened all the same."
        )
    return caveats
