"""Fleet folders and unit states that a release wrote. The samples are never rewritten.

Each folder holds a fleet and the state of a unit part-way through its life. In fleets-1 there is one for each model,
with the unit's next reading. Those of stages-1 show the stages around a model, with the next messages and their events:

    engines    dates, snapshots, components, masked channels, costs, inputs, and a retired unit
    cells      a numeric attribute, a run-in, dates beside cycles, and a fault in the growth model
    disks      precursors, a log of codes, attributes in the hazard model, a splice, and every key of [columns]
    motors     the hazard model's ageing, and the new part's life by which its removal is ordered
    pumps      virtual sensors, groups, and components with channels of their own
"""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

from prognostics.arrays import to_plain, unpack
from prognostics.catalogue import BUILT_IN
from prognostics.errors import InputError
from streams.core.config import config_to_settings
from streams.core.events import RulEvent
from streams.core.storage import dump_state, load_state
from streams.files.fleets import load_fleet
from streams.offline.replay import Replay
from tests.streams.fleets import feed

HERE = Path(__file__).parent
SAMPLES, STAGES = sorted(HERE.glob("fleets-*/*")), sorted(HERE.glob("stages-*/*"))


def name_of(sample):
    return f"{sample.parent.name}/{sample.name}"


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_keeps(opened, stored, within=0.0):
    """All that was stored is still there, numbers to `within` a share. A later release may have added to it."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_keeps(opened[key], value, within)
    elif isinstance(stored, list):
        for pair in zip(opened, stored, strict=True):
            assert_keeps(*pair, within)
    elif isinstance(stored, float):
        assert opened == pytest.approx(stored, rel=within, abs=within / 1000, nan_ok=True)
    else:
        assert opened == stored


def plain_prior(fleet):
    """As the models hold it, which is all of it that they have understood."""
    parts = {name: plain_prior(own) for name, own in fleet.components.items()}
    plain = to_plain(fleet.prior) | {"parameters": to_plain(fleet.model.prior)}
    return json.loads(json.dumps(plain | ({"components": plain["components"] | parts} if parts else {})))


def resumed(sample):
    """A driver with the sample's fleet and units, all of which have opened whole."""
    fleet = load_fleet(sample)
    assert_keeps(config_to_settings(fleet.config), tomllib.loads((sample / "fleet.toml").read_text()))
    assert_keeps(plain_prior(fleet), json.loads((sample / "prior.json").read_text()))
    driver = Replay([fleet], frozen=True)
    for stored in map(Path.read_bytes, sample.glob("*.msgpack")):
        state = load_state(stored, fleet)
        assert_keeps(to_plain(unpack(dump_state(state))), to_plain(unpack(stored)))
        driver.states[f"{fleet.name}/{state.unit}"] = state
    return driver


def test_every_model_has_a_sample():
    assert {sample.name for sample in SAMPLES} == set(BUILT_IN)


@pytest.mark.parametrize("sample", SAMPLES, ids=name_of)
def test_a_sample_opens_whole_and_goes_on(sample):
    driver = resumed(sample)
    (fleet,), (state,) = driver.fleets.values(), driver.states.values()
    assert fleet.forecast(state.now).quantile(0.5) == pytest.approx(state.median, rel=0.01)
    events = driver.feed((sample / "next.json").read_bytes())
    assert isinstance(events[0], RulEvent)
    assert [later.now.readings for later in driver.states.values()] == [state.now.readings + 1]


@pytest.mark.parametrize("sample", STAGES, ids=name_of)
def test_a_sample_opens_whole_and_gives_the_events_that_it_gave(sample):
    events = feed(resumed(sample), json_lines(sample / "next.jsonl"))
    assert_keeps(events, json_lines(sample / "events.jsonl"), within=0.01)


@pytest.mark.parametrize("sample", SAMPLES + STAGES, ids=name_of)
def test_the_digests_that_kafkas_records_go_by_stay_the_same(sample):
    digests = [f"{name_of(sample)} {key} {own.fitted} {own.layout}" for key, own in load_fleet(sample).learning.items()]
    assert set(digests) <= set((HERE / "digests.txt").read_text().splitlines())


@pytest.mark.parametrize(("edit", "message"), [('"format":2', "Upgrade rulstream"), ('"format"', "is damaged")])
def test_a_prior_that_cannot_be_read_is_refused(tmp_path, edit, message):
    prior = shutil.copytree(SAMPLES[0], tmp_path / "fleet") / "prior.json"
    prior.write_text(prior.read_text().replace('"format":1', edit, 1))
    with pytest.raises(InputError, match=message):
        load_fleet(prior.parent)
