"""The cost of one flight, beside surpyval, densratio and a bare loop."""

import json
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr
from copy import copy
from functools import partial
from importlib.util import find_spec
from io import StringIO
from pathlib import Path

import numpy as np
from densratio import densratio
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.speed.fleets import fourteen_sensors, margin_fleet, surpyval_fit
from benchmarks.speed.timing import Ratio, cpu_seconds, in_turns
from prognostics.changepoint.rulsif import LENGTH, MIXTURE, SAMPLES, SPAN, symmetric_score
from prognostics.simulation.fleet import SimulatedFleet
from prognostics.simulation.scenarios import simulate
from streams.cli.replay import replay
from streams.core.fleet import Fleet
from streams.core.step import step
from streams.files.fleets import save_fleet
from streams.files.simulations import write_readings
from streams.offline.replay import log_messages
from streams.offline.simulated import fit_simulated
from streams.records.dates import iso_date


def measure() -> list[Ratio]:
    sensors = fit_simulated(fourteen_sensors(60, seed=0), "sensors", model="growth")
    ratios = [_replay(), _rulsif(), _sensor_check(sensors), _hazard(sensors), _due_dates()]
    if find_spec("surpyval"):
        live = simulate("steady", units=10, seed=1)
        peer_model, log = surpyval_fit(simulate("steady").logs)(), live.logs[0]
        cycles, margins = log.cycles[:50], log.values[:50, 0]
        lines, line_count = _flights(margin_fleet(), live)
        curves, curve_count = _flights(sensors, fourteen_sensors(10, seed=1))
        predict = partial(peer_model.predict_rul, cycles, margins, n_samples=1000)
        peer, linear, growth = in_turns([(predict, 400), (lines, 1), (curves, 1)])
        linear, growth = linear / line_count, growth / curve_count
        ratios += [
            Ratio("A flight of `linear`: surpyval's `predict_rul` / ours", 1e6 * peer, 1e6 * linear, "µs", at_least=15),
            Ratio("A flight of `growth`, 14 sensors: the same / ours", 1e6 * peer, 1e6 * growth, "µs", at_least=4),
        ]
    return ratios


def _flights(fleet: Fleet, live: SimulatedFleet, *, timed: bool = False) -> tuple[Callable[[], None], int]:
    """A call that takes whole lives through the whole step, and how many flights that is."""
    lives = [list(log_messages(log, live.health + live.conditions, fleet)) for log in live.logs]
    for item in (item for messages in lives if timed for message in messages for item in message.items):
        item.time = iso_date(20_000 + item.cycle / 3)

    def follow() -> None:
        for messages in lives:
            state = None
            for message in messages:
                outcome = step(state, message, fleet)
                state = outcome.state
            if outcome.rul is None:
                raise RuntimeError(f"A flight gave no forecast: {outcome.events}")

    return follow, sum(map(len, lives))


def _sensor_check(fleet: Fleet) -> Ratio:
    unchecked = copy(fleet)
    unchecked.checks = {}
    (checked, count), (bare, _) = (_flights(each, fourteen_sensors(4, seed=1)) for each in (fleet, unchecked))
    with_check, without = (1e6 * seconds / count for seconds in in_turns([(checked, 1), (bare, 1)]))
    return Ratio(
        "A flight of `growth`, 14 sensors: with the sensor check / without", with_check, without, "µs", at_most=1.15
    )


def _hazard(growth: Fleet) -> Ratio:
    hazard = fit_simulated(fourteen_sensors(60, seed=0), "sensors", model="hazard")
    (trees, count), (curves, _) = (_flights(each, fourteen_sensors(4, seed=1)) for each in (hazard, growth))
    ours, theirs = (1e6 * seconds / count for seconds in in_turns([(trees, 1), (curves, 1)]))
    return Ratio("A flight with 14 sensors: `hazard` / `growth`", ours, theirs, "µs", at_most=2)


def _due_dates() -> Ratio:
    live = simulate("steady", units=4, seed=1)
    (timed, count), (plain, _) = (_flights(margin_fleet(), live, timed=each) for each in (True, False))
    with_dates, without = (1e6 * seconds / count for seconds in in_turns([(timed, 1), (plain, 1)]))
    return Ratio("A flight of `linear`: with a `time`, and so due dates / without", with_dates, without, "µs")


def _replay() -> Ratio:
    with tempfile.TemporaryDirectory() as name, redirect_stderr(StringIO()):
        folder = Path(name)
        readings, events = folder / "readings.jsonl", folder / "events.jsonl"
        save_fleet(margin_fleet(), folder)
        write_readings(simulate("steady", units=100, seed=1), readings)
        replay([readings], [folder], events)
        works = [(lambda: replay([readings], [folder], events), 1), (_bare_loop(readings, events), 1)]
        ours, bare = in_turns(works, rounds=5)
        lines = len(readings.read_bytes().splitlines())
    return Ratio(
        "A line of `replay`, learning live: ours / a bare loop",
        1e6 * ours / lines,
        1e6 * bare / lines,
        "µs",
        at_most=4.5,
    )


def _bare_loop(readings: Path, events: Path) -> Callable[[], None]:
    """Reads each line and writes one of our events, with the standard library alone."""
    event = json.loads(events.read_bytes().splitlines()[1000])

    def loop() -> None:
        with readings.open() as lines, events.open("w") as out:
            for line in lines:
                reading = json.loads(line)
                event["unit"], event["cycle"] = reading["unit"], reading["cycle"]
                out.write(json.dumps(event, separators=(",", ":")) + "\n")

    return loop


def _rulsif() -> Ratio:
    series, width, ridge = np.random.default_rng(0).normal(size=(SPAN, 1)), 5.0, 0.1
    windows = sliding_window_view(series[:, 0], LENGTH)
    before, after = windows[:SAMPLES], windows[SAMPLES:]

    def peer() -> float:
        options = {"alpha": MIXTURE, "sigma_range": [width], "lambda_range": [ridge], "verbose": False}
        return float(
            sum(densratio(*pair, method="RuLSIF", **options).alpha_PE for pair in [(before, after), (after, before)])
        )

    if abs(peer() - symmetric_score(series, width, ridge)) > 1e-8:
        raise RuntimeError("The scores differ, so the times can't be compared.")
    theirs, ours = cpu_seconds(peer, calls=100), cpu_seconds(lambda: symmetric_score(series, width, ridge), calls=2000)
    return Ratio("A symmetric RuLSIF score: densratio / ours", 1e6 * theirs, 1e6 * ours, "µs", at_least=20)
