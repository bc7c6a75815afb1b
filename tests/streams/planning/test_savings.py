"""What the alert and the plan save: the backtest's figures, and a small case of each benchmark."""

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.planning import removal, shop
from prognostics.decisions.costs import Costs
from prognostics.simulation.scenarios import simulate
from streams.core.costs import CostSettings
from streams.offline.backtest.run import backtest
from streams.offline.simulated import simulated_config
from streams.web.report import report_page


def test_the_backtest_and_the_benchmark_agree_on_what_remove_costs():
    fleet = simulate("steady", units=24, life=150)
    config = replace(simulated_config(fleet, "trent", model="linear"), costs=CostSettings(10, 1, 10))
    result = backtest(fleet.logs, fleet.health, config, folds=2)
    failing, age, _, remove, foresight = result.costs.policies
    lives = [course.end for course in result.courses["linear"]]
    assert (failing.cost_per_cycle.value, failing.failures) == (pytest.approx(10 / np.mean(lives)), 24)
    assert foresight.cost_per_cycle.value == pytest.approx(1 / np.mean(lives))
    assert (result.costs.best_age, age.failures) == (pytest.approx(min(lives)), 0)
    assert 0.1 < remove.saving.low < remove.saving.value < remove.saving.high
    assert 0 < remove.over_foresight.value < 0.07
    kept = removal.held_out(fleet.logs, fleet.health, config, folds=2)
    assert removal.over_foresight(kept, Costs(10, 1, 10))["remove"] == pytest.approx(remove.over_foresight.value)
    assert result.summary()["costs"]["policies"][3]["policy"] == "remove"
    page = report_page(result, "trent")
    assert page.index(f"costs {remove.saving.value:.0%} less than the best fixed age") < page.index("Typical error")


@pytest.fixture(scope="module")
def lives():
    return shop.pool(0, 60)


def test_with_scarce_slots_planning_costs_less_than_serving_alerts_in_turn(lives):
    plan, *alerts = (
        shop.cost_over_foresight(lives, rule, 26, 2, 52, 0) for rule in (None, "remove", "plan-shop-visit")
    )
    assert plan < min(alerts)


def test_the_monthly_interval_holds(lives):
    assert 0.85 <= np.mean([shop.months_held(lives, 100, seed) for seed in range(25)]) <= 0.95
