"""Fleet folders and unit states that a release wrote. The samples are never rewritten.

Each folder holds a fleet, the state of one unit part-way through its life, and that unit's next reading.
"""

import json
import shutil
from pathlib import Path

import pytest

from prognostics.arrays import to_plain, unpack
from prognostics.catalogue import BUILT_IN
from prognostics.errors import InputError
from streams.core.events import RulEvent
from streams.core.storage import dump_state, load_state
from streams.files.fleets import load_fleet
from streams.offline.replay import Replay

SAMPLES = sorted(Path(__file__).parent.glob("fleets-*/*"))


def assert_keeps(opened, stored):
    """All that was stored is still there. A later release may have added to it."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_keeps(opened[key], value)
    elif isinstance(stored, list):
        for pair in zip(opened, stored, strict=True):
            assert_keeps(*pair)
    else:
        assert opened == stored or (opened != opened and stored != stored)


def test_every_model_has_a_sample():
    assert {sample.name for sample in SAMPLES} == set(BUILT_IN)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: f"{sample.parent.name}/{sample.name}")
def test_a_sample_opens_whole_and_goes_on(sample):
    fleet, stored = load_fleet(sample), (sample / "state.msgpack").read_bytes()
    prior = json.loads(json.dumps(to_plain(fleet.prior) | {"parameters": to_plain(fleet.model.prior)}))
    assert_keeps(prior, json.loads((sample / "prior.json").read_text()))
    state = load_state(stored, fleet)
    assert_keeps(to_plain(unpack(dump_state(state))), to_plain(unpack(stored)))
    assert fleet.forecast(state.now).quantile(0.5) == pytest.approx(state.median, rel=0.01)

    driver = Replay([fleet], frozen=True)
    driver.states[f"{fleet.name}/{state.unit}"] = state
    events = driver.feed((sample / "next.json").read_bytes())
    assert isinstance(events[0], RulEvent)
    assert [later.now.readings for later in driver.states.values()] == [state.now.readings + 1]


@pytest.mark.parametrize(("edit", "message"), [('"format":2', "Upgrade rulstream"), ('"format"', "is damaged")])
def test_a_prior_that_cannot_be_read_is_refused(tmp_path, edit, message):
    prior = shutil.copytree(SAMPLES[0], tmp_path / "fleet") / "prior.json"
    prior.write_text(prior.read_text().replace('"format":1', edit, 1))
    with pytest.raises(InputError, match=message):
        load_fleet(prior.parent)
