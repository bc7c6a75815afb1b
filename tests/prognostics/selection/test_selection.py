import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.errors import InputError
from prognostics.model import Estimate, Setup
from prognostics.selection.candidates import choose_model
from prognostics.selection.curvature import accelerates
from tests.prognostics.contract import state_after
from tests.prognostics.selection.fleets import removed, wearing

SETUP = Setup(horizon=500, threshold=0.0)


def warnings(choice):
    return " ".join(note for note in choice.notes if note.startswith("Warning"))


@pytest.mark.parametrize(("curvature", "model"), [(0.0, "linear"), (4.0, "growth")])
def test_auto_chooses_the_model_of_the_wear_and_says_why(curvature, model):
    choice = choose_model(wearing(16, curvature=curvature), SETUP)
    assert choice.model.name == model
    assert choice.notes[0].startswith(f"Chose {model}: ")
    assert all(name in choice.notes[1] for name in ("linear", "growth", "age"))
    assert not warnings(choice)


def test_health_that_says_nothing_of_life_gets_a_warning():
    rng = np.random.default_rng(0)
    histories = [replace(each, health=rng.normal(size=(len(each.ages), 2))) for each in wearing(16)]
    assert "age alone" in warnings(choose_model(histories, Setup(horizon=500)))


def test_health_is_still_followed_where_all_lives_were_alike():
    choice = choose_model([replace(wearing(1, noise=0.3)[0], unit=f"u{unit}") for unit in range(6)], SETUP)
    assert choice.model.name == "linear"
    assert "no better than a forecast from age alone" in warnings(choice)


@pytest.mark.parametrize(("curvature", "model"), [(0.0, "linear"), (4.0, "growth")])
def test_with_no_failure_the_shape_of_the_paths_decides(curvature, model):
    choice = choose_model([removed(each, 0.75) for each in wearing(8, curvature=curvature)], SETUP)
    assert (choice.model.name, choice.calibration) == (model, None)
    assert "no failures" in warnings(choice)


def test_neither_noise_nor_a_wash_is_taken_for_a_bend():
    washed = [
        replace(each, health=each.health + 25.0 * (np.arange(len(each.ages)) >= 10)[:, None], level_moves=(10,))
        for each in wearing(4)
    ]
    assert not accelerates(washed)
    assert accelerates([replace(each, level_moves=()) for each in washed])
    assert not any(accelerates(wearing(1, seed=seed, noise=15.0)) for seed in range(20))


@pytest.mark.parametrize(
    ("setup", "model"),
    [
        (replace(SETUP, estimate=Estimate(life=80, start=60)), "linear"),
        (SETUP, "bootstrap-unit"),
        (Setup(horizon=500, estimate=Estimate(life=80)), "age"),
    ],
)
def test_with_no_history_it_uses_whatever_is_known(setup, model):
    choice, history = choose_model([], setup), wearing(1, seed=5)[0]
    assert choice.model.name == model
    rul = choice.model.predict(state_after(choice.model, history, 40))
    assert rul.quantile(0.001) < history.life - 40 < rul.quantile(0.999)


def test_with_nothing_known_it_says_what_is_missing():
    with pytest.raises(InputError, match=r"estimate|threshold"):
        choose_model([], Setup(horizon=500))


def test_a_named_model_is_kept_and_calibrated_where_it_is_wrong():
    choice = choose_model(wearing(16, curvature=1.5), SETUP, "bayes-conjugate")
    assert choice.model.name == "bayes-conjugate"
    # A line through wear that gathers pace promises too much.
    assert choice.calibration.periods[-1].shift < 0
    assert any("ran long" in note for note in choice.notes)


@pytest.mark.parametrize("model", ["linear", "age"])
def test_one_wash_a_life_does_not_pass_for_a_bias(model):
    histories = []
    for each in wearing(12, noise=0.5):
        rows = np.arange(len(each.ages))
        rows = np.concatenate([rows[:30], rows[10:]])  # A wash gives back 20 cycles.
        ages = np.arange(1.0, len(rows) + 1)
        histories.append(replace(each, ages=ages, health=each.health[rows], life=ages[-1], level_moves=(30,)))
    calibration = choose_model(histories, SETUP, model).calibration
    assert calibration is None or all(abs(period.shift) < 0.02 for period in calibration.periods)
