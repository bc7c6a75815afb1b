"""Ctrl-C and SIGTERM end the program, and are never taken for a model's error."""

import signal

import numba
import numpy as np
import pytest

from streams.core.learner import Learner, Summary
from tests.streams.fleets import edited, fitted, margins, run


@numba.njit
def slow(count):
    total = 0.0
    for term in range(count):
        total += np.sin(term)
    return np.zeros(1), np.full(1, total)  # Handing back an array runs Python code, in which a signal is raised.


@pytest.mark.parametrize("stop", [KeyboardInterrupt, SystemExit])
@pytest.mark.parametrize("method", ["predict", "learn"])
def test_an_interrupt_inside_compiled_code_is_raised(monkeypatch, stop, method):
    def raise_stop(*_):
        raise stop

    def interrupted(*_):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.001)
        while True:
            slow(1_000_000)

    fleet, former = edited(fitted()), signal.signal(signal.SIGVTALRM, raise_stop)
    slow(1)
    monkeypatch.setattr(fleet.model, method, interrupted)
    learner = Learner(fleet)
    learner.add(Summary("trent", "E1", 1, True, fleet.layout, [0.0]))
    try:
        with pytest.raises(stop):
            learner.refit() if method == "learn" else run(fleet, margins(count=1))
    finally:
        signal.signal(signal.SIGVTALRM, former)
