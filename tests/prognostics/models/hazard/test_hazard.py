import subprocess
import sys

import numpy as np
import pytest
from msgspec import ValidationError
from msgspec.structs import replace

from prognostics.arrays import from_plain, to_plain
from prognostics.decisions.costs import Costs, Economics
from prognostics.decisions.policies import Lives, fixed_ages, removed_at
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import Setup
from prognostics.models.hazard.features import FAST, FIRST, SLOW, Encoding, features_of
from prognostics.models.hazard.life_table import FollowUp, fleet_log_odds, follow_up, life_table
from prognostics.models.hazard.model import Hazard, HazardPrior
from prognostics.models.hazard.trees import STAGES, Trees, grow
from tests.prognostics.contract import ModelContract
from tests.prognostics.models.hazard.fleets import WARNING, ageing, ageless, drives

SETUP = Setup(horizon=2000)


@pytest.fixture(scope="module")
def model():
    return Hazard.fit(drives(80), SETUP)


@pytest.fixture
def history():
    return drives(1, seed=1)[0]


class TestHazard(ModelContract):
    pass


def test_the_stored_trees_give_lightgbms_own_predictions():
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.normal(size=(6000, 3)), rng.poisson(0.1, 6000), rng.integers(0, 9, 6000)])
    rows = np.column_stack([rows, rows[:, 2] + rows[:, 4] / 2])
    failed = rows[:, 0] * (rows[:, 4] - 4) + rows[:, 1] + 3 * rows[:, 3] + rows[:, 5] + rng.logistic(size=6000) > 3
    boosters = grow(rows, failed, np.ones(6000), np.zeros(6000), seed=0)
    trees = from_plain(to_plain(Trees.of(boosters)), Trees)
    assert set(trees.features) >= {0, 1, 3, 4, 5}
    on_thresholds = np.tile(np.array(trees.values)[np.equal(trees.features, 0), None], 4)
    for features in np.vstack([rows[:50, :4], on_thresholds[:50]]):
        reached = features[2] + np.arange(9) / 2
        spans = np.column_stack([np.tile(features, (9, 1)), np.arange(9), reached])
        expected = sum(
            booster.predict(spans, raw_score=True, num_threads=1) * (np.arange(9) <= stage.last_span)
            for stage, booster in zip(STAGES, boosters, strict=True)
        )
        assert trees.added_to(np.ones(9), features.copy(), reached) == pytest.approx(expected + 1, abs=1e-12)


def test_running_means_are_weighted_by_time_and_the_same_live_as_in_a_fit(model, history):
    history = history.only(np.array([0, 1, 2, 5, 6, 7, 20, 21, 30]))
    history.health[3, 0] = np.nan
    encoding, states = model.prior.encoding, list(model.follow(history))
    live = [features_of(state.means, state.age, state.fixed) for state in states]
    assert np.array_equal(live, encoding.along(history, history.health))
    known = np.isfinite(history.health[:, 0])
    scaled = np.arcsinh((history.health[known, 0] - encoding.scales[2, 0]) / encoding.scales[3, 0])
    expected = [np.average(scaled, weights=np.exp(history.ages[known] / memory)) for memory in (4, 20)]
    assert states[-1].means[[FAST, SLOW, FIRST], 0] == pytest.approx([*expected, scaled[:5].mean()])


def test_the_life_table_by_hand():
    watched = FollowUp(np.array([2.0, 3.0, 0.0, 3.0]), np.array([True, True, True, False]))
    table = life_table(watched, np.array([0.0, 1.0, 2.0, 6.0]), 100, np.random.default_rng(0))
    assert list(zip(*table, strict=True)) == [
        *[(0, 0, False, 1), (0, 1, True, 1)],
        *[(1, 0, False, 1), (1, 1, False, 1), (1, 2, True, 1 / 4)],
        *[(3, 0, False, 1), (3, 1, False, 1), (3, 2, False, 1 / 16)],
    ]


def test_a_sample_of_the_life_table_keeps_its_odds():
    watched, edges = follow_up(ageless(3000, 50, 100), through_washes=False), np.array([0.0, 1, 3, 8, 20])
    table = life_table(watched, edges, 20_000, np.random.default_rng(0))
    assert len(table.spans) == pytest.approx(20_000, rel=0.03)
    assert fleet_log_odds(table, edges) == pytest.approx(np.log(np.expm1(np.diff(edges) / 50)), abs=0.12)


def test_a_wash_ends_what_a_reading_can_tell_unless_it_is_counted_on(history):
    washed = [replace(history, level_moves=(10, 20), drops=(20,))]
    before, through = (follow_up(washed, through_washes=counted) for counted in (False, True))
    assert (before.left[4], before.failed[4]) == (6, False)
    assert (through.left[4], through.failed[4]) == (history.life - 5, True)
    assert (before.left[14], before.failed[14]) == (history.life - 15, True)


def test_late_entry_and_a_short_record_give_the_true_risk_and_say_how_far_it_holds():
    model = Hazard.fit(ageless(1500, 200, 40), SETUP)
    forecasts = [model.predict(model.update(model.start(), Reading(age, np.zeros(1)))) for age in range(50, 1000, 50)]
    assert np.mean([each.probability_within(30) for each in forecasts]) == pytest.approx(1 - np.exp(-0.15), rel=0.15)
    assert {each.note for each in forecasts} == {"The history sees only 40 cycles ahead."}


def test_a_rare_count_warns_and_is_the_evidence(model, history):
    states = list(model.follow(history))
    risks = [model.predict(state).probability_within(WARNING) for state in states]
    assert max(risks[: -WARNING - 1]) < 0.1 < 0.5 < min(risks[-WARNING:])
    assert model.evidence(states[-2]) == pytest.approx({1: history.health[-2, 1]})


def test_a_code_that_tells_of_the_next_reading_alone_gets_its_full_risk():
    rng, lives = np.random.default_rng(0), []
    for unit in range(300):
        codes = (rng.random((100, 1)) < 0.03).astype(float)
        fatal = np.flatnonzero(codes[:-1, 0] * (rng.random(99) < 0.25))
        rows = fatal[0] + 2 if len(fatal) else 100
        lives.append(History(f"m{unit}", np.arange(1.0, rows + 1), codes[:rows], float(rows) if len(fatal) else None))
    model = Hazard.fit(lives[:200], SETUP)
    risks = np.array(
        [model.predict(state).probability_within(1) for life in lives[200:] for state in model.follow(life)]
    )
    codes = np.concatenate([life.health[:, 0] for life in lives[200:]])
    assert risks[codes == 1].mean() == pytest.approx(0.25, abs=0.05)
    assert risks[codes == 0].mean() < 0.002


@pytest.mark.parametrize(
    ("mild", "harsh", "unseen"),
    [
        ({"attributes": {"celsius": 20.0}}, {"attributes": {"celsius": 60.0}}, None),
        ({"attributes": {"site": "a"}}, {"attributes": {"site": "b"}}, {"attributes": {"site": "c"}}),
        ({"group": "a"}, {"group": "b"}, {}),
    ],
)
def test_attributes_set_the_risk(mild, harsh, unseen):
    model = Hazard.fit(ageless(200, 100, 60, 1, **mild) + ageless(200, 20, 60, 2, **harsh), SETUP)

    def risk(fields):
        readings = (Reading(age, np.zeros(1), **fields) for age in range(50, 1000, 50))
        return np.mean([model.predict(model.update(model.start(), each)).probability_within(10) for each in readings])

    assert [risk(mild), risk(harsh)] == pytest.approx(1 - np.exp([-0.1, -0.5]), rel=0.25)
    assert unseen is None or risk(mild) < risk(unseen) < risk(harsh)


@pytest.mark.parametrize("stretches", [(1,), (1, 1, 3)])
def test_where_the_warning_is_shorter_than_the_lead_removals_cost_about_what_the_best_age_does(stretches):
    model, live, costs = Hazard.fit(ageing(90, stretches), SETUP), ageing(300, stretches, seed=1), Costs(10, 1, 10)
    lives = Lives(np.zeros(300, int), np.zeros(300), np.array([life.end for life in live]), np.ones(300, bool))
    economics = Economics.of(costs, model.predict(model.start()).quantiles, SETUP.horizon)

    def ordered_at(life):
        due = (own for own in model.follow(life) if economics.waiting_costs_more(model.predict(own).quantiles, 10, 1))
        return next((state.age for state in due), np.inf)

    by_age, by_alert = (
        removed_at(lives, ages, costs, 1).rates(np.ones((1, 1))).min()
        for ages in (fixed_ages(lives)[None], np.array([[ordered_at(life) + costs.lead] for life in live]))
    )
    assert economics.worth == pytest.approx(by_age, rel=0.2)
    assert by_alert < 1.15 * by_age


def test_a_label_may_come_as_a_number_and_a_number_as_text():
    encoding = Encoding(1.0, np.empty((4, 0)), {"thrust": 70.0}, [("series", "700")])
    assert encoding.fixed({"thrust": "72", "series": 700.0}, "").tolist() == [72, 1]
    assert encoding.fixed({"thrust": "high"}, "").tolist() == [70, 0]


def test_too_few_failures_are_refused():
    with pytest.raises(InputError, match="5 failures or more, and the history has 4"):
        Hazard.fit(drives(16), SETUP)


@pytest.mark.parametrize(("field", "wrong"), [("features", 99), ("above", 0), ("roots", 10**6)])
def test_damaged_trees_are_refused(model, field, wrong):
    plain = to_plain(model.prior)
    plain["trees"][field][0] = wrong
    with pytest.raises(ValidationError, match="do not fit"):
        from_plain(plain, HazardPrior)


@pytest.mark.skipif("sys.platform != 'linux'")
def test_only_a_fit_loads_lightgbm_and_it_leaves_no_thread_to_hang_a_fork():
    program = """
import os, sys
from prognostics.model import Setup
from prognostics.models.hazard.model import Hazard
from tests.prognostics.models.hazard.fleets import drives
assert "lightgbm" not in sys.modules
import lightgbm
threads = len(os.listdir("/proc/self/task"))
Hazard.fit(drives(40), Setup(100))
assert len(os.listdir("/proc/self/task")) == threads
"""
    subprocess.run([sys.executable, "-c", program], check=True)
