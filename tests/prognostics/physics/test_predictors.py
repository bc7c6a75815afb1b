import numpy as np
import pytest
from scipy import stats

from prognostics.arrays import pack
from prognostics.model import Setup
from prognostics.physics.battery import Battery
from prognostics.physics.creep import Creep
from tests.prognostics.filtering.drift import Drift

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = (0.01, 0.25, 0.5, 0.9, 0.99)
PREDICTORS = ["monte-carlo", "fosm", "form", "inverse-form"]


def forecast(kind, predictor, horizon=10_000, **options):
    model = kind.fit([], Setup(horizon, options={kind.name: {"predictor": predictor, "particles": 20_000, **options}}))
    return model.predict(model.start())


def points(rul):
    return [rul.quantile(level) for level in LEVELS]


@pytest.mark.parametrize("predictor", PREDICTORS)
def test_each_gives_the_normal_life_of_an_uncertain_level(predictor):
    rul = forecast(Drift, predictor, inputs={"level": {"kind": "normal", "mean": 100, "sd": 10}, "rate": 2, "gust": 0})
    np.testing.assert_allclose(points(rul), stats.norm(50, 5).ppf(LEVELS), rtol=0.006)
    assert rul.note is None
    assert rul.shares == pytest.approx({"level": 1, "process noise": 0}, abs=1e-6)


@pytest.mark.parametrize("predictor", ["monte-carlo", "form", "inverse-form"])
def test_process_noise_gives_the_first_passage_time_of_a_random_walk(predictor):
    rul = forecast(Drift, predictor, inputs={"level": 0, "rate": 1})
    shape = 200**2 / 0.3**2
    np.testing.assert_allclose(points(rul), stats.invgauss(200 / shape, scale=shape).ppf(LEVELS), rtol=0.002)


@pytest.mark.parametrize("kind", [Creep, Battery])
def test_first_order_methods_agree_with_monte_carlo_on_curved_physics(kind):
    sampled = forecast(kind, "monte-carlo")
    for predictor in ("form", "inverse-form"):
        rul = forecast(kind, predictor)
        assert rul.note is None
        np.testing.assert_allclose(points(rul), points(sampled), rtol=0.015)
        assert rul.shares == pytest.approx(sampled.shares, abs=0.03)
        assert pack(rul) == pack(forecast(kind, predictor))


@pytest.mark.parametrize("predictor", PREDICTORS)
def test_shares_are_those_of_the_variance_at_the_threshold(predictor):
    rul = forecast(Drift, predictor, inputs={"rate": {"kind": "normal", "mean": 1, "sd": 0.02}})
    parts = {"level": 1.0, "rate": (200 * 0.02) ** 2, "process noise": 200 * 0.3**2}
    assert rul.shares == pytest.approx({name: part / 35 for name, part in parts.items()}, abs=0.02)


@pytest.mark.parametrize("predictor", ["form", "inverse-form"])
def test_a_search_that_fails_falls_back_to_monte_carlo_and_says_so(predictor):
    # One unit in twenty never fails, so there is no design point for the upper quantiles.
    options = {"inputs": {"rate": {"kind": "normal", "mean": 1, "sd": 0.6}}, "particles": 500, "horizon": 500}
    rul = forecast(Drift, predictor, **options)
    assert rul.note == f"{predictor} did not converge, so this is by monte-carlo"
    assert rul.quantiles.tolist() == forecast(Drift, "monte-carlo", **options).quantiles.tolist()


@pytest.mark.parametrize("predictor", PREDICTORS)
def test_physics_with_nothing_uncertain_has_one_life(predictor):
    rul = forecast(Drift, predictor, inputs={"level": 0, "rate": 3, "gust": 0}, particles=50)
    np.testing.assert_allclose(rul.quantiles, 200 / 3)


def test_a_life_of_a_million_steps_is_forecast_in_longer_ones():
    rul = forecast(Drift, "monte-carlo", 1e9, inputs={"level": 0, "rate": 2e-4, "gust": 0}, particles=50)
    assert rul.quantile(0.5) == pytest.approx(1e6)
