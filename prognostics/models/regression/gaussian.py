"""Bayesian regression with known noise."""

from math import inf

import numpy as np

from prognostics.arrays import Array
from prognostics.model import Setup
from prognostics.models.regression import track
from prognostics.models.regression.evidence import Evidence, Members, group_sums
from prognostics.models.regression.hyperprior import Hyperprior, telling_lives
from prognostics.models.regression.model import Regression, RegressionState
from prognostics.models.regression.prior import CERTAIN, Noise, Weights


class BayesGaussian(Regression):
    """A Gaussian prior from the lives' least-squares weights, and the fleet's mean noise for every unit.

    This is BR-1 of Zaidan, "Bayesian Approaches for Complex System Prognostics", §2.4.2.
    """

    name = "bayes-gaussian"

    @classmethod
    def _pool(
        cls, setup: Setup, evidence: Evidence, members: Members, start: Hyperprior, noise: Noise
    ) -> tuple[list[Weights], list[str]]:
        telling, weights = telling_lives(evidence, noise, start.means[:, 0])
        groups = len(start.lives)
        lives = start.lives + np.bincount(members[telling], minlength=groups)
        means = (start.lives * start.means + group_sums(weights, members[telling], groups)) / lives
        return [
            Weights(mean.copy(), start.between, start.between, float(worth), CERTAIN)
            for mean, worth in zip(means.T, lives, strict=True)
        ], []

    def _path(self, state: RegressionState) -> tuple[Array, float]:
        return self._regress(state)[0], inf

    def _regress(self, state: RegressionState) -> tuple[Array, float]:
        basis, unit = self.prior.basis, self._unit_prior(state)
        rate = CERTAIN * unit.noise.variance
        return track.posterior(state.track, unit.belief, basis.origin, basis.span, CERTAIN, rate, 0.0, CERTAIN)
