"""The compiled smoother against generalised least squares with full matrices."""

import numba
import numpy as np
import pytest
from scipy.optimize import minimize

from prognostics import lanes
from prognostics.changepoint import kalman_smoother as smoother
from prognostics.changepoint.prior import LocalLinearTrend, table_of
from prognostics.changepoint.scan import STEP_CHI2, scan

ROWS = 30
PROCESS_NOISES = [(0.0, 0.0), (0.3, 0.0), (0.1, 0.02)]


def readings(seed=0):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([0.5, 1.0, 3.0], ROWS))
    values = rng.normal(-0.2 * times)
    return times - times[0], values - values[0]


def path_covariance(times, trend):
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    bending = trend.rate_noise * early**2 * (3 * late - early) / 6
    return 1e8 + trend.rate_spread**2 * np.outer(times, times) + trend.level_noise * early + bending


def shapes(times, row):
    """A wild value, a step and a kink at this row."""
    rows = np.arange(len(times))
    return [1.0 * (rows == row), 1.0 * (rows >= row), np.maximum(times - times[max(row - 1, 0)], 0)]


@numba.njit
def filled_sheet(times, values, trends):
    sheet, trend = lanes.empty((smoother.SHEET_ROWS, ROWS)), lanes.empty((len(trends),))
    smoother.load(sheet, trend, values, trends, np.zeros(ROWS), 0)
    for row in range(ROWS):
        sheet[smoother.TIME, row] = times[row]
    return smoother.smooth(sheet, trend)[0], lanes.floats(sheet)[:, :, 0]


@pytest.mark.parametrize(("level_noise", "rate_noise"), PROCESS_NOISES)
def test_every_shock_is_as_least_squares_gives_it(level_noise, rate_noise):
    trend = LocalLinearTrend(1.0, rate=-0.1, rate_spread=0.3, level_noise=level_noise, rate_noise=rate_noise)
    times, values = readings()
    values[[7, 8, 20]] = np.nan
    (squares, sheet), seen = filled_sheet(times, values[:, None].copy(), table_of([trend])), np.isfinite(values)
    precision = np.linalg.inv((path_covariance(times, trend) + np.eye(ROWS))[np.ix_(seen, seen)])
    rest = (values - trend.rate * times)[seen]
    assert squares == pytest.approx(rest @ precision @ rest, rel=1e-5)
    for row in range(ROWS):
        for shock, shape in enumerate(own[seen] for own in shapes(times, row)):
            expected = shape @ precision @ rest, shape @ precision @ shape
            found = sheet[smoother.SCORE + shock, row], sheet[smoother.INFORMATION + shock, row]
            assert found == pytest.approx(expected, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize(("level_noise", "rate_noise"), PROCESS_NOISES)
def test_the_traced_path_is_the_posterior_mean_without_the_wild_value(level_noise, rate_noise):
    trend = LocalLinearTrend(1.0, 100.0, rate_spread=1.0, level_noise=level_noise, rate_noise=rate_noise)
    times, values = readings()
    values[12] += 40
    kept = np.arange(ROWS) != 12
    levels, _, weights = smoother.smoothed(times, values[:, None].copy(), table_of([trend]), np.zeros(ROWS))
    covariance = path_covariance(times, trend)
    expected = covariance[:, kept] @ np.linalg.solve(covariance[np.ix_(kept, kept)] + np.eye(ROWS - 1), values[kept])
    assert np.array_equal(weights[:, 0], kept)
    assert levels[:, 0] == pytest.approx(expected, abs=1e-4)


def test_a_step_weighs_as_much_as_a_student_t_likelihood_ratio():
    times, values = readings()
    values[24:] += 5
    trend = LocalLinearTrend(1.0, 1e9, rate_spread=1e3)  # The noise is known to be 1.
    seen = scan(times, values[:, None].copy(), 1.0, table_of([trend]), np.zeros(ROWS), 1, 0.0)

    def misfit(design):
        start = np.linalg.lstsq(design, values)[0]
        return minimize(lambda weights: 9 * np.log1p((values - design @ weights) ** 2 / 7).sum(), start).fun

    line = np.column_stack([np.ones(ROWS), times])
    expected = misfit(line) - misfit(np.column_stack([line, shapes(times, 24)[smoother.STEP]]))
    assert seen.step == 24
    assert seen.found[STEP_CHI2, 0] == pytest.approx(expected, rel=0.01)


def test_channels_that_share_lanes_are_each_judged_as_if_alone():
    rng, (times, _) = np.random.default_rng(1), readings()
    values = rng.normal(size=(ROWS, 2 * lanes.WIDTH + 3))
    values[rng.random(values.shape) < 0.03] += 30
    values[rng.random(values.shape) < 0.1] = np.nan
    values[20:, ::3] += 8
    trends = [LocalLinearTrend(noise, 20.0, rate_spread=0.1) for noise in rng.uniform(0.8, 1.2, values.shape[1])]
    known = np.zeros(ROWS)
    together = smoother.smoothed(times, values, table_of(trends), known)
    residuals = scan(times, values, 1.0, table_of(trends), known, 1, 0.0).residuals
    for channel, trend in enumerate(trends):
        own, table = values[:, [channel]].copy(), table_of([trend])
        assert np.array_equal(np.array(together)[:, :, [channel]], smoother.smoothed(times, own, table, known))
        assert np.array_equal(residuals[:, [channel]], scan(times, own, 1.0, table, known, 1, 0.0).residuals)
