import numpy as np
import pytest
from densratio import densratio

from prognostics.changepoint.rulsif import LENGTH, MIXTURE, SAMPLES, SPAN, cross_validate, symmetric_score


def series(seed, channels=1, step=0.0):
    values = np.random.default_rng(seed).normal(size=(SPAN + 6, channels))
    values[-SAMPLES:] += step
    return values


def peer_score(values, width, ridge):
    pieces = np.array([values[-SPAN:][start : start + LENGTH].ravel() for start in range(2 * SAMPLES)])
    earlier, later = pieces[:SAMPLES], pieces[SAMPLES:]
    return sum(
        densratio(one, other, "RuLSIF", sigma=width, lambda_=ridge, alpha=MIXTURE, verbose=False).alpha_PE
        for one, other in ((earlier, later), (later, earlier))
    )


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("step", [0.0, 4.0])
@pytest.mark.parametrize(("width", "ridge"), [(3.0, 0.001), (5.0, 0.1), (12.0, 0.01), (8.0, 1.0)])
def test_the_score_agrees_with_densratio(channels, step, width, ridge):
    values = series(0, channels, step)
    assert symmetric_score(values, width, ridge) == pytest.approx(peer_score(values, width, ridge), abs=1e-8)


def test_cross_validated_settings_tell_a_step_from_noise():
    settings = cross_validate([series(seed, step=3.0 * (seed % 2)) for seed in range(20)])
    quiet = [symmetric_score(series(seed), *settings) for seed in range(100, 300)]
    stepped = [symmetric_score(series(seed, step=4.0), *settings) for seed in range(300, 340)]
    assert min(stepped) > max(quiet)
