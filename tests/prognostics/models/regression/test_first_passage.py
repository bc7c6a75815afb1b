import numpy as np
import pytest

from prognostics.distribution import LEVELS
from prognostics.models.regression.first_passage import first_passage
from prognostics.models.regression.prior import Failure

AT_ZERO = Failure(0.0, 0.0, True, "threshold")
HORIZON = 5000.0


def line(level, rate, level_spread, rate_spread, correlation=0.0):
    link = correlation * level_spread * rate_spread
    return np.array([[level, rate], [level_spread**2, link], [link, rate_spread**2]])


def worst_gap(quantiles, lives):
    """The largest error in probability, among the quantiles that are not cut off at the horizon."""
    return np.abs(np.searchsorted(np.sort(lives), quantiles) / len(lives) - LEVELS)[quantiles < HORIZON].max()


@pytest.mark.parametrize("level", [40.0, 3.0, 0.0, -2.0])
@pytest.mark.parametrize(("rate_spread", "gap"), [(0.02, 0.004), (0.1, 0.03)])
def test_a_line_crosses_when_sampled_survivors_do(level, rate_spread, gap):
    path = line(level, -0.2, 2.0, rate_spread, 0.6)
    levels, rates = np.random.default_rng(0).multivariate_normal(path[0], path[1:], 1_000_000).T
    lives = np.where(rates < 0, -levels / rates, np.inf)[levels > 0]
    assert worst_gap(first_passage(path, AT_ZERO, 0.0, HORIZON), lives) < gap


def test_a_student_t_line_crosses_when_sampled_survivors_do():
    path, rng = line(3.0, -0.2, 2.0, 0.01, 0.5), np.random.default_rng(0)
    draws = rng.multivariate_normal([0, 0], path[1:], 400_000) / np.sqrt(rng.chisquare(5, (400_000, 1)) / 5)
    levels, rates = (path[0] + draws).T
    assert worst_gap(first_passage(path, AT_ZERO, 0.0, HORIZON, freedom=5.0), (-levels / rates)[levels > 0]) < 0.004


@pytest.mark.parametrize("level", [40.0, 10.0, 3.0])
def test_a_wandering_line_is_close_to_the_inverse_gaussian(level):
    lives = np.random.default_rng(0).wald(level / 0.2, level**2 / 0.1, 400_000)
    assert worst_gap(first_passage(line(level, -0.2, 1e-3, 1e-5), AT_ZERO, 0.1, HORIZON), lives) < 0.02


def test_the_compiled_line_agrees_with_the_search_along_a_curve():
    rng = np.random.default_rng(1)
    for _ in range(300):
        path = line(*rng.normal([5, -0.1], [8, 0.2]), *rng.lognormal([0, -3]), rng.uniform(-1, 1))
        wander = rng.choice([0.001, 0.5])
        as_curve = np.pad(path, (0, 1))
        expected = first_passage(as_curve, AT_ZERO, wander, HORIZON)
        assert first_passage(path, AT_ZERO, wander, HORIZON) == pytest.approx(expected, rel=0.01, abs=1e-3)


def test_a_curve_crosses_at_its_first_root():
    dips_and_returns = np.vstack([[200.0, -30.0, 1.0], 1e-12 * np.eye(3)])  # (t − 10)(t − 20)
    assert first_passage(dips_and_returns, AT_ZERO, 0.0, HORIZON) == pytest.approx(10.0, rel=0.002)


@pytest.mark.parametrize("wander", [0.0, 0.01])
def test_a_unit_far_past_the_level_is_about_to_fail(wander):
    assert first_passage(line(-30.0, -0.2, 0.3, 0.03, 0.5), AT_ZERO, wander, HORIZON)[LEVELS == 0.5] < 2


def test_health_that_improves_lasts_to_the_horizon():
    assert (first_passage(line(30.0, 0.2, 1.0, 0.01), AT_ZERO, 0.0, HORIZON) == HORIZON).all()
