"""The mathematics of decisions, against closed forms and brute force."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from prognostics.decisions import scheduling
from prognostics.decisions.costs import Costs, Economics, all_quantiles, by_times
from prognostics.decisions.demand import in_service, renewals
from prognostics.decisions.policies import Lives, fixed_ages, removed_at, with_foresight
from prognostics.decisions.scheduling import LATER, schedule
from prognostics.distribution import LEVELS, RulDistribution

COSTS = Costs(10, 1, lead=10)


def test_risks_far_into_the_tail_and_cycles_flown_are_those_of_a_normal():
    life, times = stats.norm(50, 5), np.array([26.0, 33.0, 41.0, 52.0])
    risks, flown = by_times(life.ppf(LEVELS), times, np.inf)
    assert risks == pytest.approx(life.cdf(times), rel=1e-6)
    assert flown == pytest.approx([integrate.quad(life.sf, 0, time)[0] for time in times], abs=0.01)


def test_nothing_fails_at_the_horizon():
    assert by_times(np.full(len(LEVELS), 100.0), np.array([150.0]), 100.0)[0] == 0


def test_a_cycle_is_worth_what_the_best_age_costs():
    life = stats.weibull_min(3, scale=200)
    best = optimize.minimize_scalar(
        lambda age: (1 + 9 * life.cdf(age)) / integrate.quad(life.sf, 0, age)[0], bounds=(10, 400)
    )
    assert Economics.of(COSTS, life.ppf(LEVELS), 1000).worth == pytest.approx(best.fun, rel=0.01)


@pytest.mark.parametrize(("failure", "gap"), [(3, 1), (10, 1), (50, 1), (10, 5)])
def test_the_order_comes_where_the_added_risk_outweighs_the_life_gained(failure, gap):
    def excess(mean):
        life = stats.norm(mean, 4)
        return (failure - 1) * (life.cdf(10 + gap) - life.cdf(10)) - 0.005 * integrate.quad(life.sf, 10, 10 + gap)[0]

    even, economics = optimize.brentq(excess, 15, 60), Economics(Costs(failure, 1), 0.005, 1000)
    means = [0, 5, even - 0.05, even + 0.05, 200]
    ordered = [economics.waiting_costs_more(stats.norm(mean, 4).ppf(LEVELS).clip(0), 10, gap) for mean in means]
    assert ordered == [True, True, True, False, False]


def test_a_part_that_does_not_age_is_left_in_service_and_so_is_one_with_a_slight_passing_risk():
    life = stats.expon(scale=200).ppf(LEVELS)
    assert not Economics.of(COSTS, life, 5000).waiting_costs_more(life, 10, 1)
    for risk, ordered in (0.02, False), (0.3, True):
        rul = RulDistribution.from_cdf(np.array([10.0, 12, 180, 220]), np.array([0, risk, risk, 1]))
        assert Economics(COSTS, 0.008, 1000).waiting_costs_more(rul.quantiles, 10, 1) == ordered


def test_five_quantiles_give_back_the_lower_tail_of_a_lognormal():
    life, levels = stats.lognorm(0.3, scale=100), np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    assert all_quantiles(levels, life.ppf(levels))[:8] == pytest.approx(life.ppf(LEVELS[:8]))


def test_ledgers_count_failures_removals_censoring_and_late_entry():
    lives = Lives(np.arange(4), np.array([0.0, 0, 0, 95]), np.array([100.0, 90, 50, 120]), np.array([1, 1, 0, 1], bool))
    ledger = removed_at(lives, np.array([[90.0]]), COSTS, 4)
    assert (ledger.spent.ravel().tolist(), ledger.flown.ravel().tolist()) == ([1, 10, 0, 1], [90, 90, 50, 10])
    everyone = np.ones((1, 4))
    assert with_foresight(lives, COSTS, 4).rates(everyone).item() == pytest.approx(3 / 265)
    best = removed_at(lives, fixed_ages(lives)[None], COSTS, 4).rates(everyone).min()
    assert best == pytest.approx(removed_at(lives, np.arange(1, 130, 0.01)[None], COSTS, 4).rates(everyone).min(), 1e-3)


def test_an_alert_that_goes_by_age_costs_what_that_fixed_age_does_on_parts_first_seen_old():
    rng = np.random.default_rng(0)
    end = 100 * rng.weibull(3, 200)
    lives = Lives(np.arange(200), end * rng.random(200) * (np.arange(200) % 2), end, np.ones(200, bool))
    alerted = np.maximum(40 - COSTS.lead, lives.entry)[:, None]
    assert np.array_equal(*(removed_at(lives, ages, COSTS, 200) for ages in (alerted + COSTS.lead, np.array([[40.0]]))))


@pytest.mark.parametrize("seed", range(30))
def test_the_schedule_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    savings, slots, visit = rng.normal(0.3, 1, (5, 3)), rng.integers(0, 3, 3), rng.choice([0, 0.8])
    savings[rng.random(savings.shape) < 0.15] = -np.inf
    units = rng.integers(0, 3, 5) if seed % 3 else np.arange(5)

    def saved(weeks):
        taken = [(part, week) for part, week in enumerate(weeks) if week != LATER]
        visits = {(units[part], week) for part, week in taken}
        fits = all(count <= slots[week] for week, count in Counter(week for _, week in visits).items())
        return sum(savings[own] for own in taken) + visit * (len(taken) - len(visits)) if fits else -np.inf

    best = max(map(saved, product([LATER, 0, 1, 2], repeat=5)))
    assert saved(schedule(savings, units, slots, visit).weeks) == pytest.approx(best)


@pytest.mark.parametrize("parts_in_a_unit", [1, 3, 8])
def test_a_large_schedule_is_within_its_stated_gap_of_the_best(parts_in_a_unit, monkeypatch):
    rng, units, slots = np.random.default_rng(0), np.arange(96) // parts_in_a_unit, np.full(8, 3)
    savings = rng.uniform(0, 2, (96, 1)) - np.abs(np.arange(8) - rng.uniform(0, 8, (96, 1))) / 3

    def saved(few):
        monkeypatch.setattr(scheduling, "_FEW_VISITS", few)
        weeks, gap = schedule(savings, units, slots, 0.3)
        taken = np.flatnonzero(weeks != LATER)
        visits = set(zip(units[taken], weeks[taken], strict=True))
        assert max(Counter(week for _, week in visits).values()) <= 3
        return savings[taken, weeks[taken]].sum() + 0.3 * (len(taken) - len(visits)), gap

    (best, _), (rounded, gap) = saved(10**6), saved(0)
    assert best * (1 - gap) - 1e-6 <= rounded <= best + 1e-4
    assert gap < (1e-6 if parts_in_a_unit == 1 else 0.02)


def test_lives_that_do_not_age_end_as_a_poisson_process():
    life, parts = stats.expon(scale=200).ppf(LEVELS), 300
    counts = renewals(
        np.tile(life, (parts, 1)), life, 1e9, np.zeros(parts), np.full(parts, 2.0), np.array([30, 60, 200])
    )
    expected = parts * 2 * np.array([30, 30, 140]) / 200
    assert counts.mean(axis=0) == pytest.approx(expected, rel=0.02)
    assert counts.var(axis=0) == pytest.approx(expected, rel=0.15)


def test_parts_come_off_at_a_fixed_age_or_a_margin_short_of_failure():
    life = stats.norm(100, 10).ppf(LEVELS)
    economics = Economics.of(COSTS, life, 1000)
    best = economics.best_time(life)
    assert best == pytest.approx(
        optimize.brentq(lambda at: 9 * stats.norm(100, 10).pdf(at) - economics.worth, 50, 99), 0.03
    )
    for sharpens, median in (False, best), (True, 100 - (100 - best) * 10 / best):
        left, spare, _ = in_service(life[None], life, economics, sharpens=sharpens)
        assert (np.median(left), np.median(spare)) == pytest.approx((median, median))
