"""A backtest from end to end: its fits and replays, their figures, and what to make of those."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from prognostics.catalogue import BASELINE
from prognostics.errors import InputError
from prognostics.history import Log
from prognostics.selection.contest import Progress
from streams.core.config import FleetConfig
from streams.core.fleet import Fleet
from streams.offline.backtest.costs import CostFigures, cost_figures
from streams.offline.backtest.figures import Figures, failed, figures
from streams.offline.backtest.folds import (
    HeldOut,
    ModelChoice,
    cross_validation,
    fit_each,
    fixed_test,
    label_of,
    replay_each,
)
from streams.offline.backtest.held_out import Course

_SKILL = 0.05  # A smaller gain in Brier skill comes and goes with the folds.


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
    asked = {label_of(model): model for model in models or [config.model]}
    config = replace(config, model=next(iter(asked.values())))
    progress("Finding lives and failures")
    scheme = cross_validation(logs, names, config, folds) if test is None else fixed_test(logs, names, test)

    # A model that is asked for by name is every component's.
    alike = replace(config, components={name: replace(own, model=None) for name, own in config.components.items()})
    configs = [replace(alike if models else config, model=model) for model in asked.values()]
    baseline = None if BASELINE in asked else replace(alike, model=BASELINE)
    fitted = dict(zip([*asked, BASELINE], fit_each(scheme, configs, progress, baseline), strict=False))
    rules = next(iter(fitted.values()))[0].config.alerts or []
    courses, notes = {}, []
    for label, fleets in fitted.items():
        replayed = replay_each(scheme, fleets, progress)
        courses[label] = replayed.courses
        if refusals := replayed.refusals:
            notes.append(
                f"Warning: with {label}, {len(refusals):,} readings were dead letters. The first: {refusals[0]}"
            )
    if BASELINE not in fitted:
        notes.append("There is no baseline from age alone, since a fit had no failure to learn it from.")
    lives = [life for own in scheme.lives.values() for life in own]

    def scored(component: str | None) -> Backtest:
        own = {
            label: [course for course in each if component in (None, course.life.component)]
            for label, each in courses.items()
        }
        results = [
            figures(
                label,
                [label_of(part.prior.model) for part in _parts(fleets, component)] or ["none"],
                own[label],
                rules,
                cap or math.inf,
                whole_lives=scheme.whole_lives,
            )
            for label, fleets in fitted.items()
        ]
        failures = [life.failure is not None for life in lives if component in (None, life.component)]
        count = len(scheme.splits) if test is None else None
        sizes = len(scheme.lives), sum(failures), failures.count(False)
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
    if not (costs := {own.component: own.economics.costs for own in _parts(fleets, component) if own.economics}):
        return result
    rules, courses = [rule.name for rule, _ in fleets[0].rules], result.courses[result.models[0].model]
    if result.folds is None or not (found := cost_figures(courses, costs, rules)):
        return replace(result, notes=[*result.notes, "Costs are not measured, since no readings run up to a failure."])
    return replace(result, costs=found)


def _parts(fleets: list[Fleet], component: str | None) -> list[Fleet]:
    return [own for fleet in fleets for own in fleet.learning.values() if component in (None, own.component)]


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
