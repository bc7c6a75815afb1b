import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from benchmarks.reproduce.creep import histories
from prognostics.filtering.particles import moments, weights_of
from prognostics.history import Reading
from prognostics.model import Setup
from prognostics.physics.battery import Battery
from prognostics.physics.creep import Creep
from prognostics.simulation.physical import battery_fleet, creep_fleet
from tests.prognostics.filtering.drift import Drift

pytestmark = pytest.mark.filterwarnings("error")

BLADE = histories(creep_fleet(units=1, seed=3))[0]
PACK = histories(battery_fleet(units=1, seed=1))[0]


def drift(**options):
    return Drift.fit([], Setup(1000, options={"drift": options}))


def belief(cloud):
    """The mean and covariance of the level and the rate."""
    level, _, rate = cloud.particles
    return moments(np.array([level, 1 + 0.1 * rate]), weights_of(cloud.log_weights))


def median_at(kind, history, row):
    model = kind.fit([], Setup(50_000))
    cut = replace(history, ages=history.ages[: row + 1], health=history.health[: row + 1])
    *_, state = model.follow(replace(cut, loads=None if cut.loads is None else cut.loads[: row + 1]))
    return model.predict(state).quantile(0.5)


def with_value(values, rows, value):
    values = values.copy()
    values[rows] = value
    return values


def test_it_matches_a_kalman_filter_through_uneven_gaps_and_missing_readings():
    rng, model = np.random.default_rng(0), drift(particles=10_000)
    cloud, age, level = model.start(), 0, 0.5
    mean, covariance = np.array([0.0, 1.0]), np.diag([1.0, 0.01])
    for row, gap in enumerate(rng.integers(1, 6, 40).tolist()):
        age, level = age + gap, level + 1.1 * gap + rng.normal(0, 0.3 * gap**0.5)
        reading = np.nan if row % 7 == 3 else level + rng.normal()
        move = np.array([[1, gap], [0, 1]])
        mean, covariance = move @ mean, move @ covariance @ move.T + np.diag([0.09 * gap, 0])
        if not np.isnan(reading):
            gain = covariance[0] / (covariance[0, 0] + 1)
            mean, covariance = mean + gain * (reading - mean[0]), covariance - np.outer(gain, covariance[0])
        cloud = model.update(cloud, Reading(age, np.array([reading])))
        found, spread = belief(cloud)
        assert (np.abs(found - mean) < 0.1 * np.sqrt(covariance.diagonal())).all()
        np.testing.assert_allclose(np.sqrt(spread.diagonal() / covariance.diagonal()), 1, atol=0.07)


def test_reading_more_often_than_the_step_does_not_calm_the_process():
    model = drift(inputs={"level": 0.0, "rate": 1.0})
    cloud = model.start()
    for age in np.arange(1, 101) / 4:
        cloud = model.update(cloud, Reading(age, np.array([np.nan])))
    assert cloud.particles[0].std() == pytest.approx(0.3 * 25**0.5, rel=0.1)


def test_survival_cuts_off_the_lives_that_have_ended():
    model = drift(particles=10_000, inputs={"level": 0.0, "gust": 0.0})
    rul = model.predict(model.update(model.start(), Reading(200.0, np.array([np.nan]))))
    # A unit alive at 200 has a rate below 1, and fails at 200 / rate.
    for level in (0.1, 0.5, 0.9):
        assert rul.quantile(level) == pytest.approx(200 / stats.norm(1, 0.1).ppf((1 - level) / 2) - 200, rel=0.08)


def test_readings_past_failure_leave_no_life():
    model = drift()
    cloud = model.start()
    for age in range(5, 250, 5):
        cloud = model.update(cloud, Reading(age, np.array([float(age)])))
    assert model.predict(cloud).quantile(0.99) == 0
    assert model.health(cloud) == pytest.approx(245, abs=2)


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e300, -5.0, 1.2])
def test_one_wild_reading_is_as_good_as_none(wild):
    spoilt, missing = (replace(BLADE, health=with_value(BLADE.health, 30, value)) for value in (wild, np.nan))
    assert median_at(Creep, spoilt, 30) == median_at(Creep, missing, 30)


def test_a_sensor_stuck_at_an_impossible_value_is_ignored():
    stuck = replace(BLADE, health=with_value(BLADE.health, slice(30, 40), 99.0))
    assert median_at(Creep, stuck, 39) == pytest.approx(BLADE.life - BLADE.ages[39], rel=0.15)


@pytest.mark.parametrize("wild", [np.nan, 0.0, 70.0, 9999.0])
def test_one_wild_load_does_not_move_the_forecast(wild):
    spoilt = replace(PACK, loads=with_value(PACK.loads, 30, wild))
    assert median_at(Battery, spoilt, 32) == pytest.approx(median_at(Battery, PACK, 32), rel=0.02)


def test_a_load_far_from_the_prior_is_believed_once_it_is_read_again():
    model = Creep.fit([], Setup(1e6))
    cloud = model.start()
    for day in range(30, 900, 30):
        cloud = model.update(cloud, Reading(day, np.array([np.nan]), np.array([1100.0, 1500.0])))
    assert cloud.loads.mean.tolist() == [1100, 1500]
    assert model.predict(cloud).quantile(0.5) > 20_000


def test_an_unmeasured_load_is_found_from_the_health():
    assert median_at(Battery, replace(PACK, loads=None), 30) == pytest.approx(PACK.life - PACK.ages[30], rel=0.05)


def test_it_recovers_from_an_unreported_jump():
    jumped = replace(BLADE, health=BLADE.health + 0.3 * (BLADE.ages >= BLADE.ages[30])[:, None])
    shortened = BLADE.life * (1 - 0.3 / 1.5)
    assert median_at(Creep, jumped, 45) == pytest.approx(shortened - BLADE.ages[45], rel=0.2)


@pytest.mark.parametrize("stretch", [0.5, 2, 5])
def test_it_recovers_when_the_rate_is_far_outside_the_prior(stretch):
    stretched = replace(BLADE, ages=BLADE.ages * stretch)
    assert median_at(Creep, stretched, 60) == pytest.approx(stretch * (BLADE.life - BLADE.ages[60]), rel=0.2)


def test_a_wash_forgets_the_level_and_keeps_the_rate():
    model = drift()
    cloud = model.start()
    for age in range(2, 100, 2):
        cloud = model.update(cloud, Reading(age, np.array([1.2 * age])))
    washed = model.update(model.move_level(cloud), Reading(100.0, np.array([20.0])))
    assert model.predict(washed).quantile(0.5) == pytest.approx(180 / 1.2, rel=0.04)


@pytest.mark.parametrize(("kind", "history"), [(Creep, BLADE), (Battery, PACK)])
def test_after_an_enormous_gap_the_level_is_taken_from_the_readings(kind, history):
    idle = replace(history, ages=history.ages + 1e14 * (history.ages >= history.ages[30]))
    assert median_at(kind, idle, 33) == pytest.approx(median_at(kind, history, 33), rel=0.08)
