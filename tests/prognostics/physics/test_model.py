import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.reproduce.creep import histories, with_coefficient
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import Setup
from prognostics.physics.battery import Battery
from prognostics.physics.creep import Creep
from prognostics.simulation.physical import battery_fleet, creep_fleet
from tests.prognostics.filtering.drift import Drift

pytestmark = pytest.mark.filterwarnings("error")

BLADES = histories(creep_fleet(units=6, seed=2))


def creep(lives=(), threshold=None, **options):
    return Creep.fit(lives, Setup(1e5, threshold, options={"creep": options}))


def new_life(model):
    return model.predict(model.start()).quantile(0.5)


def drifting(rates, length):
    rng, ages = np.random.default_rng(0), np.arange(5.0, length, 5.0)
    paths = [rate * ages + rng.normal(0, 0.3 * 5**0.5, len(ages)).cumsum() for rate in rates]
    return [History("u", ages, (path + rng.normal(0, 2, len(ages)))[:, None], None) for path in paths]


@pytest.mark.parametrize(("kind", "fleet"), [(Creep, creep_fleet), (Battery, battery_fleet)])
def test_the_defaults_give_the_lives_of_the_separately_written_simulation(kind, fleet):
    lives = [truth.failure for truth in fleet(units=600).truth]
    model = kind.fit([], Setup(1e4))
    rul = model.predict(model.start())
    np.testing.assert_allclose(
        [rul.quantile(p) for p in (0.1, 0.5, 0.9)], np.quantile(lives, [0.1, 0.5, 0.9]), rtol=0.04
    )


def test_a_threshold_overrides_the_default():
    assert (creep().failure_level, creep(threshold=0.75).failure_level) == (1.5, 0.75)
    assert new_life(creep(threshold=0.75)) == pytest.approx(new_life(creep()) / 2, rel=0.02)


def test_conditions_are_loads_in_the_order_that_the_option_names():
    def life(conditions, **options):
        model = creep(**options)
        return model.predict(model.update(model.start(), Reading(300.0, np.array([np.nan]), np.array(conditions)))).mean

    assert life([3100.0], loads=["speed"]) == life([np.nan, 3100.0]) < 0.8 * life([1100.0, 3000.0])


@pytest.mark.parametrize(("mean", "sd"), [(1.3, 0.2), (0.9, 0.03), (4.0, 0.1)])
def test_the_prior_is_learned_from_lives_that_are_all_censored(mean, sd):
    rates = np.random.default_rng(1).normal(mean, sd, 25)
    learned = Drift.fit(drifting(rates, 150), Setup(1e4, threshold=1000)).prior.learned
    assert 1 + 0.1 * learned.mean[1] == pytest.approx(rates.mean(), abs=0.03)
    assert 0.1 * learned.covariance[1, 1] ** 0.5 == pytest.approx(rates.std(), abs=0.03)
    assert learned.noise.item() == pytest.approx(2, rel=0.15)


def test_learning_mends_a_wrong_coefficient_unless_it_is_turned_off():
    inputs, truth = with_coefficient(1e-4), np.mean([blade.life for blade in BLADES])
    assert new_life(creep(BLADES, inputs=inputs)) == pytest.approx(truth, rel=0.06)
    assert new_life(creep(BLADES, inputs=inputs, learn=False)) == pytest.approx(3 * 2420, rel=0.03)


def test_a_fleet_of_steady_loads_narrows_the_future_load():
    *known, pack = histories(battery_fleet(units=7))

    def width(model):
        rul = model.predict(list(model.follow(pack))[30])
        assert rul.quantile(0.01) < pack.life - pack.ages[30] < rul.quantile(0.99)
        return rul.quantile(0.95) - rul.quantile(0.05)

    assert width(Battery.fit(known, Setup(1e4))) < width(Battery.fit([], Setup(1e4))) / 4


def test_one_short_life_with_holes_is_enough_to_fit():
    blade = replace(
        BLADES[0], ages=BLADES[0].ages[:4], health=BLADES[0].health[:4] * [[1], [np.nan], [1], [1]], life=None
    )
    assert new_life(creep([blade])) == pytest.approx(2420, rel=0.25)


def test_histories_that_end_far_from_the_threshold_are_pointed_out():
    early = [replace(blade, ages=blade.ages[:40], health=blade.health[:40], life=1200.0) for blade in BLADES[:3]]
    assert "histories end at about 0.7" in creep(early).describe()[-1]


def test_the_layout_follows_what_a_state_holds():
    layouts = [creep(**options).layout for options in ({}, {"particles": 200}, {"inputs": {"exponent": 6.0}})]
    assert len(set(layouts)) == 3
    assert creep(BLADES[:1], predictor="form").layout == layouts[0]


def test_a_learned_prior_is_refused_for_other_inputs():
    with pytest.raises(InputError, match="Fit it again"):
        Creep(creep(BLADES[:1]).prior, Setup(1e4, options={"creep": {"inputs": {"exponent": 6.0}}}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": {"exponant": 5}}, "Did you mean 'exponent'"),
        ({"inputs": {"exponent": {"kind": "normal", "mean": 6, "sd": 0}}}, "sd above 0"),
        ({"inputs": {"coefficient": 0}}, "never fails"),
        ({"threshold": -1.0}, "has already failed"),
        ({"loads": ["altitude"]}, "temperature"),
        ({"predictor": "sorm"}, "predictor"),
        ({"sensor_noise": [1, 2]}, "one number for each"),
        ({"lives": [replace(BLADES[0], health=BLADES[0].health.repeat(2, axis=1))]}, "channels.health"),
        ({"lives": [replace(BLADES[0], loads=BLADES[0].health.repeat(3, axis=1))]}, "channels.conditions"),
        ({"lives": [replace(BLADES[0], health=BLADES[0].health + 40)]}, "Check the units"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        creep(**arguments)


def test_two_sensors_and_a_failure_condition_of_ones_own():
    class TwoSensors(Drift):
        sensor_noise, threshold = (1.0, 0.01), None

        def observe(self, unit):
            return np.array([unit.level, unit.rate])

        def margin(self, unit):
            return 100 - unit.level * unit.rate

    model = TwoSensors.fit([], Setup(1000))
    cloud = model.update(model.start(), Reading(10.0, np.array([12.0, 1.2])))
    assert model.predict(cloud).quantile(0.5) == pytest.approx((100 / 1.2 - 12) / 1.2, rel=0.02)
    assert model.health(cloud) == pytest.approx(1 - 12 * 1.2 / 100, abs=0.02)
