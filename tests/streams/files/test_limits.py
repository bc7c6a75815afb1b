"""Each stated limit, and a damaged prior, gets a message. `make fuzz` times the same at full size."""

import json
import shutil
from pathlib import Path

import pytest

from prognostics.errors import InputError
from streams.files.fleets import load_fleet
from streams.files.settings import read_config
from tests.streams.files.exports import history, saved
from tests.streams.files.oversized import oversized

SAMPLE = Path(__file__).parents[2] / "formats" / "fleets-1" / "linear"


@pytest.mark.parametrize("name", oversized(1))
def test_a_limit_is_named(tmp_path, name):
    words, make = oversized(1)[name]
    files = {name: make()}
    with pytest.raises(InputError, match=words):
        read_config(saved(tmp_path, files)) if name.endswith(".toml") else history(tmp_path, files)
    (tmp_path / name).unlink()


@pytest.mark.parametrize(
    "damage",
    [
        lambda prior: json.dumps(prior)[:-99],
        lambda prior: "[" * 100_000,
        lambda prior: json.dumps(prior | {"spacing": 0}),
        lambda prior: json.dumps(prior | {"parameters": {}}),
        lambda prior: json.dumps(prior | {"health_detector": prior["health_detector"] | {"traits": [None]}}),
    ],
)
def test_a_damaged_prior_gets_a_message(tmp_path, damage):
    prior = shutil.copytree(SAMPLE, tmp_path / "fleet") / "prior.json"
    prior.write_text(damage(json.loads(prior.read_text())))
    with pytest.raises(InputError, match=r"prior\.json is damaged"):
        load_fleet(prior.parent)
