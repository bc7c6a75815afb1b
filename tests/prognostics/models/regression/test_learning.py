import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.arrays import pack
from prognostics.model import Estimate, Setup
from prognostics.models.regression.linear import Linear
from tests.prognostics.models.regression.fleets import SETUP, censored, last_state, simulated

RIGHT = Linear.fit(simulated("steady", units=100), SETUP)
YOUNG = [(censored(history, 10), history.life) for history in simulated("steady", units=300, seed=99)]


def young_error(model, group=""):
    medians = [model.predict(last_state(model, replace(young, group=group))).quantile(0.5) for young, _ in YOUNG]
    return np.mean([abs(median + 10 - life) for median, (_, life) in zip(medians, YOUNG, strict=True)])


def taught(model, histories):
    summaries = np.array([model.summarise(last_state(model, history)) for history in histories])
    learned = model.learn(summaries, np.array([history.life is not None for history in histories]))
    assert learned.layout == model.layout
    return learned


def running(seed, units=36, oldest=300):
    """A live fleet of all ages."""
    rng = np.random.default_rng(seed)
    return [censored(history, rng.integers(1, oldest)) for history in simulated("steady", units, seed)]


@pytest.mark.parametrize("life", [180.0, 420.0])
@pytest.mark.parametrize("source", ["histories", "estimate", "full estimate"])
def test_a_prior_wrong_by_two_fifths_is_overcome_by_three_dozen_units(life, source):
    estimate = {"estimate": Estimate(life), "full estimate": Estimate(life, life / 10, 60.0, 2.0)}.get(source)
    wrong = Linear.fit([] if estimate else simulated("steady", 100, life=life), replace(SETUP, estimate=estimate))
    right = young_error(RIGHT)
    assert young_error(wrong) > 1.5 * right
    assert max(young_error(taught(wrong, running(seed))) for seed in range(1, 4)) < 1.2 * right


@pytest.mark.parametrize(("units", "oldest"), [(2, 300), (36, 300), (36, 20), (1000, 4)])
def test_a_right_prior_gets_no_worse(units, oldest):
    errors = [young_error(taught(RIGHT, running(seed, units, oldest))) for seed in range(1, 4)]
    assert np.mean(errors) < 1.02 * young_error(RIGHT)


def test_a_thousand_units_with_a_reading_or_two_add_no_certainty():
    weights, before = taught(RIGHT, running(1, 1000, 3)).prior.fleet.weights, RIGHT.prior.fleet.weights
    assert weights.lives <= 2 * before.lives
    assert weights.covariance[1, 1] >= before.covariance[1, 1]


def test_nothing_to_learn_changes_nothing():
    assert RIGHT.summarise(RIGHT.start()) is None
    assert RIGHT.learn(np.empty((0, 0)), np.empty(0, dtype=bool)) is RIGHT


def test_fast_wear_and_noise_are_learned_live():
    assert taught(RIGHT, simulated("slope-change")).prior.fleet.fast_wear.multiple == pytest.approx(3, abs=0.1)
    assert taught(RIGHT, simulated("high-noise")).prior.fleet.noise.variance == pytest.approx(144, rel=0.25)


def test_finished_lives_give_a_failure_level_to_a_fleet_that_had_none():
    model = Linear.fit([censored(history, 100) for history in simulated("steady")], Setup(3000.0))
    assert taught(model, running(1)).failure_level == model.failure_level > 20
    assert taught(model, running(1) + simulated("steady", 10, seed=2)).failure_level == pytest.approx(0, abs=1)


def test_a_group_learns_from_its_own_units():
    def grouped(histories, group):
        return [replace(history, group=group) for history in histories]

    model = Linear.fit(
        grouped(simulated("steady", life=180.0), "a") + grouped(simulated("steady", life=420.0), "b"), SETUP
    )
    learned = taught(model, grouped(running(1), "a") + grouped(simulated("steady", seed=2, life=420.0), "b"))
    assert young_error(learned, "a") < 1.2 * young_error(RIGHT)
    assert learned.prior.fleet.groups["b"].mean == pytest.approx(model.prior.fleet.groups["b"].mean, rel=0.1)


@pytest.mark.parametrize(("time", "gain"), [(1.0, 1000.0), (1e9, 1.0)])
def test_one_unit_in_the_wrong_units_teaches_nothing(time, gain):
    fleet = running(1)
    rogue = replace(fleet[0], ages=time * fleet[0].ages, health=gain * fleet[0].health)
    assert pack(taught(RIGHT, [*fleet, rogue]).prior) == pack(taught(RIGHT, fleet).prior)
