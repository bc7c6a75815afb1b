"""Cross-validation by unit: what each model forecast for lives that it had not seen."""

import math
from collections.abc import Sequence
from copy import copy
from itertools import islice, pairwise
from typing import Self

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.distribution import LEVELS
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import AnyModel, Setup
from prognostics.parallel import fold_runner
from prognostics.selection.scores import crps

_FEWEST_FAILURES = 3  # Holding one out must leave two, to show a spread.
_CHECKS_IN_A_LIFE = 16  # Neighbouring checks are much alike, so more would only cost time.
_FLOOR = 0.05  # As a share of the typical life: what keeps an error relative to the life left finite.
_FEWEST_UNITS = 4  # With fewer, holding out a unit would take a third of the history or more.
_FOLDS, _FEWER_FOLDS, _MANY_LIVES = 6, 4, 100  # A large fleet costs more to refit, and can spare a larger fold.
# These bound the cost on a huge history.
_MOST_LIVES, _MOST_ROWS, _ENOUGH_LIVES = 300, 120_000, 40


def deal_folds(failed: dict[str, bool], count: int, seed: int) -> list[set[str]]:
    """Stratified k-fold: names dealt at random into at most `count` folds, each with its share of failures."""
    names = sorted(failed)
    shuffled = [names[place] for place in np.random.default_rng(seed).permutation(len(names))]
    shuffled.sort(key=failed.__getitem__)
    return [set(shuffled[fold::count]) for fold in range(min(count, len(names)))]


class CrossValidation:
    """Checks on held-out lives, the same for every model. Each array has an entry a check.

    Checks fall at ages that are set for the whole fleet, since ages chosen by a unit's own life would reward
    a forecast for guessing that choice. A check sees no further than its `limit`: the unit's removal, or its next
    wash, unless the setup counts on washes. `truth` is min(RUL, limit). A unit that failed first is given the
    limit it might have had, drawn from the fleet's. The limit then says nothing of the life, so a score stays proper.
    """

    def __init__(self, histories: Sequence[History], setup: Setup) -> None:
        self.setup = setup
        self.histories = histories = _affordable(histories, np.random.default_rng(setup.seed))
        self.failures = sum(history.life is not None for history in histories)
        if self.failures < _FEWEST_FAILURES:
            raise InputError(f"It takes {_FEWEST_FAILURES} failures to tell models apart on held-out lives.")
        # Records may begin late in life, so time counts from the first reading.
        spans = [history.end - history.ages[0] for history in histories]
        self.typical_life = float(np.quantile(spans, 0.5 if self.failures == len(spans) else 0.75)) or 1.0
        self.floor = _FLOOR * self.typical_life

        self._rows = [_checked_rows(history, self.typical_life) for history in histories]
        self.life = np.repeat(np.arange(len(histories)), [len(rows) for rows in self._rows])
        if not len(self.life):
            raise InputError("No life has a reading before its last, so there is nothing to check forecasts on.")
        self.age = np.concatenate([history.ages[rows] for history, rows in zip(histories, self._rows, strict=True)])
        self.truth, self.limit = self._outcomes(through_washes=setup.count_on_washes)

    def through_washes(self) -> Self:
        """The same checks, seeing past washes to the true end of each life."""
        cv = copy(self)
        cv.truth, cv.limit = self._outcomes(through_washes=True)
        return cv

    def forecasts(self, kind: type[AnyModel]) -> Array:
        """A model's quantiles at each check, fitted without that unit. Raises `InputError` if it can't be."""

        def held_out(fold: list[int]) -> Array:
            model = kind.fit([history for life, history in enumerate(self.histories) if life not in fold], self.setup)
            return np.vstack([self._follow(model, life) for life in fold])

        folds = self._folds()
        quantiles = np.empty((len(self.life), len(LEVELS)))
        for fold, forecasts in zip(folds, fold_runner.get()(held_out, folds), strict=True):
            quantiles[np.isin(self.life, fold)] = forecasts
        if not np.isfinite(quantiles).all():
            raise InputError(f"The {kind.name} model gave forecasts that are not finite. Name another model.")
        return np.minimum(quantiles, self.setup.horizon)

    def seen(self, quantiles: Array) -> Array:
        """Forecasts cut off where their checks stop seeing."""
        seen: Array = np.minimum(quantiles, self.limit[:, None])
        return seen

    def by_life(self, losses: Array) -> Array:
        """Each life's part of a loss, scaled so that the mean over lives is the mean over checks."""
        count = len(self.histories)
        return np.bincount(self.life, losses, count).astype(float) * (count / len(losses))

    def scores(self, quantiles: Array) -> Array:
        """Each life's CRPS of log(RUL + floor): about its error as a share of the life left."""
        return self.by_life(crps(np.log(self.seen(quantiles) + self.floor), np.log(self.truth + self.floor)))

    def _outcomes(self, *, through_washes: bool) -> tuple[Array, Array]:
        histories = [replace(each, level_moves=()) if through_washes else each for each in self.histories]
        end, limit = _ends_and_limits(histories, self._rows, np.random.default_rng([self.setup.seed, 1]))
        limit = np.minimum(limit - self.age, self.setup.horizon)
        return np.minimum(end - self.age, limit), limit

    def _folds(self) -> list[list[int]]:
        names = [history.unit for history in self.histories]
        if len(set(names)) < _FEWEST_UNITS:  # A few units with many lives each: hold out lives.
            names = [str(life) for life in range(len(names))]
        failed = {name for name, history in zip(names, self.histories, strict=True) if history.life is not None}
        count = _FEWER_FOLDS if len(names) >= _MANY_LIVES else _FOLDS
        folds = deal_folds({name: name in failed for name in names}, count, self.setup.seed)
        return [[life for life, name in enumerate(names) if name in fold] for fold in folds]

    def _follow(self, model: AnyModel, life: int) -> Array:
        """Fast wear counts only once a live unit would have known of it."""
        history, rows = self.histories[life], set(self._rows[life])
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


def _checked_rows(history: History, typical_life: float) -> list[int]:
    """The first row past each check's age. Beyond the typical life, checks thin out in proportion to age."""
    lives = (history.ages - history.ages[0]) / typical_life
    passed = np.floor(_CHECKS_IN_A_LIFE * (np.minimum(lives, 1.0) + np.log(np.maximum(lives, 1.0))) + 0.5)
    rows: list[int] = np.flatnonzero((np.diff(passed, prepend=0) > 0) & (history.ages < history.end)).tolist()
    return rows


def _ends_and_limits(
    histories: Sequence[History], checked: list[list[int]], rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each check, the ages at which its stretch of life ended, and at which it was or might have been cut short."""
    stretches: list[tuple[float, float, bool]] = []
    stretch_of_check: list[int] = []
    for history, rows in zip(histories, checked, strict=True):
        moves = sorted(row for row in history.washes if 0 < row < len(history.ages))
        stretch_of_check += (len(stretches) + np.searchsorted(moves, rows, "right")).tolist()
        bounds = [history.entry, *history.ages[moves], history.end]
        stretches += [(start, end, False) for start, end in pairwise(bounds[:-1])]
        stretches.append((bounds[-2], bounds[-1], history.life is not None))
    starts, ends, failed = (np.array(column) for column in zip(*stretches, strict=True))
    lengths = ends - starts

    # The Kaplan-Meier curve of how long a stretch runs until it is cut short, for which a failure is the censoring.
    cuts, counts = np.unique(lengths[~failed], return_counts=True)
    uncut = np.append(1.0, np.cumprod(1 - counts / (len(lengths) - np.sort(lengths).searchsorted(cuts))))
    own = np.array(stretch_of_check)
    drawn = uncut[cuts.searchsorted(lengths[own])] * rng.random(len(own))
    imagined = starts[own] + np.append(cuts, np.inf)[(-uncut[1:]).searchsorted(-drawn)]
    return ends[own], np.where(failed[own], imagined, ends[own])


def _affordable(histories: Sequence[History], rng: np.random.Generator) -> list[History]:
    """A random part of a huge fleet; and where that is still too much, every so many of its readings."""
    rows = sum(len(history.ages) for history in histories)
    count = min(_MOST_LIVES, max(_ENOUGH_LIVES, len(histories) * _MOST_ROWS // max(rows, 1)))
    kept = [histories[life] for life in np.sort(rng.permutation(len(histories))[:count])]
    stride = math.ceil(sum(len(history.ages) for history in kept) / (2 * _MOST_ROWS))
    return [history.only(np.arange(len(history.ages))[::-stride][::-1]) for history in kept] if stride > 1 else kept
