import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from prognostics.arrays import to_plain
from prognostics.changepoint.detector import Detection
from prognostics.errors import InputError
from prognostics.history import Log, Visit
from prognostics.model import Estimate
from prognostics.signals.channels import Channels
from prognostics.simulation.scenarios import simulate
from streams.offline.preparation import prepare
from tests.prognostics.logs import CYCLES, MARGIN, logs_of, prepared

LONG = np.arange(1.0, 451)
OVERHAULED = 60 - 0.3 * (LONG % 180) + 8 * (LONG % 180 >= 70)
"""Overhauls at cycles 180 and 360, and a wash at age 70."""


def test_unlabelled_logs_are_cut_at_overhauls_and_marked_at_washes():
    result = prepared(logs_of(OVERHAULED, 3, cycles=LONG))
    assert result.starts == [0.0, 180.0, 360.0] * 3
    assert [(life.ages[0], life.ages[-1]) for life in result.histories] == [(1, 179), (0, 179), (0, 90)] * 3
    assert {life.ages[row] for life in result.histories for row in life.level_moves} == {70.0}
    assert {life.life for life in result.histories} == {None}


def test_without_a_threshold_an_overhaul_is_a_failure_only_of_a_worn_unit():
    logs = logs_of(OVERHAULED, 3, cycles=LONG, censored=True)
    early = logs_of(60 - 0.3 * (CYCLES % 101), 1, seed=1, maintenance=(Visit(101.0, "overhaul"),))
    lives = [life.life for life in prepared(logs + early, None).histories]
    assert lives == [179.0, 179.0, None] * 3 + [None, 99.0]


def test_a_report_near_a_recovery_is_the_same_event():
    reports = (Visit(73.0, "wash"), Visit(130.0, "wash"), Visit(179.5, "overhaul"))
    first, second, _ = prepared(logs_of(OVERHAULED, 1, cycles=LONG, maintenance=reports)).histories
    assert first.ages[list(first.level_moves)].tolist() == [70.0, 130.0]
    assert second.ages[0] == 0.5


def test_with_detection_off_only_reports_cut_and_wild_values_still_go():
    logs = logs_of(OVERHAULED + 20 * (LONG == 30), 2, cycles=LONG, maintenance=(Visit(360.0, "overhaul"),))
    result = prepared(logs, detection=Detection(enabled=False))
    assert result.starts == [0.0, 360.0] * 2
    assert not any(life.level_moves for life in result.histories)
    assert np.flatnonzero(np.isnan(result.histories[0].health)).tolist() == [29]


def test_a_life_that_ends_in_one_of_the_fleets_usual_jumps_failed_there():
    rng, logs = np.random.default_rng(0), []
    for unit in range(12):
        path = 60 - 0.1 * CYCLES - np.cumsum((rng.random(len(CYCLES)) < 0.05) * rng.uniform(6, 9, len(CYCLES)))
        rows = int(np.argmax(path <= 9)) + 1
        path[rows] = -2.0
        logs.append(Log(f"E{unit}", CYCLES[: rows + 1], rng.normal(path[: rows + 1], 0.7)[:, None]))
    assert [life.life for life in prepared(logs).histories] == pytest.approx([log.cycles[-1] for log in logs], abs=2)


def test_drops_are_told_from_washes():
    (life,) = prepared(logs_of(MARGIN + 12 * (CYCLES >= 50) - 12 * (CYCLES >= 120), 1)).histories
    assert (life.ages[life.washes].tolist(), life.ages[list(life.drops)].tolist()) == ([50.0], [120.0])


def test_records_that_begin_late_get_a_cure_that_works():
    late = logs_of(MARGIN, 3, cycles=CYCLES + 5000)
    assert any("begin late" in note for note in prepared(late).notes)
    cured = prepared([replace(log, maintenance=(Visit(5001.0, "overhaul"),)) for log in late])
    assert not any("begin late" in note for note in cured.notes)
    assert [life.life for life in cured.histories] == pytest.approx([199] * 3, abs=2)


@pytest.mark.parametrize(("way", "direction"), [(1, "down"), (-1, "up")])
def test_noise_does_not_date_a_failure_early(way, direction):
    result = prepared(logs_of(way * MARGIN, 30, noise=3.0), way * 15.0)
    assert result.direction == direction
    assert np.mean([life.life for life in result.histories]) == pytest.approx(150, abs=1)
    assert all(life.life - 1 <= life.ages[-1] <= life.life for life in result.histories)


def test_logs_that_stop_at_the_first_reading_past_the_threshold_have_failed():
    logs = logs_of(MARGIN, 30, noise=3.0)
    ends = [np.argmax(log.values <= 15) + 1 for log in logs]
    logs = [replace(log, cycles=log.cycles[:end], values=log.values[:end]) for log, end in zip(logs, ends, strict=True)]
    lives = [life.life for life in prepared(logs, 15.0).histories if life.life]
    assert len(lives) >= 29
    assert np.mean(ends) < 145
    assert np.mean(lives) == pytest.approx(150, abs=2)


def test_a_stuck_sensor_is_neither_a_failure_nor_a_change():
    stuck = logs_of(np.where(abs(CYCLES - 55) < 5, -999.0, MARGIN), 2, seed=1)
    for life in prepared(stuck + logs_of(MARGIN), 15.0).histories[:2]:
        assert (life.level_moves, np.isnan(life.health).sum()) == ((), 9)
        assert life.life == pytest.approx(150, abs=2)


@pytest.mark.parametrize("scenario", ["slope-change", "covariate-step", "mixed"])
def test_the_changes_of_simulated_fleets_are_marked(scenario):
    fleet = simulate(scenario, units=20)
    result = prepared(fleet.logs, covariates=len(fleet.covariates))
    for life, truth in zip(result.histories, fleet.truth, strict=True):
        faults = [cycle for cycle, kind in truth.changes if kind in ("slope", "covariate")]
        moves = [cycle for cycle, kind in truth.changes if kind in ("maintenance", "drop")]
        assert life.ages[list(life.level_moves)] == pytest.approx(moves, abs=2)
        assert ([] if life.fast_from is None else [life.ages[life.fast_from]]) == pytest.approx(faults, abs=6)
        assert life.life == pytest.approx(truth.failure, rel=0.03)


def test_curved_lives_are_corrected_and_left_whole():
    fleet = simulate("curved", units=20)
    result = prepared(fleet.logs, None, health=6, conditions=2)
    assert len(result.correction.centres) == 3
    assert [life.life for life in result.histories] == [truth.failure for truth in fleet.truth]
    assert not any(life.level_moves or life.fast_from or np.isnan(life.health).any() for life in result.histories)


def test_a_model_that_takes_loads_gets_its_readings_as_they_are():
    load = 5.0 * (CYCLES // 20 % 2)
    logs = logs_of(np.column_stack([MARGIN - 2 * load, load]), 3)
    result = prepared(logs, None, conditions=1, takes_loads=True)
    assert (result.correction, result.health_detector) == (None, None)
    for life, log in zip(result.histories, logs, strict=True):
        assert np.array_equal(np.hstack([life.health, life.loads]), log.values)
        assert life.level_moves == ()


def test_with_no_logs_the_estimate_gives_the_direction():
    result = prepared([], 10.0, covariates=2, estimate=Estimate(100.0, start=0.0))
    assert (result.direction, result.histories, len(result.covariate_detector.trends)) == ("up", [], 2)


@pytest.mark.parametrize(
    ("logs", "settings", "cure"),
    [(logs_of(MARGIN * np.nan), {}, "channels.health"), (logs_of(MARGIN), {"direction": "up"}, "failure.direction")],
)
def test_a_history_of_no_use_is_refused(logs, settings, cure):
    with pytest.raises(InputError, match=cure):
        prepared(logs, **settings)


CELLS = st.sampled_from([np.nan, 0.0, 1.0]) | st.floats(-1e6, 1e6, width=32)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    st.lists(st.lists(st.tuples(CELLS, CELLS, CELLS), min_size=1, max_size=30), min_size=1, max_size=3), st.booleans()
)
def test_any_logs_give_sound_lives_or_a_clear_refusal(units, threshold):
    logs = [Log(str(unit), CYCLES[: len(rows)], np.array(rows)) for unit, rows in enumerate(units)]
    try:
        result = prepared(logs, 0.5 if threshold else None, conditions=1, covariates=1)
    except InputError:
        return
    json.dumps(to_plain([result.correction, result.health_detector, result.covariate_detector]), allow_nan=False)
    for life in result.histories:
        assert 0 < life.ages[-1] <= (life.life or np.inf)
        assert all(0 < row < len(life.ages) for row in life.level_moves)


@pytest.mark.parametrize(("threshold", "warned"), [(100.0, True), (-100.0, False)])
def test_a_threshold_that_health_moves_away_from_is_warned_of(threshold, warned):
    notes = prepared(logs_of(MARGIN, 3), threshold).notes
    assert any("moves away" in note for note in notes) == warned


def test_of_several_sensors_one_that_often_spikes_keeps_its_spikes():
    logs = [replace(log, values=log.values[:, :1] + [0.0, 0.0]) for log in logs_of(MARGIN, 6)]
    for log, other in zip(logs, logs_of(MARGIN, 6, seed=1), strict=True):
        log.values[:, 1] = other.values[:, 0]
    logs[0].values[15::20, 0] += 20
    logs[0].values[100, 0] = 1e9
    logs[1].values[50, 0] += 20
    settings = {"direction": None, "detection": Detection(), "estimate": None, "takes_loads": False}
    often, once, *_ = prepare(logs, Channels(["a", "b"], [], []), threshold=None, **settings).histories
    assert [np.flatnonzero(np.isnan(life.health[:, 0])).tolist() for life in (often, once)] == [[100], [50]]
