import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

from prognostics.errors import InputError
from prognostics.simulation.scenarios import simulate
from streams import api
from streams.files.simulations import write_readings


def test_the_example_finds_the_pumps_300_hours(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "from_python.py"))
    median, low, high = map(int, re.search(r"Hours left: (\d+) \((\d+) to (\d+)\)", capsys.readouterr().out).groups())
    assert low <= 300 <= high
    assert median == pytest.approx(300, rel=0.1)


def test_a_frame_a_file_and_a_saved_fleet_give_the_same_events(tmp_path):
    path = tmp_path / "history.csv"
    write_readings(simulate("steady", units=6), path)
    frame = pd.read_csv(path)
    api.save_fleet(api.fit(path, name="trent", model="linear"), tmp_path / "trent")
    from_file = list(api.replay(path, api.load_fleet(tmp_path / "trent")))
    assert len(from_file) > len(frame)
    assert list(api.replay(frame, api.fit(frame, name="trent", model="linear"))) == from_file


def test_a_physics_model_finds_its_load_among_the_columns(tmp_path):
    write_readings(simulate("battery", units=2), tmp_path / "cells.csv")
    channels = api.fit(tmp_path / "cells.csv", model="battery", options={"battery": {"learn": False}}).config.channels
    assert (channels.health, channels.conditions) == (["voltage"], ["current"])


@pytest.mark.parametrize(
    ("table", "message"), [({"unit": [1], "cycle": [1, 2]}, "differ in length"), ([[1, 2, 3]], "named columns")]
)
def test_what_is_no_table_is_named(table, message):
    with pytest.raises(InputError, match=message):
        api.fit(table)


def test_a_lone_channel_of_whole_numbers_is_health():
    cycles = list(range(1, 101)) * 3
    history = {"unit": sorted("abc" * 100), "cycle": cycles, "defects": [cycle // 20 for cycle in cycles]}
    assert api.fit(history, model="linear").config.channels.health == ["defects"]
