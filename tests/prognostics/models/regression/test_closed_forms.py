"""BR-1 and BR-2 against the thesis's equations, written out with whole design matrices."""

import numpy as np
import pytest
from scipy import stats

from prognostics.distribution import LEVELS
from prognostics.models.regression.conjugate import BayesConjugate
from prognostics.models.regression.gaussian import BayesGaussian
from tests.prognostics.models.regression.fleets import SETUP, censored, last_state, simulated

HISTORIES = simulated("uneven-noise", units=200)
UNIT = censored(simulated("uneven-noise", units=1, seed=3)[0], 120)


def design(model, ages):
    return np.vander((ages - model.prior.basis.origin) / model.prior.basis.span, 2, increasing=True)


def failure_scores(model, mean, covariance):
    ahead = design(model, UNIT.ages[-1] + model.predict(last_state(model, UNIT)).quantiles)
    return -ahead @ mean / np.sqrt(((ahead @ covariance) * ahead).sum(axis=1))


def test_the_priors_are_the_moments_of_least_squares_fits():
    model = BayesConjugate.fit(HISTORIES, SETUP)
    fits = [np.linalg.lstsq(design(model, history.ages), history.health[:, 0]) for history in HISTORIES]
    weights = np.array([fit[0] for fit in fits])
    variances = np.array([fit[1][0] / (len(history.ages) - 2) for fit, history in zip(fits, HISTORIES, strict=True)])
    fleet, noise = (
        model.prior.fleet.weights,
        stats.invgamma(model.prior.fleet.noise.shape, scale=model.prior.fleet.noise.rate),
    )
    assert fleet.mean == pytest.approx(weights.mean(axis=0), rel=1e-4)
    assert fleet.covariance == pytest.approx(np.cov(weights.T), rel=0.02)
    assert (noise.mean(), noise.std()) == pytest.approx((variances.mean(), variances.std()), rel=0.02)


def test_known_noise_gives_a_bernstein_distribution():
    model = BayesGaussian.fit(HISTORIES, SETUP)
    prior, noise, rows = model.prior.fleet.weights, model.prior.fleet.noise.variance, design(model, UNIT.ages)
    covariance = np.linalg.inv(np.linalg.inv(prior.covariance) + rows.T @ rows / noise)
    mean = covariance @ (np.linalg.solve(prior.covariance, prior.mean) + rows.T @ UNIT.health[:, 0] / noise)
    assert stats.norm.cdf(failure_scores(model, mean, covariance)) == pytest.approx(LEVELS, abs=1e-6)


def test_unknown_noise_gives_a_student_t():
    model = BayesConjugate.fit(HISTORIES, SETUP)
    prior, noise = model.prior.fleet.weights, model.prior.fleet.noise
    rows, values = design(model, UNIT.ages), UNIT.health[:, 0]
    before = np.linalg.inv(prior.covariance / noise.variance)
    after = before + rows.T @ rows
    mean = np.linalg.solve(after, before @ prior.mean + rows.T @ values)
    shape = noise.shape + len(values) / 2
    rate = noise.rate + (prior.mean @ before @ prior.mean + values @ values - mean @ after @ mean) / 2
    scores = failure_scores(model, mean, rate / shape * np.linalg.inv(after))
    assert stats.t.cdf(scores, 2 * shape) == pytest.approx(LEVELS, abs=1e-6)
