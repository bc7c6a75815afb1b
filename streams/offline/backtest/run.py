"""Fits in folds of units, and a replay of each fold that was held out."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from prognostics.errors import InputError
from prognostics.history import Log
from prognostics.selection.checks import SHARES_OF_LIFE
from prognostics.selection.cross_validation import deal_folds
from streams.core.config import FleetConfig
from streams.core.fleet import Fleet
from streams.offline.backtest.costs import CostFigures, cost_figures
from streams.offline.backtest.figures import Figures, failed, figures
from streams.offline.backtest.held_out import Course, KnownLife, replay_unit
from streams.offline.components import component_names
from streams.offline.fitting import fit_fleet, prepare_fleet
from streams.offline.machines import prepare_machine

BASELINE = "age"
_SKILL = 0.05  # A smaller gain in Brier skill comes and goes with the folds.

Progress = Callable[[str], None]
ModelChoice = str | list[str]


class HeldOut(msgspec.Struct, frozen=True):
    """A fixed test set: logs whose columns are `names`, and each unit's true RUL after its last row."""

    logs: Sequence[Log]
    names: Sequence[str]
    rul: Mapping[str, float]


class Backtest(msgspec.Struct, frozen=True, eq=False):
    """The figures of each model, and its `courses` under its name. `folds` is None for a fixed test set.

    With `components`, each has a backtest of its own, and these figures are over the lives of them all.
    """

    models: list[Figures]
    courses: dict[str, list[Course]]
    folds: int | None
    cap: float | None
    units: int
    failed_lives: int
    censored_lives: int
    notes: list[str]
    components: "dict[str, Backtest]" = {}
    counts: str = "cycles"
    costs: CostFigures | None = None

    def summary(self) -> dict[str, Any]:
        """The content of `--json`: the first model's figures at the top, and every model's under "models"."""
        whole = {name: getattr(self, name) for name in ("folds", "cap", "units", "failed_lives", "censored_lives")}
        models = msgspec.to_builtins(self.models)
        parts = (
            {"components": {name: own.summary() for name, own in self.components.items()}} if self.components else {}
        )
        whole |= {"costs": msgspec.to_builtins(self.costs)} if self.costs else {}
        return {**models[0], **whole, "notes": self.notes, "models": models, **parts}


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
    dated: bool = False,
    progress: Progress = lambda _: None,
) -> Backtest:
    """Fit as `fit` does and replay as `replay --frozen` does: in folds by unit, or once for a `test` set.

    `models` are compared, by default the one of `config`, with age alone beside them as the baseline.
    Forecasts and truth are both capped at `cap`, and at the horizon if `config` gives one. A `dated` clock counts days.
    """
    if cap is not None and not 0 < cap < math.inf:
        raise InputError(f"The cap must be a positive number of cycles, not {cap:g}.")
    cap = min(filter(None, (cap, config.horizon)), default=None)
    asked = {_label(model): model for model in models or [config.model]}
    config = replace(config, model=next(iter(asked.values())))
    progress("Finding lives and failures")
    plan = cross_validation(logs, names, config, folds) if test is None else _fixed_test(logs, names, test)

    fitted: dict[str, list[Fleet]] = {}
    courses, notes = {}, []
    for label, model in {**asked, BASELINE: BASELINE}.items():
        # A model that is asked for by name is every component's.
        own = {
            name: replace(part, model=None) for name, part in config.components.items() if models or label not in asked
        }
        try:
            fleets = fit_each(plan, replace(config, model=model, components=config.components | own), progress)
        except InputError:
            if label in asked:
                raise
            notes.append("There is no baseline from age alone, since a fit had no failure to learn it from.")
            continue
        config, fitted[label] = replace(config, alerts=fleets[0].config.alerts), fleets
        courses[label], refusals = _replay_each(plan, fleets, progress)
        if refusals:
            notes.append(
                f"Warning: with {label}, {len(refusals):,} readings were dead letters. The first: {refusals[0]}"
            )
    lives = [life for own in plan.lives.values() for life in own]

    def scored(component: str | None) -> Backtest:
        own = {
            label: [course for course in each if component in (None, course.life.component)]
            for label, each in courses.items()
        }
        results = [
            figures(
                label,
                _chosen(fleets, component),
                own[label],
                config.alerts or [],
                cap or math.inf,
                whole_lives=plan.whole_lives,
            )
            for label, fleets in fitted.items()
        ]
        failures = [life.failure is not None for life in lives if component in (None, life.component)]
        count = len(plan.splits) if test is None else None
        sizes = len(plan.lives), sum(failures), failures.count(False)
        result = Backtest(results, own, count, cap, *sizes, _verdicts(results))
        result = replace(result, counts="days" if dated else config.counts or "cycles")
        return _with_costs(result, fitted[results[0].model], component)

    whole, parts = scored(None), {name: scored(name) for name in sorted({life.component for life in lives} - {""})}
    verdicts = (
        [f"{note.removesuffix('.')}, for {name}." for name, own in parts.items() for note in own.notes]
        if parts
        else whole.notes
    )
    return replace(whole, notes=notes + verdicts + _caveats(courses[whole.models[0].model], config), components=parts)


def _with_costs(result: Backtest, fleets: list[Fleet], component: str | None) -> Backtest:
    """Those of the first model's alerts."""
    parts = [own for fleet in fleets for own in fleet.learning.values() if component in (None, own.component)]
    if not (costs := {own.component: own.economics.costs for own in parts if own.economics}):
        return result
    rules, courses = [rule.name for rule, _ in fleets[0].rules], result.courses[result.models[0].model]
    if result.folds is None or not (found := cost_figures(courses, costs, rules)):
        return replace(result, notes=[*result.notes, "Costs are not measured, since no readings run up to a failure."])
    return replace(result, costs=found)


def _chosen(fleets: list[Fleet], component: str | None) -> list[str]:
    parts = [own for fleet in fleets for own in fleet.learning.values() if component in (None, own.component)]
    return [_label(own.prior.model) for own in parts] or ["none"]


def _label(model: ModelChoice) -> str:
    return model if isinstance(model, str) else ",".join(model)


def cross_validation(logs: Sequence[Log], names: Sequence[str], config: FleetConfig, folds: int) -> _Plan:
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
        _Split([log for log in logs if log.unit not in fold], [log for log in logs if log.unit in fold])
        for fold in deal_folds(ever_failed, folds, config.seed)
    ]
    return _Plan(splits, names, names, lives, whole_lives=True)


def _fixed_test(logs: Sequence[Log], names: Sequence[str], test: HeldOut) -> _Plan:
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
    return _Plan([_Split(logs, test.logs)], names, test.names, lives, whole_lives=False)


def fit_each(plan: _Plan, config: FleetConfig, progress: Progress) -> list[Fleet]:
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
    skills = {result.model: [alert.brier_skill or 0.0 for alert in result.alerts] for result in results}
    return [
        f"{model} did no better than age alone over whole lives, by CRPS, but its risks of failure did."
        if any(own > max(age, 0.0) + _SKILL for own, age in zip(skills[model], skills[BASELINE], strict=True))
        else f"Warning: {model} did no better than age alone, by CRPS."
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
