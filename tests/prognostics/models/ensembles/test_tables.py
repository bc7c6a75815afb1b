"""The papers' tables. The Kalman ensemble takes fewer blades here than in `python -m benchmarks.reproduce`."""

import pytest

from benchmarks.reproduce import creep, kalman
from prognostics.models.ensembles.kalman import KalmanEnsemble
from prognostics.simulation.physical import creep_fleet


@pytest.mark.parametrize(("case", "printed"), [(creep.case_2, 0.613), (creep.case_3, 0.682)])
def test_the_bootstrap_cases_of_table_vi(case, printed):
    scores = case(creep.blades())
    assert scores.error <= 0.19
    assert abs(scores.cover_68 - 0.68) <= abs(printed - 0.68) + 0.04


def test_blades_of_one_material_are_easier_as_in_table_vii():
    alike = creep.case_2(creep.blades(alike=True), alike=True).error
    assert alike < min(0.145 + 0.007, creep.case_2(creep.blades()).error)


@pytest.mark.parametrize(
    ("combine", "noisy", "grow", "printed"),
    [
        ("single-model", False, False, 6.241),
        ("median", False, False, 6.076),
        ("weighted-average", False, False, 5.785),
        ("kalman", False, False, 6.128),
        ("kalman", True, False, 6.400),
        ("kalman", True, True, 6.126),
    ],
)
def test_tables_iii_and_iv(combine, noisy, grow, printed):
    error, _ = kalman.errors(combine, noisy=noisy, grow=grow, blades=150)
    assert 0.75 * printed <= error <= 1.09 * printed


def test_the_mean_life_baseline_shows_that_the_blades_are_the_papers():
    assert kalman.errors("mean-life", noisy=True, grow=False)[0] == pytest.approx(11.703, rel=0.09)


def test_the_kalman_ensembles_interval_holds_on_new_blades():
    model = KalmanEnsemble.fit(creep.histories(creep_fleet(units=40, seed=1)), creep.setup())
    scores = creep.score([model], creep.blades())
    assert (scores.cover_68, scores.cover_90) == pytest.approx((0.68, 0.90), abs=0.06)
