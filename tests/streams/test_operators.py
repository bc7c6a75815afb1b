"""An operator's files give their true lives, and forecasts that know nothing of later events."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import machines
from prognostics.simulation.scenarios import simulate
from streams import api
from streams.core.config import FleetConfig
from streams.files.histories import read_history
from streams.files.logbooks.entries import LogFiles
from streams.files.simulations import write_logs, write_readings
from streams.offline.backtest.run import backtest
from streams.offline.components import component_names
from streams.offline.fitting import prepare_fleet
from streams.offline.machines import prepare_machine


def table_of(paths, **columns):
    """A unit for each path (cycles, channels). Each further column is a function of the unit and its cycles."""
    rng, frames = np.random.default_rng(0), []
    for unit, path in enumerate(paths):
        cycles = np.arange(1, len(path) + 1)
        frame = pd.DataFrame(rng.normal(path, 0.4)).add_prefix("sensor_")
        frames.append(
            frame.assign(unit=f"u{unit}", cycle=cycles, **{key: own(unit, cycles) for key, own in columns.items()})
        )
    return pd.concat(frames)


def lives_of(readings, **logs):
    """By component, each life's length, or None where it is censored."""
    table = read_history(readings, FleetConfig(), LogFiles.of(**logs))
    if component_names(table.logs, FleetConfig()):
        parts = {
            key: own.prepared for key, own in prepare_machine(table.logs, table.names, FleetConfig()).parts.items()
        }
    else:
        parts = {"": prepare_fleet(table.logs, table.names, FleetConfig())[1]}
    return {
        name: [life.life for life in prepared.histories] + [life for *_, life in prepared.unseen]
        for name, prepared in parts.items()
    }


def test_another_modules_restorations_end_no_life():
    ages = [np.arange(life) for life in range(270, 335, 8)]
    paths = [np.column_stack([12 * age / len(age), 9 * age / len(age), age % 100 / 5]) for age in ages]
    assert lives_of(table_of(paths)) == {"": [len(age) for age in ages]}


def test_units_that_are_marked_as_not_failed_get_no_failure():
    paths = [0.3 * (np.arange(90 + unit) % (80 if unit > 5 else 200)) for unit in range(9)]
    (lives,) = lives_of(table_of(paths, failed=lambda unit, _: int(unit <= 5))).values()
    assert list(filter(None, lives)) == list(range(90, 96))


def test_a_flag_marks_each_of_a_units_failures():
    readings = table_of([np.arange(100) % 40] * 5, failed=lambda _, cycles: cycles % 40 == 0)
    assert lives_of(readings) == {"": [40, 40, None] * 5}


def test_telemetry_by_date_has_the_lives_of_its_log():
    days = pd.date_range("2025-01-01", periods=100)
    readings = table_of([np.arange(100) % 40] * 5, date=lambda *_: days).drop(columns="cycle")
    failures = readings[readings.date.isin(days[[39, 79]])][["date", "unit"]].assign(component="pump")
    assert lives_of(readings, failures=failures) == {"pump": [39, 40, None] * 5}


def test_a_flights_snapshots_are_one_reading():
    flights = table_of([np.arange(life) / 2 for life in range(50, 55)])
    readings = pd.concat([flights.assign(Snapshot=at, sensor_0=flights.sensor_0 - 60 * at) for at in (1, 2, 3)])
    assert lives_of(readings) == {"": list(range(50, 55))}


def test_simulated_engines_clearly_beat_age_alone_despite_their_dead_sensors(tmp_path):
    simulated, paths = simulate("engines", units=8, life=80), [tmp_path / f"{name}.csv" for name in "rfm"]
    write_readings(simulated, paths[0])
    write_logs(simulated, *paths[1:])
    assert any(truth.changes for truth in simulated.truth)
    result = api.backtest(paths[0], failures=paths[1], maintenance=paths[2], model="linear", folds=2)
    for own in result["components"].values():
        model, age = own["models"]
        assert model["relative_error"] < 0.7 * age["relative_error"]  # As asked of a real turbine.


@pytest.mark.parametrize("clocks", [["cycle"], ["date"], ["cycle", "date"]], ids="+".join)
def test_cutting_the_logs_changes_no_earlier_event(tmp_path, clocks):
    simulated, paths = simulate("engines", units=5, life=40), [tmp_path / f"{name}.csv" for name in "rfm"]
    write_readings(simulated, paths[0])
    write_logs(simulated, *paths[1:])
    tables = [pd.read_csv(path) for path in paths]
    tables = [own.assign(date=pd.Timestamp("2025-01-01") + pd.to_timedelta(own.cycle, "D")) for own in tables]
    readings = tables[0].drop(columns=list({"cycle", "date"} - set(clocks)))

    def logs(until):
        cut = [own[own.cycle <= until].drop(columns="cycle" if "date" in clocks else "date") for own in tables[1:]]
        return dict(zip(["failures", "maintenance"], cut, strict=True))

    fleet = api.fit(readings, model="linear", **logs(np.inf))
    live = readings[(tables[0].cycle < 64) & (readings.unit < "ESN-1004")]

    def events(until):
        known = {name: own[own.unit < "ESN-1004"] for name, own in logs(until).items()}
        return list(api.replay(live, fleet, **known))

    whole = events(62)
    for until in (0, min(truth.failure for truth in simulated.truth[:3])):
        cut, day = events(until), f"{pd.Timestamp('2025-01-01') + pd.Timedelta(days=until + 1):%F}"
        earlier = sum(event["time"] < day if "date" in clocks else event["cycle"] <= until for event in whole)
        shared = next(at for at, (one, other) in enumerate(zip(whole, cut, strict=False)) if one != other)
        assert shared >= earlier
    assert "dead_letter" not in {event["type"] for event in whole}


@pytest.mark.data
def test_the_phm_engines_have_the_lives_of_their_logs(data):
    folder = data / "phm2025"
    lives = lives_of(folder / "readings.csv", failures=folder / "shop_visits.csv", maintenance=folder / "washes.csv")
    for module, visits in pd.read_csv(folder / "shop_visits.csv").groupby("component"):
        logged = [np.diff(own.Cycles_Since_New, prepend=0) for _, own in visits.groupby("ESN")]
        assert list(filter(None, lives[module])) == np.concatenate(logged).tolist()
        assert lives[module].count(None) == 2


@pytest.mark.data
@pytest.mark.usefixtures("data")
def test_each_phm_engine_is_forecast_from_the_other():
    table = machines.engines()
    result = backtest(table.logs, table.names, FleetConfig(), folds=2)
    for module, most in (("hpt", 0.7), ("hpc", 1.25)):
        model, age = result.components[module].models
        assert model.relative_error <= most * age.relative_error
    visits, found, false = np.sum(
        list(machines.attributed(table, machines.fitted_on_the_other(table)).values()), axis=0
    )
    assert found >= 0.8 * (visits + false)


@pytest.mark.data
def test_raw_snapshots_are_read_as_they_are(data):
    (log,) = read_history(data / "phm2025/raw_snapshots.csv", FleetConfig()).logs
    assert log.snapshots == tuple("12345678") * 151


@pytest.mark.data
def test_the_azure_machines_have_four_components_and_each_failure_once(data):
    failures, maintenance, units = (data / f"azure/{name}.csv" for name in ("failures", "maint", "machines"))
    lives = lives_of(data / "azure/daily_errors.csv", failures=failures, maintenance=maintenance, units=units)
    logged = pd.read_csv(failures).failure.value_counts().to_dict()
    assert {name: len(own) - own.count(None) for name, own in lives.items()} == logged
    assert len(logged) == 4
