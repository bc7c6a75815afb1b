"""The compiled sweep against conditional Gaussians worked out with full matrices."""

import numpy as np
import pytest

from prognostics.signals.sensors.parity import baseline_of, isolation_scores

RNG = np.random.default_rng(0)
LOADINGS = RNG.normal(size=(6, 2))
COVARIANCE = 20 * LOADINGS @ LOADINGS.T + np.diag(RNG.uniform(0.2, 0.5, 6))
PRECISION = np.linalg.inv(COVARIANCE)


def conditional(channel, given, values):
    weights = np.linalg.solve(COVARIANCE[np.ix_(given, given)], COVARIANCE[given, channel])
    return weights @ values[given], np.sqrt(COVARIANCE[channel, channel] - weights @ COVARIANCE[given, channel])


@pytest.mark.parametrize("masked", [[], [2], [0, 5]])
def test_a_score_is_the_residual_from_the_sound_channels(masked):
    values, baseline = RNG.normal(size=(3, 6)), RNG.normal(size=6)
    sound = values.copy()
    sound[1:, masked] = np.nan
    scores = isolation_scores(values, sound, baseline, PRECISION, COVARIANCE.diagonal().copy())
    for row, channel in np.ndindex(scores.shape):
        given = [other for other in range(6) if other != channel and not np.isnan(sound[row, other])]
        mean, deviation = conditional(channel, given, values[row] - baseline)
        assert scores[row, channel] == pytest.approx((values[row, channel] - baseline[channel] - mean) / deviation)


def test_a_channel_that_no_other_predicts_has_no_score():
    covariance = COVARIANCE.copy()
    covariance[0, 1:] = covariance[1:, 0] = 0.0
    values = RNG.normal(size=(1, 6))
    scores = isolation_scores(values, values, np.zeros(6), np.linalg.inv(covariance), covariance.diagonal().copy())
    assert np.isnan(scores[0]).tolist() == [True] + [False] * 5


def test_a_baseline_fills_its_gaps_from_the_other_channels():
    whole = RNG.multivariate_normal(np.zeros(6), COVARIANCE, 32)
    gappy = whole.copy()
    gappy[whole[:, 0] > np.median(whole[:, 0]) + 1, 0] = np.nan
    errors = [abs(mean[0] - whole[:, 0].mean()) for mean in (baseline_of(gappy, PRECISION), np.nanmean(gappy, axis=0))]
    assert errors[0] < errors[1] * 0.7
