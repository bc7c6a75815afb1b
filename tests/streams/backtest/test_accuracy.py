"""The accuracy that the product promises, through the real commands. docs/accuracy.md has the measured figures."""

import json

import numpy as np
import pytest

from benchmarks.accuracy import censored, scored
from prognostics.selection.checks import SHARES_OF_LIFE
from prognostics.simulation.scenarios import simulate
from streams.offline.fitting import fit_fleet
from streams.offline.simulated import simulated_config
from tests.cli import rulstream
from tests.events import checked


@pytest.mark.data
@pytest.mark.parametrize("name", ["FD001", "FD002", "FD003"])
def test_turbofans_with_no_configuration(data, tmp_path, name):
    folder = data / "cmapss"
    rulstream("fit", folder / f"train_{name}.txt", "--horizon", 125, "--out", tmp_path)
    lines = rulstream("replay", folder / f"test_{name}.txt", "--fleet", tmp_path, "--frozen").stdout.splitlines()
    last = {int(event["unit"]): event["rul"]["mean"] for event in map(checked, lines) if event["type"] == "rul"}
    labels = np.minimum(np.loadtxt(folder / f"RUL_{name}.txt"), 125)
    errors = [last[unit] - label for unit, label in enumerate(labels, 1)]
    assert np.sqrt(np.mean(np.square(errors))) <= 11.0


@pytest.mark.data
def test_cracks_with_no_configuration(data):
    result = json.loads(rulstream("backtest", data / "virkler_cracks.csv", "--json").stdout)
    assert result["forecasts"] == 68 * 4
    assert result["relative_error"] <= 0.030
    assert 0.85 <= result["coverage"] <= 0.95


@pytest.mark.data
@pytest.mark.parametrize(("file", "threshold", "unfailed"), [("gaas_lasers.csv", 10, 12), ("nasa_cells.csv", 1.4, 1)])
def test_fleets_with_three_failures_beat_age_alone(data, tmp_path, file, threshold, unfailed):
    (tmp_path / "fleet.toml").write_text(f"[failure]\nthreshold = {threshold}\n")
    result = json.loads(rulstream("backtest", data / file, "--config", tmp_path / "fleet.toml", "--json").stdout)
    assert (result["failed_lives"], result["censored_lives"]) == (3, unfailed)
    assert result["crps"] < result["models"][1]["crps"]


def test_a_mostly_censored_history_gives_unbiased_forecasts():
    history, live = (simulate("steady", units=30, life=60, seed=seed) for seed in (10, 11))
    logs = censored(history.logs, seed=0)
    assert np.mean([log.censored for log in logs]) == pytest.approx(0.7, abs=0.04)
    fleet = fit_fleet(logs, history.health, simulated_config(history, "fleet"))
    (found,) = scored(fleet, live.logs, live.health, [each.failure for each in live.truth], SHARES_OF_LIFE, [np.inf])
    assert abs(found.bias) < 0.05
