import os
import signal

import numpy as np
import pytest

from prognostics.arrays import Array, pack
from prognostics.errors import InputError
from prognostics.parallel import in_folds
from prognostics.simulation.scenarios import simulate
from streams.cli.forking import folds_on_all_cores
from streams.offline.backtest.run import backtest
from streams.offline.simulated import simulated_config

pytestmark = pytest.mark.skipif("sys.platform != 'linux'")


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    with folds_on_all_cores():
        yield


@pytest.fixture
def meeting():
    """A call that holds this process until two others have made it too."""
    parent, (reading, writing) = os.getpid(), os.pipe()
    (held, release), met = os.pipe(), set()

    def meet():
        if os.getpid() in met:
            return
        met.add(os.getpid())
        if os.getpid() == parent:
            assert os.read(reading, 1) + os.read(reading, 1) == b".."
            os.write(release, b"..")
        else:
            os.write(writing, b".")
            os.read(held, 1)

    yield meet
    for pipe in (reading, writing, held, release):
        os.close(pipe)


def test_results_keep_their_order_and_come_from_several_processes(meeting):
    results = in_folds(lambda job: meeting() or np.array([job, os.getpid()]), range(700), Array)
    jobs, processes = np.transpose(results)
    assert jobs.tolist() == list(range(700))
    assert len(set(processes)) == 3


@pytest.mark.parametrize("failing", [0, 1, 2])
def test_the_first_error_reaches_the_caller_from_any_process(meeting, failing):
    def work(job):
        meeting()
        if job >= failing:
            raise InputError(f"job {job}")
        return np.zeros(200_000)

    with pytest.raises(InputError, match=f"job {failing}"):
        in_folds(work, range(4), Array)


def test_a_child_that_dies_is_an_error(meeting):
    parent = os.getpid()
    with pytest.raises(OSError, match="ended by signal 9"):
        in_folds(lambda _: meeting() or os.getpid() == parent or os.kill(os.getpid(), signal.SIGKILL), range(3), bool)


def test_a_backtest_is_the_same_as_on_one_core(monkeypatch):
    history = simulate("covariate-step", units=16, life=80)
    config = simulated_config(history, "trent", model="linear", costs={"failure": 10, "removal": 1})
    forked = backtest(history.logs, history.channels, config, folds=2)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    monkeypatch.delattr(os, "fork")
    alone = backtest(history.logs, history.channels, config, folds=2)
    assert forked.costs is not None
    assert pack(forked) == pack(alone)
