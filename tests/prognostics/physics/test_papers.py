"""The papers' tables, on fewer units than `python -m benchmarks.reproduce` takes where that is slow."""

import numpy as np
import pytest

from benchmarks.reproduce import battery, creep


def test_the_filter_on_250_blades_beats_table_vi_and_its_intervals_hold():
    scores = creep.case_1(creep.blades(), particles=300)
    assert scores.error <= 0.14
    assert scores.cover_68 == pytest.approx(0.68, abs=0.04)
    assert scores.cover_90 == pytest.approx(0.90, abs=0.04)


@pytest.mark.parametrize(("life", "printed"), [(1092, 90), (264, 42)])
def test_the_spread_of_table_v(life, printed):
    assert creep.irreducible_spread(life) == pytest.approx(printed, rel=0.05)


@pytest.mark.parametrize("coefficient", [2.4e-4, 3.6e-4])
def test_fusion_withstands_a_filter_whose_coefficient_is_a_fifth_out(coefficient):
    errors = creep.fused(creep.blades(25), coefficient, particles=100, lives=13)
    assert errors.pop("fusion") <= 1.05 * min(errors.values())


@pytest.mark.parametrize("seconds", battery.TABLE_II)
def test_inverse_form_gives_table_ii_in_few_runs(seconds):
    for variation, printed in zip(battery.VARIATIONS, battery.TABLE_II[seconds], strict=True):
        curve = battery.Discharge(seconds, variation).by_inverse_form()
        assert curve.converged
        assert np.abs(curve.lives - printed).max() <= 25
        assert curve.runs.max() <= 50


def test_inverse_form_repeats_itself_and_agrees_with_monte_carlo():
    first, second = (battery.Discharge(0, 0.05).by_inverse_form().lives for _ in range(2))
    assert first.tolist() == second.tolist()
    np.testing.assert_allclose(first, battery.Discharge(0, 0.05).by_monte_carlo(50_000), rtol=0.01)
