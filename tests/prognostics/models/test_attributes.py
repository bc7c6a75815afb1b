import json

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from msgspec.structs import replace

from prognostics.arrays import pack, to_plain
from prognostics.history import History
from prognostics.model import Setup
from prognostics.models.age import AgeAlone
from prognostics.models.attributes.fitting import fit_effects
from prognostics.models.attributes.model import Accelerated, fit_accelerated, open_model
from prognostics.models.regression.linear import Linear
from prognostics.selection.candidates import choose_model
from tests.prognostics.contract import ModelContract, state_after
from tests.prognostics.selection.fleets import lives_only

SETUP, NO_THRESHOLD = Setup(horizon=3000, threshold=0.0), Setup(horizon=1e5)


def heated(count, seed=0, stop=np.inf):
    """Margins that last about 240, 120 and 60 at three temperatures. Their colour says nothing."""
    rng, histories = np.random.default_rng(seed), []
    for unit in range(count):
        celsius = (20.0, 40.0, 60.0)[unit % 3]
        life = 480 * 2 ** (-celsius / 20) * rng.lognormal(0, 0.1)
        ages = np.arange(1.0, min(life, stop), 2.0)
        health = rng.normal(60 * (1 - ages / life), 1.0)[:, None]
        attributes = {"celsius": celsius, "colour": str(rng.choice(["red", "blue"]))}
        histories.append(History(f"u{unit}", ages, health, life if life < stop else None, attributes=attributes))
    return histories


def described(histories, **columns):
    rows = zip(histories, *columns.values(), strict=True)
    return [replace(history, attributes=dict(zip(columns, values, strict=True))) for history, *values in rows]


@pytest.fixture(scope="module")
def model():
    return fit_accelerated(Linear, heated(18), SETUP)


@pytest.fixture
def history():
    return heated(1, seed=9)[0]


class TestAccelerated(ModelContract):
    def test_is_in_the_catalogue(self, model):
        """It goes by the name of the model within."""
        opened = open_model("linear", json.loads(json.dumps(to_plain(model.prior))), SETUP)
        assert (type(opened), opened.name) == (Accelerated, "linear")


def test_an_effect_agrees_with_lifelines_on_truncated_and_censored_lives():
    rng = np.random.default_rng(0)
    load, entries = rng.choice([0.0, 1.0], 900), rng.uniform(1, 150, 900)
    lives = 200 * np.exp(-0.7 * load) * rng.weibull(2.0, 900)
    load, entries, lives = (own[lives > entries] for own in (load, entries, lives))
    histories = described(lives_only(lives, entries + 80, readings=1), load=load.tolist())
    histories = [replace(history, entry=entry) for history, entry in zip(histories, entries.tolist(), strict=True)]
    table = pd.DataFrame({"end": np.minimum(lives, entries + 80), "failed": lives <= entries + 80, "load": load})
    peer = WeibullAFTFitter().fit(table.assign(entry=entries), "end", "failed", entry_col="entry")
    (effect,) = fit_effects(histories, NO_THRESHOLD).each
    assert effect.shift(1.0) - effect.shift(0.0) == pytest.approx(peer.params_["lambda_", "load"], abs=0.05)


def test_attributes_that_say_nothing_are_seldom_kept():
    kept = 0
    for rng in map(np.random.default_rng, range(12)):
        noise = {
            "a": rng.normal(size=30).tolist(),
            "b": rng.choice(list("pqrs"), 30).tolist(),
            "id": map(str, range(30)),
        }
        kept += bool(fit_effects(described(lives_only(100 * rng.weibull(3, 30), readings=1), **noise), NO_THRESHOLD))
    assert kept <= 2


def test_a_rare_label_is_pooled_more_than_a_common_one():
    rng, sites = np.random.default_rng(1), ["rare"] * 2 + ["common"] * 40 + list("abcd") * 15
    shifts = {"rare": 0.5, "common": 0.5, "a": 0.0, "b": -0.2, "c": 0.1, "d": -0.3}
    spread = np.concatenate([np.tile([0.6, 1.15], 21), rng.weibull(3, 60)])
    histories = described(lives_only(100 * np.exp([shifts[site] for site in sites]) * spread, readings=1), site=sites)
    (effect,) = fit_effects(histories, NO_THRESHOLD).each
    assert effect.shift("d") < effect.shift("rare") < effect.shift("common") - 0.05
    assert effect.shift("unheard of") is None


def test_a_stress_that_saw_no_failure_gets_its_effect_from_its_paths():
    (effect,) = fit_effects(heated(18, stop=150), SETUP).each
    assert np.exp(effect.shift(20.0) - effect.shift(60.0)) == pytest.approx(4, rel=0.15)


def test_a_unit_of_which_too_little_is_known_is_forecast_as_any(model, history):
    plain = Linear.fit(heated(18), SETUP)
    for attributes in {}, {"celsius": "warm"}:
        unknown = replace(history, attributes=attributes)
        rul = model.predict(state_after(model, unknown, 3))
        assert rul.quantiles == pytest.approx(plain.predict(state_after(plain, unknown, 3)).quantiles)
        assert "celsius" in rul.note


def test_live_units_teach_the_prior_that_follows_them(model):
    states = [state_after(model, each, 25) for each in heated(6, seed=3)]
    learned = model.learn(np.array([model.summarise(state) for state in states]), np.zeros(6, bool))
    assert learned.layout == model.layout
    assert pack(learned.prior.scaled) != pack(model.prior.scaled)
    assert pack(learned.prior.unscaled) == pack(model.prior.unscaled)


@pytest.mark.parametrize("name", ["linear", "growth", "age"])
def test_each_model_keeps_what_helps_and_says_so(name):
    choice = choose_model(heated(12), SETUP, name)
    assert (choice.model.name, choice.attributes) == (name, ["celsius"])
    assert choice.model.describe()[0].startswith("Life is shorter with more celsius.")
    assert choice.notes[-1].endswith("held-out units: colour.")
    first = [choice.model.predict(state_after(choice.model, each, 1)).quantile(0.5) for each in heated(3, seed=9)]
    assert first == pytest.approx([240, 120, 60], rel=0.15)


def test_a_group_counts_as_an_attribute():
    histories = [replace(each, group=f"site {each.attributes['celsius']:g}", attributes={}) for each in heated(12)]
    model = fit_accelerated(AgeAlone, histories, SETUP)
    assert model.predict(state_after(model, histories[2], 1)).quantile(0.5) == pytest.approx(60, rel=0.15)


def test_a_model_that_cannot_use_them_says_so():
    notes = choose_model([replace(each, group="north") for each in heated(3)], SETUP, "bootstrap-unit").notes
    assert notes == [
        "Warning: bootstrap-unit can't use the group, celsius, colour. Name linear, growth or auto for that."
    ]
