import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prognostics.filtering.particles import effective_size, moments, resample, systematic, tempered_update, weights_of


@given(st.lists(st.floats(-50, 0), min_size=1, max_size=40), st.floats(0.001, 1))
def test_systematic_resampling_keeps_each_particle_as_often_as_its_weight_asks(log_weights, offset):
    weights = weights_of(np.array(log_weights))
    copies = np.bincount(systematic(weights, offset), minlength=len(weights))
    assert (np.abs(copies - len(weights) * weights) < 1 + 1e-9).all()


def test_weights_far_below_the_range_of_floats_still_compare():
    assert weights_of(np.array([-1e6, -1e6 - np.log(3)])) == pytest.approx([0.75, 0.25])


def test_resampling_again_and_again_does_not_collapse_a_parameter():
    rng = np.random.default_rng(0)
    particles = np.array([rng.normal(5, 2, 2000), np.full(2000, 0.1)])
    for _ in range(50):
        particles = resample(particles, rng.normal(0, 0.8, 2000), rng)
    assert len(np.unique(particles[0])) == 2000
    assert particles[0].std() == pytest.approx(2, rel=0.3)
    assert (particles[1] == 0.1).all()


@pytest.mark.parametrize(("reading", "noise"), [(1.0, 1.0), (1.0, 1e-4), (3.0, 0.1)])
def test_even_a_sharp_or_distant_reading_gives_the_posterior_of_the_closed_form(reading, noise):
    rng = np.random.default_rng(0)
    particles, log_weights = tempered_update(
        rng.standard_normal((1, 4000)),
        np.zeros(4000),
        lambda cloud: -0.5 * ((cloud[0] - reading) / noise) ** 2,
        lambda: rng,
    )
    mean, covariance = moments(particles, weights_of(log_weights))
    sd = noise / np.hypot(1, noise)
    assert mean.item() == pytest.approx(reading / (1 + noise**2), abs=0.15 * sd)
    assert covariance.item() ** 0.5 == pytest.approx(sd, rel=0.1)
    assert effective_size(log_weights) >= 2000
