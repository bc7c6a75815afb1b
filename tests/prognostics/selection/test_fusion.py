import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.arrays import pack, to_plain
from prognostics.distribution import NORMAL_SCORES
from prognostics.errors import InputError
from prognostics.model import Estimate, Setup
from prognostics.models.fusion import Fusion
from prognostics.selection.candidates import choose_model
from prognostics.selection.cross_validation import CrossValidation
from prognostics.selection.stacking import stack
from tests.prognostics.contract import ModelContract, state_after
from tests.prognostics.selection.fleets import lives_only, wearing


def setup_of(*members, **settings):
    return Setup(horizon=500, threshold=0.0, options={"fusion": {"members": list(members)}}, **settings)


@pytest.fixture(scope="module")
def model():
    return choose_model(wearing(8), setup_of("age", "linear", "bayes-conjugate"), "fusion").model


@pytest.fixture
def history():
    return wearing(1, seed=9)[0]


class TestFusion(ModelContract):
    pass


@pytest.fixture(scope="module")
def cv():
    return CrossValidation(lives_only(200 * np.random.default_rng(0).lognormal(0, 0.2, 80)), Setup(horizon=1e4))


def forecasts(cv, seed, spread=0.05, factor=1.0):
    miss = np.random.default_rng(seed).normal(size=(len(cv.truth), 1))
    return factor * cv.truth[:, None] * np.exp(np.reshape(spread, (-1, 1)) * (miss + NORMAL_SCORES))


def test_opposite_biases_are_weighed_so_that_they_cancel(cv):
    weights, _ = stack(cv, [forecasts(cv, 1, factor=1.3), forecasts(cv, 2, factor=0.9)])
    assert weights == pytest.approx(np.tile([0.25, 0.75], (3, 1)), abs=0.04)


def test_a_useless_member_does_no_harm(cv):
    good = forecasts(cv, 1)
    _, pooled = stack(cv, [np.full_like(good, 1e4), good])
    assert cv.scores(pooled).mean() < 1.01 * cv.scores(good).mean()


def test_each_member_leads_in_the_period_of_life_where_it_is_better(cv):
    spent = cv.age / (cv.age + cv.truth)
    weights, _ = stack(cv, [forecasts(cv, 1, 0.2 * spent), forecasts(cv, 2, 0.2 * (1 - spent))])
    assert weights[0, 0] > 0.75
    assert weights[-1, 1] > 0.75


def test_changes_reach_every_member(model, history):
    eventful = replace(history, level_moves=(15,), fast_from=25)
    *_, state = model.follow(eventful)
    assert pack(state.members) == pack([list(member.follow(eventful))[-1] for member in model.members])
    assert model.health(state) == pytest.approx(0, abs=3)


def test_members_learn_live_as_they_would_alone(model):
    states = [state_after(model, each, 40) for each in wearing(6, seed=3)]
    finished = np.zeros(len(states), dtype=bool)
    learned = model.learn(np.array([model.summarise(state) for state in states]), finished)
    linear = model.members[1]
    alone = linear.learn(np.array([linear.summarise(state.members[1]) for state in states]), finished)
    assert to_plain(learned.members[1].prior) == to_plain(alone.prior) != to_plain(linear.prior)
    assert learned.layout == model.layout


def test_with_no_history_members_count_alike(history):
    model = Fusion.fit([], setup_of("age", "linear", estimate=Estimate(life=80, start=60)))
    own = [member.predict(state_after(member, history, 30)).quantiles for member in model.members]
    assert model.predict(state_after(model, history, 30)).quantiles == pytest.approx(np.mean(own, axis=0))


@pytest.mark.parametrize("members", [(), ("linear",), ("linear", "linear"), ("linear", "auto"), ("age", "fusion")])
def test_members_must_be_different_models(members):
    with pytest.raises(InputError, match="two or more different"):
        Fusion.fit(wearing(4), setup_of(*members))
