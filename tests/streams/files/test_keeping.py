"""Nothing is lost: not by a refit, and not by an output."""

import shutil
import tomllib
from pathlib import Path

import pytest

from prognostics.errors import InputError
from streams import api
from streams.cli.fit import fit
from streams.cli.inspect import inspect
from streams.cli.replay import replay
from streams.cli.simulate import simulate
from streams.files.refitting import users_settings
from tests.streams.files.exports import HEADER, ROWS, as_csv, saved

RULES = """
# Agreed with the planners.
[[alerts]]
name = "order-parts"
within = 12  # The supplier's lead time.
"""


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    longer = [[unit, 3 * cycle, *rest] for unit, cycle, *rest in ROWS]
    saved(folder, {"hist.csv": as_csv(HEADER, ROWS), "longer.csv": as_csv(["ESN", *HEADER[1:]], longer)})
    fit(folder / "fleet", [folder / "hist.csv"], model="linear")
    return folder


@pytest.fixture
def folder(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path / "user"))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("way", ["command", "python"])
def test_a_refit_keeps_rules_settings_comments_and_the_former_fleet(way):
    path = Path("fleet/fleet.toml")
    path.write_text(path.read_text().replace("window = 64", "window = 32  # Uploads are quick.") + RULES)
    before, former = contents(), api.load_fleet("fleet")
    if way == "command":
        fit(Path("fleet"), [Path("longer.csv")])
    else:
        api.save_fleet(api.fit("longer.csv", model="linear"), "fleet")
    text, now = path.read_text(), api.load_fleet("fleet")
    assert all(line in text for line in [*RULES.splitlines(), "window = 32  # Uploads are quick."])
    assert (now.config.alerts, now.prior.model) == (former.config.alerts, "linear")
    assert (now.config.columns.unit, now.horizon) == ("ESN", pytest.approx(3 * former.horizon, rel=0.1))
    assert all(
        Path("fleet/former/1", name).read_bytes() == before[Path("fleet", name)]
        for name in ("prior.json", "fleet.toml")
    )
    assert users_settings(Path("fleet")).keys() == {"model", "window", "alerts"}


def test_the_edits_in_a_folder_of_the_first_release_are_told_from_its_defaults():
    settings = users_settings(Path(__file__).parents[2] / "formats" / "fleets-1" / "linear")
    assert (settings["window"], settings["failure"]) == (16, {"threshold": 0})
    assert settings.keys().isdisjoint(["horizon", "max_gap", "alerts", "seed"])


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("out", ["hist.csv", "link.csv", "longer.csv", "fleet/prior.json", "fleet/fleet.toml"])
@pytest.mark.parametrize("command", ["replay", "simulate"])
def test_no_output_overwrites_an_input_a_fleet_or_a_history(command, out):
    Path("link.csv").symlink_to("hist.csv")
    before = contents()
    with pytest.raises(InputError, match="would be overwritten"):
        replay([Path("hist.csv")], [Path("fleet")], Path(out)) if command == "replay" else simulate("steady", Path(out))
    assert contents() == before


@pytest.mark.usefixtures("folder")
def test_simulate_writes_over_its_own_files_until_they_are_edited():
    for seed, name in enumerate(["own.csv", "own.jsonl", "own.csv"]):
        simulate("steady", Path(name), units=2, seed=seed)
    Path("own.csv").write_text(Path("own.csv").read_text().replace("1", "2", 1))
    with pytest.raises(InputError, match="would be overwritten"):
        simulate("steady", Path("own.csv"))


@pytest.mark.usefixtures("folder")
def test_an_output_replaces_the_old_file_only_on_success():
    replay([Path("hist.csv")], [Path("fleet")], Path("events.jsonl"), frozen=True)
    Path("hours.csv").write_text(Path("hist.csv").read_text().replace("cycle", "hours"))
    before = contents()
    with pytest.raises(InputError, match="hours"):
        replay([Path("hours.csv")], [Path("fleet")], Path("events.jsonl"))
    assert contents() == before
    replay([Path("longer.csv")], [Path("fleet")], Path("events.jsonl"), frozen=True)
    assert contents().keys() == before.keys()
    assert contents() != before


@pytest.mark.usefixtures("folder")
def test_inspect_shows_the_reading_and_settings_that_give_the_same(capsys):
    rows = [[*row, "Failed" if row[1] == 29 and row[0] == "E5" else "Running", "n/a?"] for row in ROWS]
    Path("export.csv").write_text(as_csv([*HEADER, "status", "remark"], rows) + "Total,1,2,3,,\n")
    inspect([Path("export.csv")])
    shown, settings = capsys.readouterr().out.split("--config:\n")
    for fact in ("6 in 'unit'", "cycles in 'cycle'", "5 are censored", "margin (", "text: remark", "line 238"):
        assert fact in shown
    assert tomllib.loads(settings)["channels"]["health"] == ["margin"]
    Path("own.toml").write_text(settings)
    inspect([Path("export.csv")], Path("own.toml"))
    assert capsys.readouterr().out.splitlines()[:8] == shown.splitlines()[:8]


@pytest.mark.usefixtures("folder")
def test_a_refit_on_another_clock_warns_that_kept_settings_count_the_old_one(capsys):
    Path("hours.csv").write_text(Path("hist.csv").read_text().replace("cycle", "hours"))
    fit(Path("fleet"), [Path("hours.csv")])
    assert "clock seems to count something else" in capsys.readouterr().out
