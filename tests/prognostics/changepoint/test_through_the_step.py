"""Smaller runs of the measurements in docs/changes.md."""

import numpy as np
import pytest

from benchmarks.detection import ROUGH, gradual_faults, recoveries, replayed, visits
from prognostics.simulation.scenarios import simulate
from streams.core.config import parse_config
from streams.files.histories import read_history
from streams.offline.backtest.run import backtest
from streams.offline.fitting import fit_fleet, prepare_fleet
from streams.offline.simulated import simulated_config


def test_unreported_recoveries_are_found_soon_and_false_events_are_rare():
    result = recoveries(ROUGH, history=20, live=100)
    assert result.found >= 0.95
    assert np.median(result.delays) <= 4
    assert result.false_in_10000 <= 2


def test_a_fault_too_gradual_for_the_window_is_found_in_time_for_the_alert():
    result = gradual_faults(life=1000, live=16)
    assert len(result.delays) == result.faults > 4
    assert max(result.delays) < 80
    assert (result.false, result.unwarned) == (0, 0)


@pytest.mark.data
def test_washes_and_shop_visits_of_the_phm_engines_are_flagged(data):
    result = visits(data / "phm2025_engines.csv")
    for (right, count), share in ((result.shop_visits, 0.9), (result.washes, 0.75), (result.flags, 0.85)):
        assert right >= share * count > 0


@pytest.mark.data
@pytest.mark.parametrize("file", ["cmapss/train_FD001.txt", "virkler_cracks.csv"])
def test_smooth_wear_is_left_alone(data, file):
    config = parse_config({"model": "age"})
    table = read_history(data / file, config)
    fleet, logs = fit_fleet(table.logs[:30], table.names, config), table.logs[30:50]
    results = [replayed(fleet, log, table.names) for log in logs]
    assert sum(len(own.changes) for own in results) <= 1
    assert sum(own.withheld for own in results) <= 0.002 * sum(len(log.cycles) for log in logs)


@pytest.mark.data
def test_rest_recoveries_leave_the_cells_forecasts_better_than_age_alone(data):
    config = parse_config({"failure": {"threshold": 1.4}})
    table = read_history(data / "nasa_cells.csv", config)
    chosen, age_alone = backtest(table.logs, table.names, config).models
    assert chosen.relative_error < age_alone.relative_error


@pytest.mark.parametrize("life", [100, 1000])
def test_a_fit_knows_when_the_engine_would_find_each_fault(life):
    history = simulate("slope-change", units=16, life=life)
    config = simulated_config(history, "trent", model="age")
    fleet, (_, prepared, _) = (work(history.logs, history.health, config) for work in (fit_fleet, prepare_fleet))
    pairs = [
        (own.fast_found, event.cycle)
        for own, log in zip(prepared.histories, history.logs, strict=True)
        for event in replayed(fleet, log, history.health).changes
        if event.kind == "slope"
    ]
    assert len(pairs) > 4
    assert np.median(np.abs(np.diff(pairs))) == 0
