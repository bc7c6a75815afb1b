"""Hierarchical regression by sampling: slow, and the yardstick for the variational fit."""

from functools import cached_property
from math import inf
from typing import Annotated

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.model import Positive, Setup, generator
from prognostics.models.regression import srif
from prognostics.models.regression.convergence import effective_draws, split_r_hat
from prognostics.models.regression.fitting import Pooled
from prognostics.models.regression.hyperprior import Hyperprior
from prognostics.models.regression.likelihood import Labels, Likelihood
from prognostics.models.regression.model import Regression, RegressionOptions, RegressionState
from prognostics.models.regression.prior import Noise, Weights, belief_of
from prognostics.models.regression.sampler import NoisePrior, sample_fleet, sample_unit

_KEPT_DRAWS = 250  # Bounds the size of the prior, and the cost of a flight.
_JEFFREYS = 0.001  # The customary shape and rate of a nearly flat inverse gamma.
_WORST_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100  # The customary signs of convergence.


class GibbsOptions(RegressionOptions, frozen=True):
    """A tenth of the `draws` is discarded as burn-in. `jeffreys` makes the prior on each unit's noise vague.

    `scaling` (R_sf) multiplies the expected covariance between units: with a small one a unit follows the
    fleet, and with a large one its own readings.
    """

    draws: Annotated[int, msgspec.Meta(ge=100, le=1_000_000)] = 10_000
    scaling: Positive = 1.0
    jeffreys: bool = False


class Gibbs(Regression):
    """BR-3 of Zaidan, "Bayesian Approaches for Complex System Prognostics", chapter 4.

    `fit` samples the fleet. A forecast samples one unit given those draws, without changing them.
    """

    name = "gibbs"
    options_type = GibbsOptions

    @cached_property
    def _options(self) -> GibbsOptions:
        return self.setup.options_of(self.name, GibbsOptions)

    @classmethod
    def _pool(cls, setup: Setup, likelihood: Likelihood, labels: Labels, start: Hyperprior, noise: Noise) -> Pooled:
        options = setup.options_of(cls.name, GibbsOptions)
        # The scaling is for R alone, so the mean's prior is kept as it was.
        start = Hyperprior(start.means, options.scaling * start.lives, options.scaling * start.between, start.freedom)
        noise_prior, rng = _noise_prior(noise, options), generator(setup.seed, 0.0)
        chains = sample_fleet(likelihood, labels, start, noise_prior, options.draws, rng)
        means, covariances = (chain[options.draws // 10 :] for chain in chains)
        freedom = start.freedom + len(labels)
        weights = [_weights(group, covariances, freedom) for group in np.moveaxis(means, -1, 0)]
        return weights, [_diagnosis(means, covariances)]

    def _path(self, state: RegressionState) -> tuple[Array, float]:
        basis, unit, life = self.prior.basis, self._unit_prior(state), state.stats
        draws = unit.weights.draws
        if draws is None:
            beliefs = np.repeat(unit.belief[..., None], _KEPT_DRAWS, axis=-1)
        else:
            beliefs = belief_of(draws[:, 0].T, draws[:, 1:].T, unit.fast_wear)
        srif.to_own_age(life, beliefs.reshape(len(beliefs), -1), basis.origin, basis.span)
        noise = _noise_prior(unit.noise, self._options)
        rng = generator(state.seed, life.item(srif.AGE))
        belief, variance = sample_unit(srif.parts(life)[1], life.item(srif.COUNT), beliefs, noise, rng)
        srif.path_ahead(path := basis.no_path(), life, belief, variance)
        return path, inf


def _noise_prior(noise: Noise, options: GibbsOptions) -> NoisePrior:
    if options.jeffreys:
        # The rate is relative to the fleet's noise, or it would not be vague in all units of health.
        return NoisePrior(_JEFFREYS, _JEFFREYS * noise.variance, noise.variance)
    return NoisePrior(noise.shape, noise.rate, noise.variance)


def _weights(means: Array, covariances: Array, freedom: float) -> Weights:
    between, of_mean = covariances.mean(axis=0), np.cov(means.T)
    kept = np.linspace(0, len(means) - 1, _KEPT_DRAWS).astype(int)
    draws = np.concatenate([means[kept, None], np.linalg.cholesky(covariances[kept]).mT], axis=1)
    lives = float(between[1:, 1:].sum() / of_mean[1:, 1:].sum())
    return Weights(means.mean(axis=0), between, between + of_mean, lives, freedom, draws)


def _diagnosis(means: Array, covariances: Array) -> str:
    chain = np.hstack([means.reshape(len(means), -1), np.log(covariances.diagonal(axis1=1, axis2=2))])
    r_hat, effective = split_r_hat(chain), effective_draws(chain)
    settled = r_hat <= _WORST_R_HAT and effective >= _FEWEST_EFFECTIVE
    verdict = "The sampler has converged" if settled else "The sampler has not converged, so raise `draws`"
    return (
        f"{verdict}: split R-hat is at most {r_hat:.3f}, and {len(chain):,} draws are worth at least {effective:,.0f}."
    )
