"""Units that were first seen in mid-life."""

import numpy as np
import pytest
from lifelines import LogNormalFitter, WeibullFitter
from msgspec.structs import replace

from prognostics.history import History
from prognostics.model import Setup
from prognostics.models.age import AgeAlone, AgeState
from prognostics.models.growth.model import Growth
from prognostics.models.regression.linear import Linear
from prognostics.selection.candidates import choose_model
from prognostics.selection.cross_validation import CrossValidation
from prognostics.truncation import short_record, untruncated
from streams import api
from tests.prognostics.models.growth.fleets import margins

SETUP = Setup(horizon=1e5)


def watched(lives, entries, record):
    """The lives that lasted until their entry, each then read daily for as long as the record runs."""
    histories = []
    for unit, (life, entry) in enumerate(zip(lives, entries, strict=True)):
        if life > entry:
            ages = np.append(np.arange(entry, min(life, entry + record)), min(life, entry + record))
            failure = float(life) if life <= entry + record else None
            histories.append(History(f"u{unit}", ages, np.zeros((len(ages), 1)), failure, entry=float(entry)))
    return histories


def test_a_truncated_normal_gives_back_its_law():
    rng, mean, covariance = np.random.default_rng(0), np.array([1.0, -2.0]), np.array([[1.0, 0.3], [0.3, 0.5]])
    draws = rng.multivariate_normal(mean, covariance, 40_000)
    tests = np.column_stack([np.ones(len(draws)), rng.uniform(0, 1, len(draws))])
    seen = np.sum(tests * draws, axis=1) > 0
    assert draws[seen].mean(axis=0)[0] > 1.5
    found = untruncated(draws[seen].mean(axis=0), np.cov(draws[seen].T), tests[seen], np.zeros(seen.sum()))
    assert found[0] == pytest.approx(mean, abs=0.04)
    assert found[1] == pytest.approx(covariance, abs=0.04)


@pytest.mark.parametrize("peer", [WeibullFitter, LogNormalFitter])
def test_age_agrees_with_lifelines_on_truncated_and_censored_lives(peer):
    rng = np.random.default_rng(1)
    lives = 200 * (rng.weibull(2.5, 4000) if peer is WeibullFitter else rng.lognormal(0, 0.4, 4000))
    histories = watched(lives, rng.uniform(10, 300, len(lives)), record=40)
    ends, failed, entries = np.array([(each.end, each.life is not None, each.entry) for each in histories]).T
    survival, model = peer().fit(ends, failed, entry=entries).survival_function_at_times, AgeAlone.fit(histories, SETUP)
    for age in (50.0, 150.0, 250.0):
        now, later = survival([age, age + 60])
        assert model.predict(AgeState(age)).probability_within(60) == pytest.approx(1 - later / now, abs=0.01)


def test_a_short_record_of_units_of_all_ages_gives_their_steady_risk():
    rng = np.random.default_rng(2)
    entries = rng.integers(100, 1500, 400)
    days = np.ceil(rng.exponential(200, len(entries))).astype(int)
    read = np.minimum(days, 40) + 1
    table = {
        "unit": np.repeat([f"u{unit}" for unit in range(len(read))], read),
        "cycle": np.concatenate([entry + np.arange(count) for entry, count in zip(entries, read, strict=True)]),
        "temperature": rng.normal(30, 1, read.sum()),
        "failed": np.concatenate([np.arange(count) == day for count, day in zip(read, days, strict=True)]).astype(int),
    }
    fleet = api.fit(table, model="age", alerts=[{"name": "quarter", "within": 92}])
    live = {"unit": ["a", "b", "c"], "cycle": [300, 700, 1200], "temperature": [30.0] * 3}
    events = [event for event in api.replay(live, fleet) if event["type"] == "rul"]
    assert [event["rul"]["p50"] for event in events] == pytest.approx([139] * 3, rel=0.25)
    assert [event["risk"]["quarter"] for event in events] == pytest.approx([0.37] * 3, abs=0.08)


@pytest.mark.parametrize("kind", [Linear, Growth])
def test_survivors_do_not_make_a_new_unit_look_long_lived(kind):
    entries = np.random.default_rng(3).uniform(40, 130, 240) + 6
    histories = [
        replace(history.only(np.flatnonzero(history.ages >= entry - 6)), entry=entry)
        for history, entry in zip(margins(240, life=100, spread=0.25, noise=0.5, step=2.0), entries, strict=True)
        if entry < history.life
    ]

    def median(lives):
        model = kind.fit(lives, Setup(horizon=1e3, threshold=0.0))
        return model.predict(model.start()).quantile(0.5)

    assert median([replace(history, entry=0.0) for history in histories]) > 108
    assert median(histories) == pytest.approx(100, abs=6)


def test_a_check_on_a_failed_life_sees_no_further_than_the_record():
    rng = np.random.default_rng(4)
    entries = rng.uniform(100, 1500, 200)
    cv = CrossValidation(watched(entries + rng.exponential(200, 200), entries, record=40), SETUP)
    assert cv.age + cv.limit - entries[cv.life] == pytest.approx(40)


def test_a_history_says_when_it_is_too_short_for_a_median():
    rng = np.random.default_rng(5)
    entries = rng.uniform(100, 160, 200)
    rare, common = (watched(entries + rng.exponential(mean, 200), entries, record=40) for mean in (2000, 50))
    assert short_record(common) is None
    choice = choose_model(rare, SETUP, "age")
    assert choice.horizon == pytest.approx(100, abs=2)
    assert "no median life" in choice.notes[-1]
    assert "past the greatest age" in choice.model.predict(AgeState(150.0)).note
