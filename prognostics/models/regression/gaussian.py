"""Bayesian regression with known noise."""

from math import inf

import numpy as np

from prognostics.arrays import Array
from prognostics.model import Calibrated, Setup
from prognostics.models.regression import srif
from prognostics.models.regression.fitting import Pooled
from prognostics.models.regression.hyperprior import Hyperprior, telling_lives
from prognostics.models.regression.likelihood import Labels, Likelihood, group_sums
from prognostics.models.regression.model import Regression, RegressionState
from prognostics.models.regression.prior import CERTAIN, Noise, Weights


class BayesGaussian(Regression, Calibrated):
    """A Gaussian prior from the lives' least-squares weights, and the fleet's mean noise for every unit.

    This is BR-1 of Zaidan, "Bayesian Approaches for Complex System Prognostics", §2.4.2.
    """

    name = "bayes-gaussian"

    @classmethod
    def _pool(cls, setup: Setup, likelihood: Likelihood, labels: Labels, start: Hyperprior, noise: Noise) -> Pooled:
        telling, weights = telling_lives(likelihood, noise, start.means[:, 0])
        groups = len(start.lives)
        lives = start.lives + np.bincount(labels[telling], minlength=groups)
        means = (start.lives * start.means + group_sums(weights, labels[telling], groups)) / lives
        pairs = zip(means.T, lives.tolist(), strict=True)
        return [Weights(mean.copy(), start.between, start.between, worth, CERTAIN) for mean, worth in pairs], []

    def _path(self, state: RegressionState) -> tuple[Array, float]:
        return self._regress(state)[0], inf

    def _regress(self, state: RegressionState) -> tuple[Array, float]:
        basis, unit = self.prior.basis, self._unit_prior(state)
        path, rate = basis.no_path(), CERTAIN * unit.noise.variance
        return path, srif.posterior(
            path, state.stats, unit.belief, basis.origin, basis.span, CERTAIN, rate, 0.0, CERTAIN
        )
