"""Models side by side on held-out lives: their scores, and whether one beats another."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy.special import stdtrit

from prognostics.arrays import Array, Flags
from prognostics.catalogue import BASELINE, model_named
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import AnyModel, Calibrated, Setup
from prognostics.models.attributes.model import fit_accelerated
from prognostics.models.fusion import Fusion, Pool
from prognostics.parallel import in_folds
from prognostics.selection.calibration import Calibration
from prognostics.selection.calibration_fitting import calibrate
from prognostics.selection.cross_validation import CrossValidation, t_statistic
from prognostics.selection.stacking import splices, stack

Progress = Callable[[str], None]

PARTS = 4
"""In how many parts checks are cross-fitted, so that nothing is scored on the lives that it was fitted to."""

_HALVES = 2  # Enough to compare models by, at the cost of one calibration each.
_CONFIDENCE = 0.975  # Of a one-sided paired t-test.
_LEAST_GAIN, _LEAST_SHARE_GAINED = 0.005, 0.05  # In a large fleet, a gain too small to matter passes any test.
_LEAST_RISK_SCORE = 0.1  # Below it so few checks are wrong that a ratio of two scores is mostly noise.
_MOST_HARM = 1.05  # Intervals that hold are worth this much of the scores.


class Recipe(NamedTuple):
    """A model, with or without the effects of attributes."""

    name: str
    accelerated: bool = False

    def fit(self, histories: Sequence[History], setup: Setup) -> AnyModel:
        kind = model_named(self.name)
        return fit_accelerated(kind, histories, setup) if self.accelerated else kind.fit(histories, setup)


class Entry(msgspec.Struct, frozen=True):
    """A model's held-out `forecasts`, before calibration. Once `calibrated`, they give each life's two scores."""

    members: tuple[Recipe, ...]
    forecasts: Array
    calibrated: Array
    errors: Array
    risks: Array
    pool: Pool | None = None

    @property
    def name(self) -> str:
        return self.members[0].name if self.pool is None else Fusion.name

    def fit(self, histories: Sequence[History], setup: Setup) -> AnyModel:
        models = [member.fit(histories, setup) for member in self.members]
        return models[0] if self.pool is None else Fusion.of(models, self.pool)


class Contest:
    """An entry for each of the named models that applies, with the effects of attributes where they help it.

    A life's score is the mean of its whole-life error and its risk score. The latter is scaled so that the best of
    each are equal: a tenth off either then counts alike.
    """

    def __init__(
        self, cv: CrossValidation, names: Sequence[str], progress: Progress, *, calibrates: bool = True
    ) -> None:
        self.cv, self.calibrates, tried = cv, calibrates, {}
        for name in dict.fromkeys(names):
            progress(f"Checking {name} on held-out units")
            with suppress(InputError):
                tried[name] = [self._alone(Recipe(name))]
                if cv.effects and issubclass(kind := model_named(name), Calibrated) and not kind.takes_attributes:
                    tried[name].append(self._alone(Recipe(name, accelerated=True)))
        every = [entry for own in tried.values() for entry in own]
        least_risk = min((float(entry.risks.mean()) for entry in every), default=1.0)
        least_error = min((float(entry.errors.mean()) for entry in every), default=1.0)
        self._rate = least_error / max(least_risk, _LEAST_RISK_SCORE)
        # An effect is tried only where the lives clearly show it, so any gain confirms it.
        self.entries = {name: min(own, key=self.score) for name, own in tried.items()}

    def scores(self, entry: Entry) -> Array:
        return (entry.errors + self._rate * entry.risks) / 2

    def score(self, entry: Entry) -> float:
        return float(self.scores(entry).mean())

    def beats(self, entry: Entry, other: Entry) -> bool:
        """Whether the gain is beyond noise, and large enough for each model that a flight then costs."""
        gains, least = (
            self.scores(other) - self.scores(entry),
            max(_LEAST_GAIN, _LEAST_SHARE_GAINED * self.score(other)),
        )
        return gains.mean() > least * len(entry.members) and self.significant(gains)

    def leads(self, entry: Entry, other: Entry) -> bool:
        """Whether the gain is over one standard error, or large enough to matter, or clear over short spans."""
        gains = self.scores(other) - self.scores(entry)
        matters = gains.mean() > _LEAST_SHARE_GAINED * self.score(other)
        return t_statistic(gains) > 1 or matters or self.warns_better(entry, other)

    def warns_better(self, entry: Entry, other: Entry) -> bool:
        gains = other.risks - entry.risks
        return gains.mean() > _LEAST_SHARE_GAINED * other.risks.mean() and self.significant(gains)

    def significant(self, gains: Array) -> bool:
        return t_statistic(gains) > float(stdtrit(self.cv.failures - 1, _CONFIDENCE))

    def fused(self, groups: Sequence[Sequence[Entry]], *, named: bool = False) -> Entry:
        """The best fusion of any of these groups. Its forecasts are pooled as the other folds' checks would have it."""

        def best(cv: CrossValidation, group: Sequence[Entry], kept: Flags | slice) -> tuple[float, Pool]:
            members = np.stack([entry.forecasts[kept] for entry in group], axis=1)
            names = [entry.name for entry in group]
            # Unless it is asked for, age alone serves only as the long view.
            pools = [pool for pool in splices(cv, len(group)) if names[pool.short] != BASELINE]
            if named or BASELINE not in names:
                pools.append(Pool(stack(cv, list(members.swapaxes(0, 1)))[0]))
            pooled = (pool.of_all(members, cv.age) for pool in pools)
            scores = [float(np.mean(cv.scores(each) + self._rate * cv.risk_scores(each))) for each in pooled]
            return min(scores), pools[int(np.argmin(scores))]

        (_, pool), group = min(((best(self.cv, own, slice(None)), own) for own in groups), key=lambda one: one[0][0])
        members = np.stack([entry.forecasts for entry in group], axis=1)
        forecasts = pool.of_all(members, self.cv.age)

        def held_out(split: tuple[CrossValidation, Flags]) -> Array:
            others, kept = split
            return best(others, group, kept)[1].of_all(members[~kept], self.cv.age[~kept])

        splits = list(self.cv.splits(PARTS))
        for (_, kept), own in zip(splits, in_folds(held_out, splits, Array), strict=True):
            forecasts[~kept] = own
        return replace(self._entry(tuple(entry.members[0] for entry in group), forecasts), pool=pool)

    def _alone(self, recipe: Recipe) -> Entry:
        return self._entry((recipe,), self.cv.forecasts(recipe))

    def _entry(self, members: tuple[Recipe, ...], forecasts: Array) -> Entry:
        calibrated = cross_calibrated(self.cv, forecasts, _HALVES, calibration_for) if self.calibrates else forecasts
        return Entry(members, forecasts, calibrated, self.cv.scores(calibrated), self.cv.risk_scores(calibrated))


def calibration_for(cv: CrossValidation, forecasts: Array) -> Calibration | None:
    """None where it would harm the risk over short spans, which is too fine for a correction of quantiles to see."""
    if (calibration := calibrate(cv, forecasts)) is None:
        return None
    before, after = (
        cv.scores(own).mean() * max(cv.risk_scores(own).mean(), _LEAST_RISK_SCORE)
        for own in (forecasts, calibration.apply_all(forecasts, cv.age))
    )
    return calibration if after <= _MOST_HARM * before else None


def cross_calibrated(
    cv: CrossValidation, forecasts: Array, parts: int, fit: Callable[[CrossValidation, Array], Calibration | None]
) -> Array:
    """Each fold's forecasts, under the calibration that the other folds give."""
    calibrated = forecasts.copy()
    for others, kept in cv.splits(parts):
        if calibration := fit(others, forecasts[kept]):
            calibrated[~kept] = calibration.apply_all(forecasts[~kept], cv.age[~kept])
    return calibrated
