"""simulate, fit and replay, as a user runs them."""

import csv
import json
import os
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from tests.cli import rulstream
from tests.events import checked


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    rulstream("simulate", "steady", "--out", "history.csv", "--units", 20, cwd=folder)
    rulstream("simulate", "steady", "--out", "live.jsonl", "--units", 5, "--seed", 1, cwd=folder)
    rulstream("fit", "history.csv", "--out", "trent", cwd=folder)
    return folder


def test_fit_needs_no_settings_and_writes_them_all(folder):
    settings = tomllib.loads((folder / "trent/fleet.toml").read_text())
    assert (settings["name"], settings["columns"]) == ("trent", {"unit": "unit", "cycle": "cycle"})
    assert settings["channels"]["health"] == ["tgt_margin"]
    assert 0 < settings["alerts"][0]["within"] < settings["horizon"]


def test_replay_forecasts_the_simulated_truth(folder):
    done = rulstream("replay", "live.jsonl", "--fleet", "trent", cwd=folder)
    events = [checked(json.loads(line)) for line in done.stdout.splitlines()]
    medians = {(event["unit"], event["cycle"]): event["rul"]["p50"] for event in events if event["type"] == "rul"}
    with (folder / "live.truth.csv").open() as file:
        truth = {(row["unit"], int(row["cycle"])): float(row["rul"]) for row in csv.DictReader(file)}
    assert medians.keys() == truth.keys()
    assert np.mean([abs(medians[key] - rul) for key, rul in truth.items() if rul < 100]) < 15
    assert f"{len(truth):,} forecasts" in done.stderr


def test_standard_input_gives_the_events_of_the_file(folder):
    rulstream("replay", "live.jsonl", "--fleet", "trent", "--frozen", "--out", "events.jsonl", cwd=folder)
    piped = rulstream("replay", "-", "--fleet", folder / "trent", "--frozen", stdin=(folder / "live.jsonl").read_text())
    assert piped.stdout == (folder / "events.jsonl").read_text()
    assert {json.loads(line).get("prior_version", 1) for line in piped.stdout.splitlines()} == {1}


def test_a_fleet_with_no_history_starts_from_an_estimate(folder):
    (folder / "new").mkdir()
    settings = '[channels]\nhealth = ["tgt_margin"]\n[failure]\nthreshold = 0\n[estimate]\nlife = 400\nspread = 80\n'
    (folder / "new/fleet.toml").write_text(settings)
    first = json.loads(rulstream("replay", "live.jsonl", "--fleet", "new", cwd=folder).stdout.splitlines()[0])
    assert (first["fleet"], first["rul"]["p50"]) == ("new", pytest.approx(400, rel=0.1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit nowhere.csv --out x", "Can't read nowhere.csv"),
        ("fit history.csv --out history.csv", "not a folder"),
        ("fit history.csv --out x --model liner", "Did you mean 'linear'"),
        ("fit history.csv --out x --config history.csv", "not valid TOML"),
        ("replay live.jsonl --fleet nowhere", "nowhere holds no fleet.toml"),
        ("replay live.jsonl --fleet trent --out live.jsonl", "would be overwritten"),
        ("replay live.truth.csv --fleet trent", "none of the channels"),
        ("simulate stedy", "Did you mean 'steady'"),
    ],
)
def test_a_mistake_gets_one_line(folder, arguments, message):
    (line,) = rulstream(*arguments.split(), code=2, cwd=folder).stderr.splitlines()
    assert message in line


def test_help_loads_nothing_heavy():
    code = "import sys, streams.cli.main; print({'numpy', 'numba', 'faust', 'aiohttp', 'kafka'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_terminal_that_knows_only_ascii_gets_escapes(folder, tmp_path):
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = rulstream("fit", folder / "history.csv", "--model", "linear", "--out", tmp_path / "fleet", env=env)
    assert "\\xb1" in done.stdout
