import numpy as np
import pytest
from scipy import stats

from prognostics.filtering.crossings import brackets_of, record_crossings
from prognostics.filtering.simulator import _BANK, _offsets
from prognostics.model import Setup
from prognostics.parallel import in_parallel
from prognostics.physics.creep import Creep


def test_crossings_are_where_the_joined_margins_first_reach_zero():
    rng = np.random.default_rng(0)
    paths, times = 1 + rng.normal(-0.1, 0.3, (13, 200)).cumsum(axis=0), np.sort(rng.uniform(0, 50, 13))
    paths[0], running, lives = np.abs(paths[0]), rng.permutation(300)[:200], np.full(300, np.inf)
    alive = record_crossings(paths[0], brackets_of(paths[1:]), times, running, lives)
    assert alive.tolist() == np.flatnonzero((paths > 0).all(axis=0)).tolist()
    assert 20 < len(alive) < 180
    fine = np.linspace(times[0], times[-1], 100_001)
    for path, life in zip(paths.T, lives[running], strict=True):
        assert life == pytest.approx(fine[np.interp(fine, times, path) <= 0].min(initial=np.inf), abs=1e-3)


def test_a_failed_margin_is_extended_into_the_past_and_one_that_is_no_number_fails():
    lives = np.full(2, np.inf)
    brackets = brackets_of(np.array([[-3.0, 1.0], [-5.0, np.nan]]))
    assert not len(record_crossings(np.array([-1.0, 2.0]), brackets, np.array([0.0, 4.0, 8.0]), np.arange(2), lives))
    assert lives.tolist() == [-2.0, 8.0]


def test_a_steps_noise_depends_on_its_number_and_is_spread_over_the_bank():
    offsets = _offsets(7, 0, 5000)
    assert _offsets(7, 1200, 50).tolist() == offsets[1200:1250].tolist()
    assert stats.kstest(offsets / _BANK, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(offsets, _offsets(8, 0, 5000))[0, 1]) < 0.05


def test_a_large_cloud_has_the_same_lives_on_one_core_as_on_all():
    simulator = Creep.fit([], Setup(1e4)).simulator
    values = simulator.values(np.zeros((2, 9000)), {0: np.linspace(1.4, 1.0, 9000)})
    lives = simulator.lives(values, 0.0, 1e4, seed=3)
    (on_one_core,) = in_parallel(lambda _: simulator.lives(values, 0.0, 1e4, seed=3), [None])
    assert lives.tolist() == on_one_core.tolist()
    assert np.corrcoef(lives, 1.5 - values[0])[0, 1] > 0.95
    assert lives.mean() == pytest.approx(simulator.lives(values[:, ::3], 0.0, 1e4, seed=4).mean(), rel=0.01)
