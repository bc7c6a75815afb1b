"""The live regression model."""

from functools import partial
from math import inf
from typing import Self
from zlib import crc32

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, Flags
from prognostics.model import Candidate, Setup
from prognostics.models.regression import srif
from prognostics.models.regression.failure import from_failures
from prognostics.models.regression.fast_wear import learn_fast_wear
from prognostics.models.regression.fitting import Pooled, fleet_estimate, noise_floor, pool_fleet
from prognostics.models.regression.hyperprior import Hyperprior, guessed_noise, remembered
from prognostics.models.regression.likelihood import Labels, Likelihood
from prognostics.models.regression.model import Regression, RegressionOptions, RegressionState
from prognostics.models.regression.prior import Fleet, Noise, Weights
from prognostics.models.regression.variational import fit_hierarchy

_WIDEST_RANGE = 1e4  # Of the highest power of age, in spans, that a fleet's fit can take beside ordinary lives.


class LinearOptions(RegressionOptions, frozen=True):
    """With `wander` off, residuals are taken as independent, as in the thesis."""

    wander: bool = True


class Linear(Regression, Candidate):
    """Hierarchical regression by variational Bayes, which goes on learning from a live fleet.

    This is BR-3-VB of Zaidan, "Bayesian Approaches for Complex System Prognostics", chapter 5, with a Wiener
    term for paths that wander.

    >>> from prognostics.history import Reading
    >>> from prognostics.model import Estimate
    >>> model = Linear.fit([], Setup(horizon=1000, threshold=0.0, estimate=Estimate(life=300)))
    >>> state = model.start()
    >>> for age in range(1, 101):
    ...     state = model.update(state, Reading(age, np.array([50 - age / 4])))
    >>> round(model.predict(state).quantile(0.5)), round(model.health(state))
    (100, 25)
    """

    name = "linear"
    options_type = LinearOptions

    @classmethod
    def _pool(cls, setup: Setup, likelihood: Likelihood, labels: Labels, start: Hyperprior, noise: Noise) -> Pooled:
        return fit_hierarchy(likelihood, labels, start, noise)[0], []

    def _path(self, state: RegressionState) -> tuple[Array, float]:
        basis, unit = self.prior.basis, self._unit_prior(state)
        # The filter scales process noise by the unit's noise, yet a unit with a quiet sensor wanders no less.
        least = unit.noise.variance if self.prior.process_noise else 0.0
        path, freedom = basis.no_path(), unit.weights.freedom
        srif.posterior(path, state.stats, unit.belief, basis.origin, basis.span, unit.shape, unit.rate, least, freedom)
        return path, inf

    def summarise(self, state: RegressionState) -> Array | None:
        """The statistics, the health now, and a number that stands for the group."""
        if not state.stats[srif.READINGS]:
            return None
        return np.array([*state.stats.tolist(), self._path_once(state)[0].item(0, 0), _group_code(state.group)])

    def learn(self, summaries: Array, finished: Flags) -> Self:
        usable = self._usable(summaries)
        if not usable:
            return self
        stats, (levels, codes) = summaries[usable, :-2], summaries[usable, -2:].T
        likelihood = Likelihood.of(stats, self.prior.basis)
        floor = noise_floor(np.concatenate([likelihood.first_values, levels, [self._failure.level]]))
        if self.prior.fleet is None:
            guess = self._estimated_fleet(likelihood)
            noise = likelihood.noise(guess.noise, floor)
            fleet = pool_fleet(likelihood, [], guess.weights, noise, partial(self._pool, self.setup))
        else:
            fleet = _updated(self.prior.fleet, likelihood, codes, floor)
        failure = self.prior.failure
        if self._failure.source != "threshold":
            failure = from_failures(levels, finished[usable], failure)
        return type(self)(replace(self.prior, fleet=fleet, failure=failure), self.setup)

    def _usable(self, summaries: Array) -> list[int]:
        """The rows to learn from. One unit with a mistyped cycle or the wrong units must not spoil every prior."""
        if not len(summaries):
            return []
        basis = self.prior.basis
        longest = basis.span * _WIDEST_RANGE ** (1 / basis.degree)
        flown = summaries[:, srif.AGE] - summaries[:, srif.FIRST_AGE]
        rows = np.flatnonzero(np.isfinite(summaries).all(axis=1) & (flown <= longest))
        if not len(rows):
            return []
        likelihood = Likelihood.of(summaries[rows, :-2], basis)
        fleet = self.prior.fleet or self._estimated_fleet(likelihood)
        usable: list[int] = rows[likelihood.plausible(fleet.weights, fleet.noise)].tolist()
        return usable

    def _estimated_fleet(self, likelihood: Likelihood) -> Fleet:
        weights = fleet_estimate(self.setup, self._failure, likelihood)
        return Fleet(weights, guessed_noise(self.setup.estimate, weights.mean.item(1)))


def _group_code(group: str) -> float:
    return float(crc32(group.encode(errors="replace")))


def _updated(fleet: Fleet, likelihood: Likelihood, codes: Array, floor: float) -> Fleet:
    noise = likelihood.noise(fleet.noise, floor)
    labels = np.zeros(len(codes), dtype=np.intp)
    (weights,), _ = fit_hierarchy(likelihood, labels, remembered([fleet.weights]), noise)
    by_group: list[Weights] = []
    if fleet.groups:
        labels += len(fleet.groups)
        for number, group in enumerate(fleet.groups):
            labels[codes == _group_code(group)] = number
        # Units of other groups are pooled apart, so that they pull on no known group.
        start = remembered([*fleet.groups.values(), replace(weights, lives=1.0)])
        by_group, _ = fit_hierarchy(likelihood, labels, start, noise)
    fast_wear = learn_fast_wear(likelihood, weights, noise, fleet.fast_wear)
    return Fleet(weights, noise, fast_wear, dict(zip(fleet.groups, by_group, strict=False)))
