import numpy as np
import pytest
from scipy import stats

from prognostics.errors import InputError
from prognostics.reliability.inputs import Gamma, Inputs, LogNormal, Normal, Uniform, mean_and_sd, square_root

PEERS = [
    (Normal(3, 2), stats.norm(3, 2)),
    (Normal(35, 5, low=30, high=50), stats.truncnorm(-1, 3, 35, 5)),
    (Normal(0, 1, high=0.5), stats.truncnorm(-np.inf, 0.5)),
    (LogNormal(np.exp(0.5), np.sqrt(np.e**2 - np.e)), stats.lognorm(1)),
    (Gamma(2, 10), stats.gamma(2, scale=10)),
    (Uniform(1, 4), stats.uniform(1, 3)),
]


@pytest.mark.parametrize(("quantity", "peer"), PEERS)
def test_quantiles_and_moments_are_scipys(quantity, peer):
    scores = np.linspace(-4, 4, 17)
    np.testing.assert_allclose(quantity.at(scores), peer.ppf(stats.norm.cdf(scores)), rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(mean_and_sd(quantity), (peer.mean(), peer.std()), rtol=1e-5)
    assert np.isfinite(quantity.at(np.array([-100.0, 100.0]))).all()


@pytest.mark.parametrize(
    "build",
    [
        lambda: Normal(0, 0),
        lambda: Normal(np.nan, 1),
        lambda: Normal(0, 1, low=2),
        lambda: LogNormal(-1, 1),
        lambda: Gamma(0, 1),
        lambda: Uniform(2, 2),
        lambda: Inputs({"a": Normal(0, 1), "b": Normal(0, 1)}, np.array([[1, 2], [2, 1]])),
        lambda: Inputs({"a": Normal(0, 1)}, np.eye(2)),
    ],
)
def test_an_impossible_distribution_is_refused(build):
    with pytest.raises(InputError):
        build()


def test_correlated_log_normals_have_the_covariance_of_the_closed_form():
    unit = LogNormal(1.0, np.sqrt(np.expm1(0.25)))
    _, covariance = Inputs({"a": unit, "b": unit}, np.array([[1, -0.6], [-0.6, 1]])).moments()
    assert covariance[0, 1] == pytest.approx(np.expm1(-0.6 * 0.25))


def test_a_singular_covariance_in_mixed_units_has_a_root():
    factors = np.array([[1e9, 0], [1e-9, 2e-9], [0, 0], [3e9, 0]])
    root = square_root(factors @ factors.T)
    np.testing.assert_allclose(root @ root.T, factors @ factors.T, rtol=1e-7)
