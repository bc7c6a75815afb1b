"""Scoring a prior on its own fleet, with each life left out of the modes that forecast it."""

import numpy as np
from msgspec.structs import replace
from scipy.special import ndtri

from prognostics.models.growth.em import Posterior
from prognostics.models.growth.forecast import Forecaster, Unit
from prognostics.models.growth.lives import Lives
from prognostics.models.growth.prior import GrowthPrior

_FOLDS = 5
_MOST_LIVES = 100  # Bounds the cost.
_SHARES = np.array([0.25, 0.45, 0.65, 0.85])
_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_EMPHASIS = np.exp(ndtri(_LEVELS) ** 2 / 2)  # Makes each level count alike for a normal forecast.
_NEAR = 0.1  # Errors count in proportion to the life left plus this share of the whole.


class Validation:
    """Some ages of a fleet's failed lives, with a prior for each that leans little on that life."""

    def __init__(self, prior: GrowthPrior, lives: Lives) -> None:
        cases, forecaster = lives.cases(prior), Forecaster(prior)
        folds = np.argsort(np.argsort(~lives.failed, kind="stable")) % _FOLDS
        whole = Posterior(prior, cases)
        self._folds: list[tuple[GrowthPrior, list[tuple[Unit, float]]]] = []
        judged = np.flatnonzero(lives.failed)[:_MOST_LIVES]
        for fold in np.unique(folds[judged]):
            others = cases.weights * (folds[cases.owners] != fold)
            without = lives.at_threshold(replace(prior, modes=whole.modes(others)))
            without = Posterior(without, cases).for_new_units(others)
            units = []
            for index in judged[folds[judged] == fold]:
                history = lives.histories[index]
                life = history.life or 0.0
                # Lives are met at different shares, so that together they cover all ages.
                shares = _SHARES + 0.2 * (index * 0.618 % 1 - 0.5)
                rows = np.searchsorted(history.ages, history.entry + shares * (life - history.entry)).tolist()
                states = [forecaster.recorder.record(history, row) for row in rows]
                # Later moves of level are taken as known, since the path is not to blame for them.
                units += [(forecaster.ending(state, lives.end_shifts[index]), life) for state in states]
            self._folds.append((lives.at_threshold(without), units))

    def loss(self, tempering: float) -> float:
        """The mean pinball loss of the logarithm of the life left, with the likelihood raised to this power."""
        losses = []
        for prior, units in self._folds:
            forecaster = Forecaster(replace(prior, tempering=tempering))
            for unit, life in units:
                near = _NEAR * life
                errors = np.log((life - unit.age + near) / (forecaster.rul(unit, _LEVELS) + near))
                losses.append(errors * (_LEVELS - (errors < 0)) @ _EMPHASIS)
        return float(np.mean(losses))
