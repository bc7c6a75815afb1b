import numpy as np
import pytest
from scipy import stats

from prognostics.reliability.first_order import form, fosm, inverse_form
from prognostics.reliability.inputs import Inputs, LogNormal, Normal

LEVELS = np.array([0.001, 0.1, 0.5, 0.99])
CORRELATED = Inputs({"a": Normal(100, 4), "b": Normal(10, 2)}, np.array([[1, 0.5], [0.5, 1]]))
EXACT = stats.norm(3 * 100 - 5 * 10, np.sqrt(12**2 + 10**2 - 2 * 0.5 * 12 * 10))


def linear(values, _):
    return 3 * values[0] - 5 * values[1]


def test_all_three_are_exact_on_a_linear_gaussian_case():
    moments = fosm(linear, CORRELATED)
    assert (moments.mean, moments.sd) == pytest.approx((EXACT.mean(), EXACT.std()), rel=1e-9)
    np.testing.assert_allclose(form(linear, CORRELATED, EXACT.ppf(LEVELS)).probabilities, LEVELS, rtol=1e-8)
    np.testing.assert_allclose(inverse_form(linear, CORRELATED, LEVELS).lives, EXACT.ppf(LEVELS), rtol=1e-9)


def test_form_is_exact_for_a_ratio_of_correlated_log_normals():
    # The ratio is log-normal, so each of its contours is a plane in the space of scores.
    inputs = Inputs({"a": LogNormal(900, 300), "b": LogNormal(10, 2)}, np.array([[1, 0.3], [0.3, 1]]))
    top, bottom = np.log1p(1 / 9), np.log1p(0.04)
    exact = stats.lognorm(np.sqrt(top + bottom - 0.6 * np.sqrt(top * bottom)), scale=90 * np.exp((bottom - top) / 2))

    def ratio(values, _):
        return values[0] / values[1]

    curve = form(ratio, inputs, exact.ppf(LEVELS))
    assert curve.converged
    np.testing.assert_allclose(curve.probabilities, LEVELS, rtol=5e-3)
    np.testing.assert_allclose(inverse_form(ratio, inputs, LEVELS).lives, exact.ppf(LEVELS), rtol=1e-4)


def test_fosm_takes_the_mean_of_a_skewed_input_and_not_its_median():
    moments = fosm(lambda values, _: 2 * values[0], Inputs({"a": LogNormal(10, 8)}))
    assert (moments.mean, moments.sd) == pytest.approx((20, 16))


def test_shares_are_each_inputs_part_of_the_variance():
    inputs = Inputs({"a": Normal(100, 4), "b": Normal(10, 2)})
    for found in (fosm(linear, inputs), inverse_form(linear, inputs, LEVELS)):
        assert found.shares == pytest.approx({"a": 144 / 244, "b": 100 / 244})


def test_the_runs_that_are_reported_are_the_runs_that_were_made():
    made = []

    def counted(values, _):
        made.append(values.shape[1])
        return values[0] / values[1]

    assert inverse_form(counted, CORRELATED, np.array([0.01])).runs.item() == sum(made)


@pytest.mark.parametrize(
    "life",
    [
        lambda values, _: np.round(values[0], -1),
        lambda values, _: np.full(values.shape[1], np.inf),
        lambda values, _: 100 + np.sin(9 * values[0]) + np.sin(7 * values[1]),
    ],
    ids=["staircase", "endless", "rippled"],
)
def test_a_search_that_fails_says_so(life):
    assert not inverse_form(life, CORRELATED, LEVELS).converged
    assert not form(life, CORRELATED, np.array([90.0])).converged
