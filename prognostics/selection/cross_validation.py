"""Cross-validation by unit: what each model forecast for lives that it had not seen."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from itertools import islice
from typing import Protocol, Self

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, Flags
from prognostics.distribution import LEVELS
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import AnyModel, Setup
from prognostics.models.attributes.effects import with_group
from prognostics.models.attributes.fitting import fit_effects
from prognostics.parallel import in_folds
from prognostics.sampling import MANY_READINGS, sample_of, thinned
from prognostics.selection.checks import Schedule, backtest_rows, ends_and_limits
from prognostics.selection.scores import crps, risk_within

_FEWEST_FAILURES = 3  # Holding one out must leave two, to show a spread.
_FLOOR = 0.05  # As a share of the typical life: what keeps an error relative to the life left finite.
_FEWEST_UNITS = 4  # With fewer, holding out a unit would take a third of the history or more.
_FOLDS, _FEWER_FOLDS, _MANY_LIVES = 6, 4, 100  # A large fleet costs more to refit, and can spare a larger fold.
_MOST_LIVES, _ENOUGH_LIVES = 300, 40  # These bound the cost on a huge history.


def deal_folds(failed: dict[str, bool], count: int, seed: int) -> list[set[str]]:
    """Stratified k-fold: names dealt at random into at most `count` folds, each with its share of failures."""
    names = sorted(failed)
    shuffled = [names[place] for place in np.random.default_rng(seed).permutation(len(names))]
    shuffled.sort(key=failed.__getitem__)
    return [set(shuffled[fold::count]) for fold in range(min(count, len(names)))]


class Fitter(Protocol):
    """A model's class, or whatever else makes a model of lives."""

    def fit(self, histories: Sequence[History], setup: Setup) -> AnyModel: ...


class CrossValidation:
    """Checks on held-out lives, the same for every model. Each array has an entry a check.

    A check counts for its `weight`, which a `Schedule` sets. It sees no further than its `limit`: the unit's removal,
    or its next wash, unless the setup counts on washes. `truth` is min(RUL, limit). A unit that failed first is given
    the limit it might have had, drawn from the fleet's. The limit then says nothing of the life, so a score stays
    proper. `scored` is how many of the backtest's shares of life fall on a check.
    """

    def __init__(self, histories: Sequence[History], setup: Setup) -> None:
        self.setup = setup
        self.histories = histories = _affordable(histories, setup.seed)
        if self.failures < _FEWEST_FAILURES:
            raise InputError(f"It takes {_FEWEST_FAILURES} failures to tell models apart on held-out lives.")
        self.effects = effects = fit_effects(histories, setup)
        factors = [(effects and effects.factor(with_group(each.attributes, each.group))) or 1.0 for each in histories]
        self.factors = np.array(factors)
        """Each life over the usual one, as far as its attributes tell."""
        schedule = Schedule(histories, self.factors)
        self.typical_life, self.spans = schedule.typical_life, schedule.spans
        self.floor = _FLOOR * self.typical_life

        placed = list(map(schedule.rows, histories, factors))
        self._rows = [rows for rows, _ in placed]
        self.life = np.repeat(np.arange(len(histories)), [len(rows) for rows in self._rows])
        if not len(self.life):
            raise InputError("No life has a reading before its last, so there is nothing to check forecasts on.")
        checked = list(zip(histories, self._rows, strict=True))
        self.age = np.concatenate([history.ages[rows] for history, rows in checked])
        self.scored = np.concatenate([np.sum(rows[:, None] == backtest_rows(each), axis=1) for each, rows in checked])
        self.weight = np.concatenate([weights for _, weights in placed])
        self.weight /= self.weight.mean()
        self.truth, self.limit = self._outcomes(through_washes=setup.count_on_washes)

    @property
    def failures(self) -> int:
        return sum(history.life is not None for history in self.histories)

    def through_washes(self) -> Self:
        """The same checks, seeing past washes to the true end of each life."""
        cv = copy(self)
        cv.truth, cv.limit = self._outcomes(through_washes=True)
        return cv

    def splits(self, count: int) -> Iterator[tuple[Self, Flags]]:
        """For cross-fitting: the checks of all units but those of one fold, and which checks those are."""
        for fold in self._folds(count):
            cv, kept, lives = copy(self), ~np.isin(self.life, fold), np.setdiff1d(range(len(self.histories)), fold)
            if kept.any() and not kept.all():
                cv.histories, cv._rows = [self.histories[life] for life in lives], [self._rows[life] for life in lives]
                cv.life, cv.age, cv.scored = lives.searchsorted(self.life[kept]), self.age[kept], self.scored[kept]
                cv.weight, cv.truth, cv.limit = self.weight[kept], self.truth[kept], self.limit[kept]
                cv.factors = self.factors[lives]
                yield cv, kept

    def forecasts(self, kind: Fitter) -> Array:
        """A model's quantiles at each check, fitted without that unit. Raises `InputError` if it can't be."""

        def held_out(fold: list[int]) -> Array:
            model = kind.fit([history for life, history in enumerate(self.histories) if life not in fold], self.setup)
            return np.vstack([self._follow(model, life) for life in fold])

        folds = self._folds()
        quantiles = np.empty((len(self.life), len(LEVELS)))
        for fold, forecasts in zip(folds, in_folds(held_out, folds, Array), strict=True):
            quantiles[np.isin(self.life, fold)] = forecasts
        if not np.isfinite(quantiles).all():
            raise InputError("The model gave forecasts that are not finite. Name another model.")
        return np.minimum(quantiles, self.setup.horizon)

    def seen(self, quantiles: Array) -> Array:
        """Forecasts cut off where their checks stop seeing."""
        seen: Array = np.minimum(quantiles, self.limit[:, None])
        return seen

    def by_life(self, losses: Array) -> Array:
        """Each life's part of a loss, scaled so that the mean over lives is the weighted mean over checks."""
        count = len(self.histories)
        parts: Array = np.bincount(self.life, self.weight * losses, count) * (count / self.weight.sum())
        return parts

    def scores(self, quantiles: Array) -> Array:
        """Each life's CRPS of log(RUL + floor): about its error as a share of the life left."""
        return self.by_life(crps(np.log(self.seen(quantiles) + self.floor), np.log(self.truth + self.floor)))

    def risk_scores(self, quantiles: Array) -> Array:
        """Each life's Brier score of the risk within the short `spans`, over that of the fleet's mean risk.

        Their mean is one less the Brier skill. A span is judged on the checks that see past it.
        """
        losses = []
        for span in self.spans.tolist():
            seen, failed = self.limit > span, self.truth <= span
            failures, survivors = self.weight @ (seen & failed), self.weight @ (seen & ~failed)
            if failures and survivors:
                usual = failures * survivors / (failures + survivors) / self.weight.sum()
                losses.append(seen * (risk_within(quantiles, span) - failed) ** 2 / usual)
        return self.by_life(np.mean(losses, axis=0) if losses else np.ones(len(quantiles)))

    def _outcomes(self, *, through_washes: bool) -> tuple[Array, Array]:
        histories = [replace(each, level_moves=()) if through_washes else each for each in self.histories]
        end, limit = ends_and_limits(histories, self._rows, np.random.default_rng([self.setup.seed, 1]))
        limit = np.minimum(limit - self.age, self.setup.horizon)
        return np.minimum(end - self.age, limit), limit

    def _folds(self, count: int = 0) -> list[list[int]]:
        names = [history.unit for history in self.histories]
        if len(set(names)) < _FEWEST_UNITS:  # A few units with many lives each: hold out lives.
            names = [str(life) for life in range(len(names))]
        failed = {name for name, history in zip(names, self.histories, strict=True) if history.life is not None}
        count = count or (_FEWER_FOLDS if len(names) >= _MANY_LIVES else _FOLDS)
        folds = deal_folds({name: name in failed for name in names}, count, self.setup.seed)
        return [[life for life, name in enumerate(names) if name in fold] for fold in folds]

    def _follow(self, model: AnyModel, life: int) -> Array:
        """Fast wear counts only once a live unit would have known of it."""
        history, rows = self.histories[life], set(self._rows[life].tolist())
        unaware = {row for row in rows if history.ages[row] < history.fast_found}
        quantiles = []
        for seen, own in (replace(history, fast_from=None), unaware), (history, rows - unaware):
            states = enumerate(islice(model.follow(seen, seed=life), max(own, default=-1) + 1))
            quantiles += [model.predict(state).quantiles for row, state in states if row in own]
        return np.reshape(quantiles, (-1, len(LEVELS)))


def t_statistic(gains: Array) -> float:
    """The paired t statistic of the lives' gains: their mean over its standard error."""
    error = float(gains.std(ddof=1)) / math.sqrt(len(gains))
    return float(gains.mean()) / max(error, 1e-300)


def _affordable(histories: Sequence[History], seed: int) -> Sequence[History]:
    """A random part of a huge fleet; and where that is still too much, every so many of its readings."""
    rows = sum(len(history.ages) for history in histories)
    count = min(_MOST_LIVES, max(_ENOUGH_LIVES, len(histories) * MANY_READINGS // max(rows, 1)))
    return thinned(sample_of(histories, count, seed), 2 * MANY_READINGS)
