import os

import numpy as np
import pytest

from prognostics.errors import InputError
from prognostics.parallel import fold_runner
from prognostics.simulation.scenarios import simulate
from streams.cli.forking import folds_on_all_cores
from streams.offline.simulated import fit_simulated


@pytest.fixture
def three_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)


@pytest.mark.skipif("sys.platform != 'linux'")
def test_results_keep_their_order_and_come_from_several_processes(three_cores):
    with folds_on_all_cores():
        jobs, processes = np.transpose(fold_runner.get()(lambda job: np.array([job, os.getpid()]), range(7)))
    assert jobs.tolist() == list(range(7))
    assert len(set(processes)) == 3


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_in_any_process_reaches_the_caller(three_cores, failing):
    def work(job):
        if job == failing:
            raise InputError("no")
        return np.zeros(100_000)

    with folds_on_all_cores(), pytest.raises(InputError, match="no"):
        fold_runner.get()(work, range(4))


def test_the_fit_is_the_same_as_on_one_core(three_cores):
    history = simulate("covariate-step", units=20, life=100)
    with folds_on_all_cores():
        forked = fit_simulated(history, "trent", model="linear")
    assert forked.prior.calibration is not None
    assert forked.fitted == fit_simulated(history, "trent", model="linear").fitted
