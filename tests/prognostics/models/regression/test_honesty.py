"""Intervals that hold on wandering paths, small fleets and censored lives."""

import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.history import History
from prognostics.models.regression.linear import Linear
from prognostics.models.regression.process_noise import stretch_moments
from tests.prognostics.models.regression.fleets import SETUP, censored, last_state, score, simulated, wandering


@pytest.mark.parametrize("scenario", ["steady", "uneven-noise", "high-noise", "heavy-tails"])
def test_intervals_hold_on_straight_lines_and_no_wander_is_found(scenario):
    models = [Linear.fit(simulated(scenario, seed=seed), SETUP) for seed in range(5)]
    held = [score(model, simulated(scenario, seed=10 + seed))[1] for seed, model in enumerate(models)]
    assert 0.85 <= np.mean(held) <= 0.95
    assert not any(model.prior.process_noise for model in models)


@pytest.mark.parametrize("step", [1, 10])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_wander_is_measured_and_mends_the_intervals(step, noise):
    histories, live = wandering(150, 0, noise=noise, step=step), wandering(150, 1, noise=noise, step=step)
    model = Linear.fit(histories, SETUP)
    assert model.prior.process_noise * model.prior.fleet.noise.variance == pytest.approx(0.1, rel=0.25)
    assert 0.85 <= score(model, live)[1] <= 0.95
    assert score(Linear.fit(histories, replace(SETUP, options={"linear": {"wander": False}})), live)[1] < 0.7


def test_a_smooth_path_sampled_ten_times_as_densely_gives_the_same_forecast():
    def weaving(seed, step):
        rng, ages = np.random.default_rng(seed), np.arange(0.0, 240.1, step)
        weaves = rng.normal(0, 1.5, (30, 4)) @ np.sin(np.outer([1, 2, 3, 4], ages) / 80)
        return [History("", ages, (60 - rng.normal(0.2, 0.03) * ages + weave)[:, None], None) for weave in weaves]

    forecasts = []
    for step in (0.4, 4.0):
        model = Linear.fit(weaving(0, step), SETUP)
        forecasts.append(model.predict(last_state(model, weaving(1, step)[0])).quantiles[6:-6])
    assert forecasts[0] == pytest.approx(forecasts[1], rel=0.05)


@pytest.mark.parametrize("units", [1, 2, 3, 6])
def test_a_small_fleet_admits_its_doubt_about_young_units(units):
    models = [Linear.fit(simulated("steady", units, seed), SETUP) for seed in range(60)]
    held = [score(model, simulated("steady", 5, 100 + seed), shares=(0.02,))[1] for seed, model in enumerate(models)]
    assert 0.87 <= np.mean(held) <= 0.99


@pytest.mark.parametrize("threshold", [0.0, None])
def test_censoring_seven_lives_in_ten_leaves_the_median_unbiased(threshold):
    rng = np.random.default_rng(0)
    removals = [(history, rng.integers(30, 370)) for history in simulated("steady", units=100)]
    histories = [history if removal >= history.life else censored(history, removal) for history, removal in removals]
    assert np.mean([history.life is None for history in histories]) >= 0.7
    errors, _ = score(Linear.fit(histories, replace(SETUP, threshold=threshold)), simulated("steady", 100, seed=1))
    assert abs(errors.mean()) < 0.02


def test_the_compiled_moments_agree_with_matrices():
    rng = np.random.default_rng(0)
    ages, values = np.cumsum(rng.uniform(0.1, 3, 25)), rng.normal(size=25)
    between = np.zeros((23, 25))
    for row in range(23):
        before, after = np.diff(ages[row : row + 3])
        between[row, row : row + 3] = -after, before + after, -before
    between /= np.linalg.norm(between, axis=1, keepdims=True)
    bends = np.linalg.qr(np.vander(ages, 4, increasing=True))[0][:, 2:].T
    walk = np.minimum.outer(ages, ages)
    expected = [[((rows @ values) ** 2).sum(), len(rows), np.trace(rows @ walk @ rows.T)] for rows in (between, bends)]
    assert stretch_moments(np.array([0.0, 25.0]), ages, values, 1)[0] == pytest.approx(np.array(expected))
