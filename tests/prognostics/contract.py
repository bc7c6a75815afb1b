"""The checks that every model must pass. A family's tests subclass `ModelContract` and give two fixtures:

`model`, fitted, and `history`, a life of at least 40 readings that the model has not seen.
"""

import json

import msgspec
import numpy as np

from prognostics.arrays import from_plain, pack, to_plain, unpack
from prognostics.catalogue import model_named
from prognostics.distribution import LEVELS


def state_after(model, history, count, seed=1):
    state = model.start(seed)
    for reading in list(history.readings())[:count]:
        state = model.update(state, reading)
    return state


def assert_sound(model, state):
    quantiles = model.predict(state).quantiles
    assert quantiles.shape == LEVELS.shape
    assert np.isfinite(quantiles).all()
    assert quantiles[0] >= 0
    assert (np.diff(quantiles) >= 0).all()
    assert model.health(state) is None or np.isfinite(model.health(state))


class ModelContract:
    def test_is_in_the_catalogue(self, model):
        assert model_named(model.name) is type(model)

    def test_forecasts_are_finite_and_ordered_from_start_to_end(self, model, history):
        for count in (0, 1, 2, 3, len(history.ages) // 2, len(history.ages)):
            assert_sound(model, state_after(model, history, count))

    def test_the_forecast_shortens_over_a_life(self, model, history):
        young, old = (state_after(model, history, count) for count in (10, len(history.ages)))
        assert model.predict(old).quantile(0.5) < model.predict(young).quantile(0.5)

    def test_a_stored_state_goes_on_as_if_never_stored(self, model, history):
        state = state_after(model, history, 20)
        restored = model.restore(unpack(pack(state)))
        reading = list(history.readings())[20]
        state, restored = model.update(state, reading), model.update(restored, reading)
        assert pack(restored) == pack(state)
        assert pack(model.predict(restored)) == pack(model.predict(state))

    def test_the_prior_survives_json(self, model, history):
        text = json.dumps(to_plain(model.prior), allow_nan=False)
        loaded = type(model)(from_plain(json.loads(text), model.prior_type), model.setup)
        assert loaded.layout == model.layout
        forecasts = [each.predict(state_after(each, history, 20)) for each in (model, loaded)]
        assert pack(forecasts[0]) == pack(forecasts[1])

    def test_no_method_changes_a_state(self, model, history):
        state = state_after(model, history, 20)
        before = pack(state)
        for method in (model.predict, model.health, model.move_level, model.speed_up, model.summarise):
            method(state)
        model.update(state, list(history.readings())[20])
        assert pack(state) == before

    def test_the_same_seed_gives_the_same_forecast(self, model, history):
        first, second = (model.predict(state_after(model, history, 20)) for _ in range(2))
        assert pack(first) == pack(second)

    def test_the_state_is_bounded(self, model, history):
        ages = np.linspace(history.ages[0], history.ages[-1], 600)
        rows = np.searchsorted(history.ages, ages)
        loads = None if history.loads is None else history.loads[rows]
        dense = msgspec.structs.replace(history, ages=ages, health=history.health[rows], loads=loads)
        sizes = [len(pack(state)) for state in model.follow(dense)]
        assert max(sizes[300:]) <= 1.1 * max(sizes[:300])

    def test_missing_health_and_a_unit_that_outlives_every_other_are_survived(self, model, history):
        last = list(history.readings())[-1]
        state = state_after(model, history, 20)
        state = model.update(state, msgspec.structs.replace(last, health=last.health * np.nan))
        assert_sound(model, state)
        assert_sound(model, model.update(state, msgspec.structs.replace(last, age=last.age * 20)))

    def test_a_moved_level_and_fast_wear_are_survived(self, model, history):
        eventful = msgspec.structs.replace(history, level_moves=(0, 15, 16), fast_from=25)
        for row, state in enumerate(model.follow(eventful)):
            if row in (0, 15, 16, 25, 39):
                assert_sound(model, state)
