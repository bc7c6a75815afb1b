"""The fleet's fit, by variational Bayes and by sampling."""

import numpy as np
import pytest
from scipy.signal import lfilter

from prognostics.history import History
from prognostics.model import Setup
from prognostics.models.regression.convergence import effective_draws, split_r_hat
from prognostics.models.regression.gibbs import Gibbs
from prognostics.models.regression.hyperprior import Hyperprior
from prognostics.models.regression.likelihood import Likelihood
from prognostics.models.regression.linear import Linear
from prognostics.models.regression.lives import Lives
from prognostics.models.regression.prior import CERTAIN, Basis, Noise
from prognostics.models.regression.variational import fit_hierarchy
from tests.prognostics.models.regression.fleets import SETUP, censored, last_state, score, simulated

MEAN, BETWEEN = np.array([60.0, -50.0]), np.array([[9.0, -6.0], [-6.0, 36.0]])
BASIS = Basis(1, 0.0, 100.0, np.inf)


def known_fleet(units, seed, fewest=100, noise_shape=6.0):
    """Lines over ages 0 to 100 with Gaussian weights, and inverse-gamma noise of mean variance 4."""
    rng = np.random.default_rng(seed)
    histories = []
    for start, wear in rng.multivariate_normal(MEAN, BETWEEN, units):
        ages = np.arange(rng.integers(fewest, 101) + 1.0)
        noise = np.sqrt(4 * (noise_shape - 1) / rng.gamma(noise_shape))
        histories.append(History("", ages, rng.normal(start + wear * ages / 100, noise)[:, None], None))
    return histories


def likelihood_of(histories):
    return Likelihood.of(Lives.of(histories).stats(BASIS, 0.0), BASIS)


@pytest.mark.parametrize("seed", range(12))
def test_the_lower_bound_never_falls(seed):
    rng = np.random.default_rng(seed)
    units, groups = rng.integers(1, 40), rng.integers(1, 4)
    wrong = Hyperprior(
        rng.normal(0, 60, (2, groups)), rng.lognormal(0, 3, groups), np.diag(rng.lognormal(0, 2, 2)), 5.0
    )
    noise = Noise(rng.lognormal(), rng.choice([0.1, 10, 1 / CERTAIN]))
    _, bounds = fit_hierarchy(
        likelihood_of(known_fleet(units, seed, 0)), rng.integers(groups, size=units), wrong, noise
    )
    assert bounds[-1] > bounds[0]
    assert np.diff(bounds).min() > -1e-9


def test_with_known_spreads_the_fleet_mean_is_the_generalised_least_squares_one():
    histories = known_fleet(15, seed=0, fewest=1)
    information, total = np.zeros((2, 2)), np.zeros(2)
    for history in histories:
        design = np.vander(history.ages / 100, 2, increasing=True)
        weighted = np.linalg.solve(design @ BETWEEN @ design.T + 4 * np.eye(len(design)), design).T
        information, total = information + weighted @ design, total + weighted @ history.health[:, 0]
    known = Hyperprior(np.zeros((2, 1)), np.array([1e-12]), BETWEEN, 1e9)
    (weights,), _ = fit_hierarchy(likelihood_of(histories), np.zeros(15, int), known, Noise(4.0, 1 / CERTAIN))
    assert weights.mean == pytest.approx(np.linalg.solve(information, total), rel=1e-6)
    assert weights.covariance == pytest.approx(BETWEEN + np.linalg.inv(information), rel=1e-5)


@pytest.mark.parametrize("kind", [Linear, Gibbs])
@pytest.mark.parametrize("fewest", [100, 10])
def test_the_fit_recovers_the_fleet(kind, fewest):
    prior = kind.fit(known_fleet(1000, seed=1, fewest=fewest), SETUP).prior
    per_hundred = np.array([1, 100 / prior.basis.span])
    assert prior.fleet.weights.mean * per_hundred == pytest.approx(MEAN, abs=0.6)
    assert prior.fleet.weights.between * np.outer(per_hundred, per_hundred) == pytest.approx(BETWEEN, rel=0.2)
    assert prior.fleet.noise.variance == pytest.approx(4, rel=0.05)
    assert prior.fleet.noise.shape == pytest.approx(6, rel=0.2)
    assert prior.process_noise == 0


@pytest.mark.parametrize("scenario", ["steady", "uneven-noise", "high-noise", "mixed"])
def test_variational_and_gibbs_medians_agree_within_two_percent_of_life(scenario):
    setup = Setup(3000.0, 0.0, options={"gibbs": {"draws": 1000}})
    histories, live = simulated(scenario), simulated(scenario, units=10, seed=1)
    variational, sampled = (score(kind.fit(histories, setup), live)[0] for kind in (Linear, Gibbs))
    assert np.abs(variational - sampled).max() < 0.02


def fit_gibbs(histories, **options):
    return Gibbs.fit(histories, Setup(3000.0, 0.0, options={"gibbs": {"draws": 300, **options}}))


def test_a_small_scaling_makes_a_unit_follow_the_fleet_and_a_large_one_itself():
    histories, quick = simulated("high-noise", units=10), censored(simulated("high-noise", 1, 2, life=120)[0], 60)
    models = [fit_gibbs(histories, scaling=scaling) for scaling in (0.01, 1.0, 100.0)]
    medians = [model.predict(last_state(model, quick)).quantile(0.5) for model in models]
    assert medians[0] > medians[1] > medians[2]


def test_with_jeffreys_prior_a_young_unit_trusts_its_own_scatter():
    ages = np.arange(1.0, 9)
    exact = History("", ages, (60 - ages / 5)[:, None], None)
    models = [fit_gibbs(simulated("steady", units=10), jeffreys=jeffreys) for jeffreys in (False, True)]
    informed, vague = (model.predict(last_state(model, exact)) for model in models)
    assert vague.quantile(0.75) - vague.quantile(0.25) < (informed.quantile(0.75) - informed.quantile(0.25)) / 2


def test_the_sampler_says_whether_it_converged():
    assert "has converged" in fit_gibbs(simulated("steady", units=10), draws=600).describe()[-1]
    barely_flown = [censored(history, 6) for history in simulated("high-noise")]
    assert "has not converged" in fit_gibbs(barely_flown).describe()[-1]


def test_the_diagnostics_match_an_autoregression():
    chain = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(200_000, 1)), axis=0)
    assert effective_draws(chain) == pytest.approx(200_000 * (1 - 0.8) / (1 + 0.8), rel=0.1)
    assert split_r_hat(chain) < 1.01
    assert split_r_hat(chain + np.linspace(0, 5, 200_000)[:, None]) > 1.2
