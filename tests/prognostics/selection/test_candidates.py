"""Models that another package installs, as `auto` meets them."""

import sys

import numpy as np
import pytest

from prognostics.catalogue import candidates
from prognostics.model import Setup
from prognostics.selection.candidates import choose_model
from streams import api
from tests.prognostics.selection.fleets import wearing

PACKAGE = """
import msgspec
import numpy as np

from prognostics.distribution import NORMAL_SCORES, RulDistribution
from prognostics.model import Calibrated, Candidate, Model


class Line(msgspec.Struct, frozen=True):
    slope: float
    intercept: float


class Seen(msgspec.Struct, frozen=True):
    age: float = 0.0
    total: float = 0.0
    count: int = 0


class Plain(Model):
    # Life is a line in the square of the mean reading. Its intervals are far too narrow.
    name, prior_type, state_type = "plain", Line, Seen

    @classmethod
    def fit(cls, histories, setup):
        squares = [np.nanmean(history.health) ** 2 for history in histories]
        return cls(Line(*np.polyfit(squares, [history.life for history in histories], 1).tolist()), setup)

    def start(self, seed=0):
        return Seen()

    def update(self, state, reading):
        return Seen(reading.age, state.total + float(np.nansum(reading.health)), state.count + 1)

    def predict(self, state):
        life = self.prior.intercept + self.prior.slope * (state.total / max(state.count, 1)) ** 2
        return RulDistribution(np.maximum(life - state.age + 0.01 * NORMAL_SCORES, 0.0))

    def health(self, state):
        return None


class Checked(Plain, Calibrated):
    name = "checked"


class Imbalance(Plain, Candidate):
    name = "imbalance"


class Misnamed(Imbalance):
    pass


class Loaded(Imbalance):
    name, takes_loads = "loaded", True
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(*names):
        (tmp_path / "rotors.py").write_text(PACKAGE)
        info = tmp_path / "rotors-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: rotors\nVersion: 1.0\n")
        lines = [f"{name} = rotors:{name.title()}" for name in names]
        (info / "entry_points.txt").write_text("\n".join(["[rulstream.models]", *lines]))
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    sys.modules.pop("rotors", None)


def rotors(count, seed):
    """Each keeps the imbalance that it was built with, and fails the sooner the larger that is, on either side."""
    rng = np.random.default_rng(seed)
    imbalances = rng.uniform(-3, 3, count)
    lives = np.round(110 - 8 * imbalances**2 + rng.normal(0, 2, count)).astype(int)
    table = {
        "unit": np.repeat([f"r{unit}" for unit in range(count)], lives),
        "cycle": np.concatenate([np.arange(1, life + 1) for life in lives]),
        "imbalance": np.repeat(imbalances, lives) + rng.normal(0, 0.05, lives.sum()),
    }
    return table, {f"r{unit}": life for unit, life in enumerate(lives)}


def test_an_installed_candidate_wins_on_its_own_fleet_and_is_calibrated(install, tmp_path):
    install("imbalance")
    fleet = api.fit(rotors(24, seed=0)[0], channels={"health": ["imbalance"]})
    assert fleet.prior.model == "imbalance"
    assert any(note.startswith("Chose imbalance: it beat linear and growth") for note in fleet.prior.notes)

    api.save_fleet(fleet, tmp_path / "fleet")
    readings, lives = rotors(30, seed=1)
    events = [event for event in api.replay(readings, api.load_fleet(tmp_path / "fleet")) if event["type"] == "rul"]
    truth = np.array([lives[event["unit"]] - event["cycle"] for event in events])
    low, median, high = np.array([[event["rul"][key] for key in ("p05", "p50", "p95")] for event in events]).T
    assert np.abs(median - truth).mean() < 3
    assert np.mean((low <= truth) & (truth <= high)) > 0.7


def test_an_installed_candidate_that_does_worse_is_scored_and_not_chosen(install):
    install("imbalance")
    choice = choose_model(wearing(8), Setup(horizon=500, threshold=0.0))
    assert choice.model.name == "linear"
    assert "imbalance" in choice.notes[1]


def test_a_named_model_is_calibrated_only_if_it_asks(install):
    install("plain", "checked")
    assert candidates() == (["linear", "growth", "hazard"], [])
    assert choose_model(wearing(16), Setup(horizon=500), "plain").calibration is None
    assert choose_model(wearing(16), Setup(horizon=500), "checked").calibration is not None


@pytest.mark.parametrize(("name", "why"), [("misnamed", "named 'imbalance'"), ("loaded", "loads"), ("gone", "Gone")])
def test_a_candidate_that_cannot_compete_is_left_out_with_a_warning(install, name, why):
    install(name)
    choice = choose_model([], Setup(horizon=500, threshold=0.0))
    assert choice.notes[-1].startswith(f"Warning: auto left out the model {name}: ")
    assert why in choice.notes[-1]
