import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.signal import lfilter

from prognostics.arrays import from_plain, to_plain
from prognostics.changepoint.detector import IMPOSSIBLE, LOOKBACK, OUTLIER, Detection, Detector
from prognostics.changepoint.prior import DetectorPrior
from tests.prognostics.logs import CYCLES, MARGIN, logs_of, prepared, watch

ROWS = np.arange(len(CYCLES))
NOISE = np.random.default_rng(1).normal(size=len(CYCLES))


@cache
def fleet(units=10):
    return prepared(logs_of(np.column_stack([MARGIN, np.ones((len(CYCLES), 2))]), units), covariates=2)


def health(units=10, **settings):
    return Detector(fleet(units).health_detector, Detection(**settings))


@pytest.mark.parametrize("units", [0, 1, 10])
@pytest.mark.parametrize(("size", "kind"), [(6, "wash"), (25, "wash"), (-7, "drop")])
def test_a_step_is_one_change_on_its_date(units, size, kind):
    assert watch(health(units), CYCLES, MARGIN + NOISE + size * (ROWS >= 120))[0] == [(120, kind, 0)]


def test_a_return_to_new_is_an_overhaul_but_a_sensor_that_comes_back_is_not():
    assert watch(health(), CYCLES, 60 - 0.3 * (ROWS % 170) + NOISE)[0] == [(170, "overhaul", 0)]
    stuck = np.where((ROWS >= 20) & (ROWS < 25), 0.0, MARGIN) + NOISE
    assert [kind for _, kind, _ in watch(health(), CYCLES, stuck)[0]] == ["drop", "wash"]


def test_faster_wear_is_one_change_and_slower_wear_is_no_fault():
    [(row, kind, _)] = watch(health(), CYCLES, MARGIN + NOISE - 0.6 * np.maximum(ROWS - 100, 0))[0]
    assert kind == "slope"
    assert abs(row - 100) <= 4
    slower, _ = watch(health(), CYCLES, MARGIN + NOISE + 0.25 * np.maximum(ROWS - 100, 0))
    assert not {"slope", "drop"} & {kind for _, kind, _ in slower}


@pytest.mark.parametrize("enabled", [True, False])
@pytest.mark.parametrize("rows", [[3], [100], [100, 101], [100, 102], list(range(60, 140, 10))])
@pytest.mark.parametrize("size", [-30, 12])
def test_wild_values_are_suspect_and_change_nothing(enabled, rows, size):
    changes, screens = watch(health(enabled=enabled), CYCLES, MARGIN + NOISE + size * np.isin(ROWS, rows))
    assert changes == []
    assert np.flatnonzero(screens == OUTLIER).tolist() == rows


def test_an_impossible_value_is_never_used_even_first_or_for_long():
    rows = [0, *range(50, 120)]
    changes, screens = watch(health(), CYCLES, np.where(np.isin(ROWS, rows), 9999.0, MARGIN + NOISE))
    assert changes == []
    assert np.flatnonzero(screens).tolist() == rows
    assert set(screens[rows]) == {IMPOSSIBLE}


@pytest.mark.parametrize("departure", [-20.0 * (ROWS >= 100), -(np.clip(ROWS - 100, 0, 8) ** 2.2)])
def test_a_path_that_leaves_the_trend_is_not_locked_out(departure):
    changes, screens = watch(health(enabled=False), CYCLES[:108], (MARGIN + NOISE + departure)[:108])
    assert changes == []
    assert screens.any()
    assert np.convolve(screens, np.ones(3)).max() < 3


def test_a_noisy_unit_is_judged_by_its_own_noise():
    uneven = [logs_of(MARGIN, 1, noise, seed)[0] for seed, noise in enumerate(np.geomspace(0.4, 3, 12))]
    detector = Detector(prepared(uneven).health_detector, Detection())
    assert watch(detector, CYCLES, MARGIN + 3 * NOISE)[0] == []
    assert watch(detector, CYCLES, MARGIN + 0.4 * NOISE + 2.5 * (ROWS >= 120))[0] == [(120, "wash", 0)]


def test_channels_together_show_a_step_that_none_shows_alone():
    paths = np.outer(MARGIN / 6, [1, -1] * 7)
    detector = Detector(prepared(logs_of(paths), None, health=14).health_detector, Detection())
    values = logs_of(paths + np.outer(ROWS >= 120, [1.3, -1.3] * 7), 1, seed=5)[0].values
    alone = Detector(prepared(logs_of(paths[:, 0]), None).health_detector, Detection())
    assert watch(alone, CYCLES, values[:, 0])[0] == []
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[:, 3] = np.nan
    assert [change[:2] for change in watch(detector, CYCLES, values)[0]] == [(120, "wash")]


@pytest.mark.parametrize("thresholds", ["fleet", "thesis"])
def test_a_covariate_step_names_its_channel(thresholds):
    values = logs_of(1 + np.outer(ROWS >= 90, [0, -6]), 1, seed=3)[0].values
    detector = Detector(fleet().covariate_detector, Detection(thresholds=thresholds))
    assert watch(detector, CYCLES, values)[0] == [(90, "covariate", 1)]


def test_rulsif_sees_a_covariate_that_shakes_without_stepping():
    values = logs_of(np.ones((len(CYCLES), 2)), 1, seed=3)[0].values
    values[90:, 0] += 4.0 * (-1) ** ROWS[90:]
    [(row, kind, channel), *_] = watch(Detector(fleet().covariate_detector, Detection()), CYCLES, values)[0]
    assert (kind, channel) == ("covariate", 0)
    assert abs(row - 90) <= 2


def test_false_alarms_follow_the_stated_rate():
    logs = logs_of(MARGIN, 100, seed=9)
    for rate, least in ((3e-3, 6), (1e-5, 0)):
        detector = health(false_alarm_rate=rate)
        alarms = sum(len(watch(detector, CYCLES, log.values)[0]) for log in logs)
        assert least <= alarms <= 1.5 * rate * len(logs) * len(CYCLES) + 1


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: MARGIN + lfilter([1], [1, -0.8], rng.normal(size=200)),
        lambda rng: 60 + np.cumsum(rng.normal(-0.3, 0.5, 200)),
        lambda rng: 60 - np.cumsum(rng.gamma(0.5, 0.6, 200)),
        lambda rng: 60 - np.exp(CYCLES / rng.uniform(45, 55)),
        lambda rng: np.round(rng.normal(MARGIN / 6, 0.1)),
    ],
    ids=["correlated noise", "random walk", "wear in jumps", "curve without noise", "coarse rounding"],
)
def test_a_fleets_habits_are_not_changes(draw):
    rng = np.random.default_rng(0)
    logs = [replace(log, values=draw(rng)[:, None]) for log in logs_of(MARGIN, 40)]
    detector = Detector(prepared(logs[:20], None).health_detector, Detection())
    results = [watch(detector, CYCLES, log.values) for log in logs[20:]]
    assert sum(len(changes) for changes, _ in results) <= 2
    assert np.mean([screens for _, screens in results]) < 0.003


def test_verdicts_do_not_depend_on_units_direction_or_storage():
    def converted(log):
        return replace(log, cycles=1e6 + 3600 * log.cycles, values=5e-9 - 1e-11 * log.values)

    live = logs_of(MARGIN + 8 * (ROWS >= 120) - 15 * (ROWS == 50), 1, seed=4)[0]
    plain = watch(Detector(prepared(logs_of(MARGIN)).health_detector, Detection()), live.cycles, live.values)
    stored = json.dumps(
        to_plain(prepared(list(map(converted, logs_of(MARGIN))), 5e-9).health_detector), allow_nan=False
    )
    detector, live = Detector(from_plain(json.loads(stored), DetectorPrior), Detection()), converted(live)
    other = watch(detector, live.cycles, live.values)
    assert other[0] == plain[0] == [(120, "wash", 0)]
    assert np.array_equal(other[1], plain[1])


@given(
    st.lists(
        st.tuples(st.floats(1e-3, 1e6), st.sampled_from([np.nan, 0.0, 50.0]) | st.floats(-1e100, 1e100)),
        min_size=1,
        max_size=LOOKBACK + 10,
    ),
    st.sampled_from([0, 10]),
    st.sampled_from(["fleet", "thesis"]),
)
def test_any_readings_get_a_verdict(rows, units, thresholds):
    gaps, values = np.array(rows).T
    before = values.copy()
    _, screens = watch(health(units, thresholds=thresholds), np.cumsum(gaps), values)
    assert not screens[np.isnan(values)].any()
    assert np.array_equal(values, before, equal_nan=True)
