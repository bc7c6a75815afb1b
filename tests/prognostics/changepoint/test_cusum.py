import numpy as np
import pytest
from msgspec.structs import replace
from scipy.stats import norm, t

from prognostics.changepoint import cusum as layout
from prognostics.changepoint.cusum import SlopeCusum
from prognostics.changepoint.prior import DetectorPrior, LocalLinearTrend, NullRecord
from prognostics.history import History, Reading

PRIOR = DetectorPrior([LocalLinearTrend(2.0)], wear=[-60.0])
CYCLES = np.arange(1.0, 1001)


def margins(seed, fault_at=np.inf, multiple=3.0):
    worn = 0.06 * (CYCLES + (multiple - 1) * np.maximum(CYCLES - fault_at, 0))
    return 60 - worn + np.random.default_rng(seed).normal(0, 2, len(CYCLES))


def watched(values, prior=PRIOR, cycles=CYCLES, washes=()):
    """The row at which wear was found to have quickened, or None, and the last sums."""
    cusum, sums = SlopeCusum(prior, 1e-4), None
    for row, (cycle, health) in enumerate(zip(cycles, np.reshape(values, (len(cycles), -1)), strict=True)):
        sums = cusum.update(cusum.move_level(sums) if row in washes else sums, Reading(cycle, health))
        if cusum.alarms(sums):
            return row, sums
    return None, sums


def test_the_score_is_the_t_test_of_two_least_squares_slopes():
    values = margins(0, fault_at=500) + 10 * (CYCLES > 200)
    row, sums = watched(values, washes=[200])
    split = row + 1 - int(sums[layout._RECENT + layout._COUNT])
    rows = np.arange(row + 1)
    levels = [rows < 200, (rows >= 200) & (rows < split), rows >= split]
    design = np.column_stack([*levels, CYCLES[rows], CYCLES[rows] * (rows >= split)])
    weights, (squares,), *_ = np.linalg.lstsq(design, -values[rows])
    freedom = len(rows) - design.shape[1]
    student = weights[-1] / np.sqrt(squares / freedom * np.linalg.inv(design.T @ design)[-1, -1])
    assert sums[layout._SCORE] == pytest.approx(norm.isf(t.sf(student, freedom)), rel=1e-4)


@pytest.mark.parametrize("multiple", [2.0, 3.0])
def test_faster_wear_is_found_and_dated(multiple):
    found = [watched(margins(seed, 500, multiple)) for seed in range(20)]
    assert all(500 < row < 620 for row, _ in found)
    onsets = [SlopeCusum(PRIOR, 1e-4).onset(sums, 0, CYCLES[row]) for row, sums in found]
    assert np.median(np.abs(np.subtract(onsets, 500))) < 15


@pytest.mark.parametrize("change", [0.0, 0.04 * np.maximum(CYCLES - 500, 0)], ids=["noise", "slower"])
def test_noise_and_slower_wear_are_no_fault(change):
    assert [watched(margins(seed) + change)[0] for seed in range(20)] == [None] * 20


def test_a_step_too_small_to_be_found_as_one_is_seldom_taken_for_a_fault():
    assert sum(watched(margins(seed) - 3 * (CYCLES > 500))[0] is not None for seed in range(200)) <= 10


def test_the_units_of_time_and_health_change_nothing():
    values = margins(1, fault_at=500)
    rising = DetectorPrior([LocalLinearTrend(2e-3)], wear=[0.06])
    assert watched(7 - values / 1000, rising, 1.7e9 + 3600 * CYCLES)[0] == watched(values)[0]


def test_channels_add_their_evidence_and_missing_values_are_skipped():
    both = DetectorPrior([LocalLinearTrend(2.0), LocalLinearTrend(20.0)], wear=[-60.0, 600.0])
    alone, together = [], []
    for seed in range(20):
        values = np.column_stack([margins(seed, 500), -10 * margins(seed + 100, 500)])
        values[::50] = np.nan
        alone.append(watched(values[:, 0])[0])
        together.append(watched(values, both)[0])
    assert 500 < np.mean(together) < np.mean(alone) - 5


def test_sums_along_another_axis_are_dropped():
    _, sums = watched(margins(0))
    turned, reading = SlopeCusum(replace(PRIOR, wear=[60.0]), 1e-4), Reading(1001.0, np.zeros(1))
    assert np.array_equal(turned.update(sums, reading), turned.update(None, reading))


def test_seasons_that_the_history_shows_raise_the_threshold():
    lives = [margins(seed) + 2 * np.sin(CYCLES / 40 + seed) for seed in range(40)]
    usual = SlopeCusum(PRIOR, 1e-4).usual_score([History("a", CYCLES, life[:, None], None) for life in lives[:20]])
    informed = replace(PRIOR, record=NullRecord(usual_slope_score=usual))
    false, unless_informed = ([watched(life, prior)[0] for life in lives[20:]] for prior in (informed, PRIOR))
    assert false == [None] * 20 != unless_informed
