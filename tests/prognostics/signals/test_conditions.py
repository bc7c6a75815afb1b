import json

import numpy as np
import pytest

from prognostics.arrays import from_plain, to_plain
from prognostics.signals.conditions import Correction, fit_correction

ROWS = 3000
STARTS = list(range(0, ROWS, 300))
AGE = np.arange(ROWS) % 300
WEAR = 0.2 * AGE - 9.0 * (AGE // 100)  # A saw-tooth.
CENTRES = np.array([[0.0, 0.25], [20_000.0, 0.6], [35_000.0, 0.6]])


def by_regime(gains=(1.0, 1.0, 1.0), stay=1):
    rng = np.random.default_rng(0)
    regimes = rng.choice(3, ROWS // stay, p=[0.5, 0.3, 0.2]).repeat(stay)
    health = np.array([900.0, 700.0, 400.0])[regimes] + np.array(gains)[regimes] * rng.normal(WEAR)
    return health[:, None], rng.normal(CENTRES[regimes], [20.0, 0.002])


def smooth():
    rng = np.random.default_rng(0)
    conditions = rng.normal(size=(ROWS, 3))
    conditions[:, 0] += AGE / 150  # Older units fly hotter, which would fool a fit to levels.
    hot, high, _ = conditions.T
    health = np.column_stack([rng.normal(WEAR + 20 * hot - 8 * high + 3 * hot * high), rng.normal(WEAR)])
    return health, conditions


def left_over(corrected):
    return np.nanstd(corrected - WEAR)


@pytest.mark.parametrize(("gains", "stay"), [((1, 1, 1), 1), ((1, 1, 1), 20), ((1, 0.5, 2), 1)])
def test_regimes_are_found_and_health_reads_as_in_the_commonest(gains, stay):
    health, conditions = by_regime(gains, stay)
    correction = fit_correction(health, conditions, STARTS)
    corrected = correction.apply(health, conditions)[:, 0]
    assert correction.centres == pytest.approx(CENTRES, rel=0.01, abs=3)
    assert left_over(corrected) < 1.05
    assert np.mean(corrected - WEAR) == pytest.approx(900, abs=0.2)


def test_smooth_effects_are_removed_despite_wear_washes_and_wild_values():
    health, conditions = smooth()
    spoiled = np.where(np.random.default_rng(1).random(health.shape) < 0.02, 9999.0, health)
    corrected = fit_correction(spoiled, conditions, STARTS).apply(health, conditions)
    assert left_over(corrected[:, 0]) < 1.05
    hot, high, _ = np.median(conditions, axis=0)
    assert np.nanmean(corrected[:, 0] - WEAR) == pytest.approx(20 * hot - 8 * high + 3 * hot * high, abs=0.2)


def test_the_compiled_loop_is_the_stated_formula_and_survives_json():
    health, conditions = smooth()
    stored = json.dumps(to_plain(fit_correction(health, conditions, STARTS)), allow_nan=False)
    correction = from_plain(json.loads(stored), Correction)
    scaled = (conditions[:50] - correction.limits[0]) / correction.limits[1]
    effect = np.einsum("ri,rj,ijc->rc", np.column_stack([np.ones(50), scaled]), scaled, correction.effects)
    expected = (health[:50] - effect - correction.offsets[0]) * correction.gains[0]
    assert correction.apply(health[:50], conditions[:50]) == pytest.approx(expected)
    assert correction.apply(health[7], conditions[7]) == pytest.approx(expected[7])


@pytest.mark.parametrize("unknown", [np.nan, 50.0])
def test_an_unknown_condition_blanks_only_the_health_that_needs_it(unknown):
    correction = fit_correction(*smooth(), STARTS)
    assert np.isnan(correction.apply(np.ones(2), np.array([unknown, 0.0, 0.0]))).tolist() == [True, False]
    assert np.isfinite(correction.apply(np.ones(2), np.array([0.0, 0.0, unknown]))).all()


def test_a_regime_must_be_known_and_unambiguous():
    correction = fit_correction(*by_regime(), STARTS)
    cases = np.array([[20_000, np.nan], [np.nan, 0.6], [10_000, 0.6], [0, 0.6]])
    assert np.isnan(correction.apply(np.ones((4, 1)), cases)[:, 0]).tolist() == [False, True, True, True]


def test_a_condition_that_is_fixed_for_each_unit_is_corrected_between_units():
    site = (np.arange(ROWS) // 300 % 2.0)[:, None]
    health = np.random.default_rng(0).normal(WEAR[:, None] + 50 * site)
    assert left_over(fit_correction(health, site, STARTS).apply(health, site)[:, 0]) < 1.3


@pytest.mark.parametrize("conditions", [np.full((ROWS, 1), np.nan), np.ones((ROWS, 1))])
def test_an_empty_or_constant_condition_changes_nothing(conditions):
    health = np.random.default_rng(0).normal(WEAR)[:, None]
    assert np.array_equal(fit_correction(health, conditions, STARTS).apply(health, conditions), health)


def test_collinear_conditions_do_not_magnify_the_next_units_sensor_offset():
    rng = np.random.default_rng(0)
    height = rng.normal(size=4000)
    pressure, health = np.exp(-0.02 * height), rng.normal(np.sin(height) + 3 * height, 0.01)[:, None]
    correction = fit_correction(health, np.column_stack([height, pressure]), [0])
    own, other = (correction.apply(health, np.column_stack([height + offset, pressure])) for offset in (0, 0.03))
    assert np.nanstd(other) < 1.2 * np.nanstd(own)
