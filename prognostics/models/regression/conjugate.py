"""Bayesian regression that learns each unit's noise."""

from prognostics.arrays import Array
from prognostics.models.regression import srif
from prognostics.models.regression.gaussian import BayesGaussian
from prognostics.models.regression.model import RegressionState


class BayesConjugate(BayesGaussian):
    """A normal-inverse-gamma prior from the lives' least-squares weights and residuals.

    This is BR-2 of Zaidan, "Bayesian Approaches for Complex System Prognostics", chapter 3. The weights have
    covariance σ²V, with V the fitted covariance over E[σ²]. So their posterior mean is that of BR-1, and only the
    spread differs: a Student-t of 2a degrees of freedom, scaled by b/a in place of E[σ²].
    """

    name = "bayes-conjugate"

    def _path(self, state: RegressionState) -> tuple[Array, float]:
        noise = self._unit_prior(state).noise
        path, squares = self._regress(state)
        shape, rate = noise.shape + state.stats.item(srif.COUNT) / 2, noise.rate + squares / 2
        path[1:] *= rate / shape / noise.variance
        return path, 2 * shape
