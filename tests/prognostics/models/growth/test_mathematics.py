"""The compiled loops against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.linalg import block_diag
from scipy.special import gammaln

from prognostics.models.growth import quadrature
from prognostics.models.growth.bins import AGE, BINS, LEVEL, WEIGHT
from prognostics.models.growth.learning import _log_likelihoods
from prognostics.models.growth.life_grid import log_density, stretched, tabulate
from prognostics.models.growth.likelihood import log_likelihoods
from prognostics.models.growth.prior import Directions
from prognostics.models.growth.state import Recorder, local_trend
from tests.prognostics.models.growth.fleets import worn


@pytest.mark.parametrize("curvature", [-2.0, 0.5, 4.0])
def test_the_likelihood_is_that_of_a_dense_multivariate_t(curvature):
    rng = np.random.default_rng(0)
    ages, weights, levels = np.sort(rng.uniform(1, 90, 7)), rng.uniform(1, 5, 7), rng.normal(size=(7, 2))
    lives, variances, freedom = np.array([95.0, 130.0, 400.0]), rng.uniform(0.1, 2, (2, 4)), 6.0
    terms, slopes, root = rng.normal(size=(2, 2, 4)), rng.normal(size=(2, 2, 4)), rng.normal(size=(2, 8, 8))
    covariances, longer = root @ root.transpose(0, 2, 1) + np.eye(8), rng.normal(size=(2, 3))

    bins = np.column_stack([ages, weights, np.zeros(7), levels])
    tables = tabulate(bins, lives, np.zeros(2), 0.0, (100.0, curvature, 0.0), (0.0, 0.0))
    inverses = np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]
    found = log_likelihoods(*tables, variances, (longer, terms, slopes, *inverses), 6.0)
    found += gammaln(10) - gammaln(3) - 7 * np.log(6 * np.pi) - np.log(np.outer(variances[:, 0], 1 / weights)).sum() / 2

    for (mode, index), value in np.ndenumerate(found):
        spent = ages / lives[index]
        share, middle = worn(spent, curvature), spent + worn(spent, curvature) - 1
        bend = 8 * (worn(spent, curvature + 1e-5) - worn(spent, curvature - 1e-5)) / 2e-5
        design = np.kron(np.eye(2), np.column_stack([1 - share, share, bend, (1 - middle**2) * middle]))
        blocks = []
        for reading, run, with_age, with_wear in variances:
            clock = with_age * spent + with_wear * worn(spent, 2 * curvature)
            bridge = np.minimum.outer(clock, clock) - np.outer(clock, clock) / (with_age + with_wear)
            blocks.append(bridge + np.diag(reading / weights + run))
        mean = design @ (terms[mode] + slopes[mode] * longer[mode, index]).ravel()
        law = stats.multivariate_t(mean, design @ covariances[mode] @ design.T + block_diag(*blocks), freedom)
        assert value == pytest.approx(law.logpdf(levels.T.ravel()), abs=1e-5)


def test_the_density_of_life_is_a_mixture_of_students_t():
    lives, laws = np.array([50.0, 200.0, 900.0]), np.array([[0.3, 5.0, 0.2, 4.0], [0.7, 5.6, 0.4, 12.0]])
    likelihoods = np.array([[-1.0, 0.0, -3.0], [2.0, -2.0, 0.5]])
    densities = [share * stats.t(freedom, centre, spread).pdf(np.log(lives)) for share, centre, spread, freedom in laws]
    expected = np.log(np.sqrt(np.pi) * np.sum(densities * np.exp(0.5 * likelihoods), axis=0))
    ruls = lives - 40  # The logarithm of life grows by rul / life with that of the RUL.
    found = log_density(np.log(ruls), lives, lives, laws, likelihoods, 0.5)
    assert found == pytest.approx(expected + np.log(ruls / lives))


@pytest.mark.parametrize(("curvature", "further"), [(3.0, 0.4), (0.0, -0.3), (-1.0, 0.2)])
def test_a_stretched_life_ends_where_the_path_has_worn_that_much_further(curvature, further):
    expected = optimize.brentq(lambda spent: worn(spent, curvature) - 1 - further, 0.0, 9.0)
    assert stretched(1.0, curvature, 0.0, further) == pytest.approx((expected, expected * curvature))


@pytest.mark.parametrize("scale", [1.0, 0.1, 0.01])
def test_quadrature_finds_the_quantiles_of_broad_and_narrow_peaks(scale):
    law, points, levels = stats.t(8, 0.37, scale), np.linspace(-9.0, 9.0, 16), np.array([0.05, 0.5, 0.95])
    density, coarsest = law.logpdf(points), 1.0
    while coarsest > 0.3:
        more = quadrature.more_points(points, density, 16)
        points, density, coarsest = quadrature.merged(points, density, more, law.logpdf(more))
    assert quadrature.quantiles(points, density, levels) == pytest.approx(law.ppf(levels), abs=0.05 * scale)


def bins_of(ages, health, covariance, move=None):
    count = health.shape[1]
    same = np.eye(count)
    directions = Directions(np.arange(float(count)), np.zeros(count), same, same, np.linalg.inv(covariance))
    recorder = Recorder(directions, 100.0, 20.0, 0.5)
    state = recorder.add(recorder.start(), ages[:move], health[:move])
    return (recorder.add(recorder.settle(state, moving=True), ages[move:], health[move:]) if move else state).bins


def test_bins_hold_the_means_of_consecutive_readings():
    ages, health = np.arange(1.0, 501), np.random.default_rng(0).normal(size=(500, 2))
    bins = bins_of(ages, health, np.eye(2))
    parts = np.split(np.column_stack([ages, health]), np.cumsum(bins[:-1, WEIGHT]).astype(int))
    assert len(parts) == BINS
    assert bins[:, [AGE, LEVEL, LEVEL + 1]] == pytest.approx(np.array([part.mean(axis=0) for part in parts]))


def test_missing_channels_take_their_conditional_mean():
    covariance = np.array([[2.0, 0.8, 0.5], [0.8, 1.0, 0.3], [0.5, 0.3, 1.5]])
    bins = bins_of(np.ones(1), np.array([[np.nan, 2.0, np.nan]]), covariance)
    assert bins[0, LEVEL:] == pytest.approx(2.0 * covariance[1])


@pytest.mark.parametrize("move", [None, 6, 14])
def test_the_filtered_level_and_move_are_gaussian_process_means(move):
    ages = np.arange(5.0, 80, 5)
    health = np.random.default_rng(0).normal(ages / 5)
    trend = local_trend(bins_of(ages, health[:, None], np.eye(1), move), 90.0, 100.0, 20.0, 0.5)
    times = (np.append(ages, 90.0) - ages[0]) / 100
    low, high = np.minimum.outer(times, times), np.maximum.outer(times, times)
    kernel = 100 * 20**2 + 100 + 20**2 * low * high + 10**2 * low**2 * (3 * high - low) / 6
    step = np.arange(len(times)) >= (move or np.inf)
    kernel += (20**2 + 100) * np.outer(step, step)
    for mean, variance, links, prior in [
        (trend.level, trend.level_variance, kernel[-1, :-1], kernel[-1, -1]),
        (trend.move, trend.move_variance, (20**2 + 100) * step[:-1], 20**2 + 100),
    ]:
        gain = np.linalg.solve(kernel[:-1, :-1] + np.eye(len(ages)), links)
        assert (mean.item(), variance) == pytest.approx((gain @ health, prior - gain @ links))


def test_a_running_summary_has_the_likelihood_that_integration_gives():
    def integrand(log_life):
        return np.exp(0.7 * (log_life - 5.2) - 9 * (log_life - 5.2) ** 2 / 2) * stats.norm(5.4, 0.3).pdf(log_life)

    found = _log_likelihoods(np.array([[5.1, 5.2, 0.7, 9.0]]), np.array([False]), 5.4, 0.3)
    assert np.exp(found.item()) == pytest.approx(integrate.quad(integrand, 5.1, 9.0)[0])
