import numpy as np
import pytest
from scipy import stats

from prognostics.distribution import LEVELS, RulDistribution
from prognostics.history import History
from prognostics.model import Setup
from prognostics.models.age import AgeAlone
from prognostics.selection.cross_validation import CrossValidation, deal_folds
from tests.prognostics.selection.fleets import lives_only

SETUP = Setup(horizon=1e9)


def test_folds_share_out_every_unit_and_the_failures_whatever_their_order():
    failed = {f"u{unit}": unit < 4 for unit in range(15)}
    folds = deal_folds(failed, 4, seed=0)
    assert sorted(name for fold in folds for name in fold) == sorted(failed)
    assert [sum(failed[name] for name in fold) for fold in folds] == [1, 1, 1, 1]
    assert deal_folds(dict(reversed(failed.items())), 4, seed=0) == folds
    assert len(deal_folds({"a": True, "b": True}, 4, seed=0)) == 2


def test_no_life_of_a_held_out_unit_is_seen_in_the_fit():
    class Telltale(AgeAlone):
        """Forecasts 1 for a unit that it was fitted to, and else 0."""

        @classmethod
        def fit(cls, histories, setup):
            return cls({history.unit for history in histories}, setup)

        def follow(self, history, seed=0):
            return (history.unit for _ in history.ages)

        def predict(self, state):
            return RulDistribution(np.full(len(LEVELS), float(state in self.prior)))

    ages = np.arange(1.0, 21)
    histories = [History(f"u{life % 8}", ages, np.zeros((20, 1)), 20.0) for life in range(24)]
    forecasts = CrossValidation(histories, SETUP).forecasts(Telltale)
    assert len(forecasts) > 24
    assert not forecasts.any()


@pytest.mark.parametrize("latest_removal", [1e9, 260.0])
def test_the_true_law_scores_best_with_or_without_censoring(latest_removal):
    rng, scales = np.random.default_rng(3), np.array([170.0, 185.0, 200.0, 215.0, 230.0])
    scores = np.zeros(len(scales))
    for _ in range(4):
        lives = 200 * rng.lognormal(0, 0.3, 300)
        cv = CrossValidation(lives_only(lives, rng.uniform(40, latest_removal, 300)), SETUP)
        for place, law in enumerate(stats.lognorm(0.3, scale=scale) for scale in scales):
            age = cv.age[:, None]
            scores[place] += cv.scores(law.isf(law.sf(age) * (1 - LEVELS)) - age).mean()
    assert scales[scores.argmin()] == 200


def test_a_check_sees_no_further_than_the_next_wash():
    ages = np.arange(1.0, 101)
    cv = CrossValidation([History("u", ages, ages[:, None], 100.0, level_moves=(39, 79))] * 3, SETUP)
    assert cv.age + cv.truth == pytest.approx(np.select([cv.age < 40, cv.age < 80], [40, 80], 100))
    assert cv.age + cv.limit == pytest.approx(np.select([cv.age < 40, cv.age < 80], [40, 80], 120))
    assert cv.through_washes().truth == pytest.approx(100 - cv.age)


def test_a_check_sees_past_a_drop():
    ages = np.arange(1.0, 101)
    cv = CrossValidation([History("u", ages, ages[:, None], 100.0, level_moves=(39, 79), drops=(79,))] * 3, SETUP)
    assert cv.age + cv.truth == pytest.approx(np.where(cv.age < 40, 40, 100))


def test_a_huge_history_is_cut_down_and_keeps_its_changes():
    ages = np.arange(1.0, 100_001)
    huge = History("u", ages, ages[:, None], 100_000.0, level_moves=(30_000,), fast_from=60_000)
    kept = CrossValidation([huge] * 500, SETUP).histories
    assert sum(len(history.ages) for history in kept) < 250_000
    assert kept[0].ages[-1] == 100_000
    for row, age in (kept[0].level_moves[0], 30_001), (kept[0].fast_from, 60_001):
        assert kept[0].ages[row - 1] < age <= kept[0].ages[row]


def test_a_check_knows_of_a_fault_only_once_it_would_have_been_found():
    class Alarmed(AgeAlone):
        """Forecasts 1 in fast wear, and else 0."""

        def start(self, seed=0):
            return False

        def update(self, state, reading):
            return state

        def speed_up(self, state):
            return True

        def predict(self, state):
            return RulDistribution(np.full(len(LEVELS), float(state)))

    ages = np.arange(1.0, 101)
    lives = [History(f"u{n}", ages, np.zeros((100, 1)), 100.0 + n, fast_from=40, fast_found=70.0) for n in range(6)]
    cv = CrossValidation(lives, SETUP)
    assert cv.forecasts(Alarmed)[:, 0].tolist() == (cv.age >= 70).tolist()
