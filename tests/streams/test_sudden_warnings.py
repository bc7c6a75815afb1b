"""Signals that look like faults of measurement, from a history's columns to a live unit's alert."""

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.history import Log
from prognostics.signals.channels import Channels, choose_channels
from streams.core.config import parse_config
from streams.offline.fitting import fit_fleet, prepare_fleet
from tests.streams.fleets import of_type, run


def rare_count(rng, left, fails):
    bad = np.cumsum(rng.integers(1, 9, len(left)) * (left <= 8) * fails)
    return {"bad_sectors": bad, "temperature": rng.normal(30, 1, len(left))}


def error_code(rng, left, fails):
    errors = (rng.random(len(left)) < 0.005) | ((left <= 3) & (left > 0) & fails)
    return {"errors": errors, "volt": rng.normal(170, 5, len(left))}


def run_away(rng, left, fails):
    size = np.exp(0.3 * np.maximum(10 - left, 0) * fails)
    return {name: size * rng.lognormal(0, 0.08, len(left)) for name in ("rms", "peak", "band")}


def beside_wear(rng, left, fails):
    """Four sensors that predict each other, and a vibration that follows them until it runs away."""
    worn = np.arange(len(left)) / 8
    sensors = {f"s{number}": worn + rng.normal(0, 0.3, len(left)) for number in range(4)}
    leap = 300 * 0.6**left * fails
    return sensors | {"rms": worn + leap + rng.normal(0, 0.3, len(left))} | rare_count(rng, left, fails)


def beside_an_hour_meter(rng, left, fails):
    hours = rng.integers(30_000) + 24 * np.arange(len(left)) + (rng.random(len(left)) < 0.2)
    return rare_count(rng, left, fails) | {"hours": hours}


def fleet_of(columns, count=36, seed=0):
    """Every other unit fails."""
    rng, logs = np.random.default_rng(seed), []
    for unit in range(count):
        rows, fails = int(rng.integers(60, 120)), unit % 2 == 0
        own = columns(rng, np.arange(rows)[::-1], fails)
        logs.append(Log(f"u{unit}", np.arange(1.0, rows + 1), np.column_stack(list(own.values())), censored=not fails))
    return logs, list(own)


def test_an_hour_meter_that_is_read_early_or_late_is_no_wear():
    assert choose_channels(*fleet_of(beside_an_hour_meter), Channels())[0].health == ["bad_sectors"]


@pytest.mark.parametrize("first_seen", [0, 30_000])
def test_nor_is_a_meter_of_uneven_use(first_seen):
    def columns(rng, left, fails):
        daily = rng.uniform(4, 12) * rng.uniform(0, 2, len(left)) * (rng.random(len(left)) < 0.8)
        return rare_count(rng, left, fails) | {"meter": first_seen * rng.random() + daily.cumsum()}

    assert choose_channels(*fleet_of(columns), Channels())[0].health == ["bad_sectors"]


@pytest.mark.parametrize(("spread", "power"), [(0.1, 1), (0.5, 2)])
def test_wear_that_never_falls_is_kept_if_it_fails_at_a_level_or_gathers_pace(spread, power):
    def columns(rng, left, fails):
        worn = rng.gamma(2, size=len(left)).cumsum()
        depth = (worn / worn[-1] * (1 if fails else rng.random())) ** power * rng.lognormal(0, spread)
        return {"depth": depth, "temperature": rng.normal(30, 1, len(left))}

    assert choose_channels(*fleet_of(columns), Channels())[0].health == ["depth"]


def events_of(fleet, log, names):
    rows = zip(log.cycles.tolist(), log.values.tolist(), strict=True)
    return run(
        fleet, [{"unit": log.unit, "cycle": at, "values": dict(zip(names, own, strict=True))} for at, own in rows]
    )


@pytest.mark.parametrize(
    ("columns", "precursors"),
    [
        (rare_count, ["bad_sectors"]),
        (error_code, ["errors"]),
        (run_away, ["rms", "peak", "band"]),
        (beside_wear, ["rms", "bad_sectors"]),
    ],
)
def test_a_sudden_warning_is_kept_believed_and_raises_the_alert(columns, precursors):
    logs, names = fleet_of(columns)
    fleet = fit_fleet(logs, names, parse_config({"model": "hazard", "alerts": [{"within": 4, "probability": 0.3}]}))
    assert fleet.prior.channels.precursors == precursors
    assert not [note for note in fleet.prior.notes if note.startswith(("In the history", "Left out as faulty"))]

    failing, sound = fleet_of(columns, 2, seed=1)[0]
    assert not of_type(events_of(fleet, sound, names), "alert")
    # The last values lie far beyond any that the history has.
    failing.values[-2:, [names.index(name) for name in precursors]] *= 1000
    events = events_of(fleet, failing, names)
    (alert,) = of_type(events, "alert")
    assert (alert["rule"], alert["state"]) == ("plan-shop-visit", "firing")
    assert 0 < failing.cycles[-1] - alert["cycle"] <= 9
    assert next(iter(alert["evidence"])) in precursors
    assert not of_type(events, "change")


def test_auto_starts_from_hazard_where_nothing_wears():
    logs, names = fleet_of(run_away, 14)
    prior = fit_fleet(logs, names, parse_config({})).prior
    assert (prior.model, prior.calibration) == ("hazard", None)
    assert not any("growth" in note for note in prior.notes)


def test_precursors_change_no_forecast_of_a_model_of_wear():
    logs, names = fleet_of(beside_wear, 12)
    live, forecasts = fleet_of(beside_wear, 1, seed=1)[0][0], []
    live.values[30, 0] += 9  # A wild value.
    for channels in {}, {"health": names[:4], "covariates": []}:
        fleet = fit_fleet(logs, names, parse_config({"model": "growth", "channels": channels}))
        assert fleet.precursor_columns == ([] if channels else [4, 5])
        forecasts.append([event["rul"] for event in of_type(events_of(fleet, live, names), "rul")])
    assert forecasts[0] == forecasts[1]


def test_a_history_keeps_each_precursor_as_it_was_read():
    logs, names = fleet_of(beside_wear, 12)
    for log, life in zip(logs, prepare_fleet(logs, names, parse_config({}))[1].histories, strict=True):
        assert np.array_equal(life.precursors, log.values[:, 4:6])


def test_only_what_foretells_failure_is_a_precursor():
    def columns(rng, left, fails):
        noise = rng.normal(size=(3, len(left)))
        return {
            "margin": noise[0] - np.arange(len(left)) / 8,
            "hot": noise[1] + 3 * fails + 0.01 * rng.normal(),
            "idle": noise[2] + rng.normal(),
            "harmless": rng.random(len(left)) < 0.02,
            "stopped": (left == 0) * fails,
            "size": np.full(len(left), 1.0 + fails),
        }

    logs, names = fleet_of(columns, 80)
    channels, _ = choose_channels(logs, names, Channels())
    assert (channels.wear, channels.precursors) == (["margin"], ["hot"])
    unfailed = [replace(log, censored=True) for log in logs]
    assert choose_channels(unfailed, names, Channels())[0].precursors is msgspec.UNSET
    assert choose_channels(logs, names, Channels(precursors=[]))[0].precursors == []
    assert choose_channels(logs, names, Channels(["margin"], precursors=["idle"]))[0].health == ["margin", "idle"]
