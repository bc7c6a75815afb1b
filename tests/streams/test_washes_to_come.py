"""What a forecast makes of washes that have not happened yet, in a fleet that gets two a life."""

import math
from functools import cache

import pytest

from benchmarks.accuracy import scored
from prognostics.errors import InputError
from prognostics.simulation.scenarios import simulate
from streams.offline.simulated import fit_simulated
from tests.streams.fleets import edited

LIVE = simulate("recovery", units=40, seed=1, life=150)


@cache
def fitted(*, count_on_washes, model="linear"):
    history = simulate("recovery", units=30, life=150)
    return fit_simulated(history, "trent", model=model, count_on_washes=count_on_washes)


def figures_at(fleet, *shares):
    return scored(fleet, LIVE.logs, LIVE.health, [each.failure for each in LIVE.truth], shares, [math.inf])[0]


def test_the_median_does_not_count_on_them_and_the_interval_allows_for_them():
    fleet = fitted(count_on_washes=False)
    before_the_last, after_the_last = figures_at(fleet, 0.2, 0.4, 0.55), figures_at(fleet, 0.8, 0.9)
    assert before_the_last.bias < -0.1
    assert before_the_last.coverage > 0.85
    assert abs(after_the_last.bias) < 0.01


@pytest.mark.parametrize("model", ["linear", "growth"])
def test_the_median_counts_on_them_when_asked_to(model):
    found = figures_at(fitted(count_on_washes=True, model=model), 0.2, 0.4, 0.55)
    assert abs(found.bias) < 0.05
    assert found.coverage > 0.85


@pytest.mark.parametrize("counts", [True, False])
def test_the_setting_cannot_be_edited_after_the_fit(counts):
    with pytest.raises(InputError, match="count_on_washes"):
        edited(fitted(count_on_washes=counts), count_on_washes=not counts)
