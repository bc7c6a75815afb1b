import numpy as np
import pytest
from scipy.stats import norm

from prognostics.distribution import NORMAL_SCORES
from prognostics.selection.scores import alpha_lambda_accuracy, coverage, crps, phm08_score, prognostic_horizon, rmse


def test_crps_matches_the_closed_form_for_a_normal():
    z = np.array([-5.0, -1.0, 0.0, 0.4, 2.5])
    exact = 7 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert crps(np.tile(100 + 7 * NORMAL_SCORES, (5, 1)), 100 + 7 * z) == pytest.approx(exact, rel=0.005)


def test_crps_of_a_sure_forecast_is_its_absolute_error():
    assert crps(np.full((2, len(NORMAL_SCORES)), 10.0), np.array([4.0, 13.0])) == pytest.approx([6, 3])


@pytest.mark.parametrize("probability", [0.5, 0.9])
def test_a_true_forecast_covers_as_stated(probability):
    truth = norm.ppf((np.arange(1000) + 0.5) / 1000)
    assert coverage(np.tile(NORMAL_SCORES, (1000, 1)), truth, probability) == pytest.approx(probability)


def test_a_truth_at_the_cap_lies_in_an_interval_that_ends_there():
    assert coverage(np.minimum(124 + NORMAL_SCORES, 125)[None], np.array([125.0])) == 1


def test_point_errors():
    predicted, truth = np.array([103.0, 6.0]), np.array([100.0, 10.0])
    assert rmse(predicted, truth) == pytest.approx(np.sqrt(12.5))
    assert phm08_score(predicted, truth) == pytest.approx(np.exp(0.3) + np.exp(4 / 13) - 2)
    assert alpha_lambda_accuracy(predicted, truth) == 0.5
    assert phm08_score(np.array([1e6]), np.array([0.0])) == np.inf


def test_the_prognostic_horizon_is_whole_if_never_wrong_and_nothing_if_wrong_at_the_end():
    left = np.array([30.0, 20.0, 10.0])
    assert prognostic_horizon(np.array([1.0, -1.0, 1.0]), left, band=2) == 30
    assert prognostic_horizon(np.array([1.0, -1.0, 3.0]), left, band=2) == 0
