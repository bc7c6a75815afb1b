"""The covariance recursions of the Kalman filter for a local linear trend.

    reading = level + noise,    d level = rate·dt + dW₁,    d rate = dW₂

They don't depend on the readings, so one pass serves any number of series. The caller moves each series' mean:
its level by gap·rate, and then (level, rate) by (level, cross)·precision·innovation, with the predicted covariance.
See Durbin and Koopman, "Time Series Analysis by State Space Methods".
"""

from typing import NamedTuple

from prognostics.compiled import in_place


class Covariance(NamedTuple):
    """The variance of the level, its covariance with the rate, and the variance of the rate: floats, or lanes."""

    level: float
    cross: float
    rate: float


@in_place
def predict(before: Covariance, gap: float, level_noise: float, rate_noise: float, kink: float) -> Covariance:
    """P ← FPFᵀ + Q. The process noises are the variances that W₁ and W₂ gain over the whole `gap`.

    `kink` is a variance that the rate gains at the gap's start. Each row of a filter waits for the one before, so
    whatever does not depend on that is summed apart.
    """
    added = level_noise + gap * gap * (kink + rate_noise * (1 / 3))
    level = (before.level + added) + (2 * gap * before.cross + gap * gap * before.rate)
    cross = (before.cross + gap * (kink + rate_noise / 2)) + gap * before.rate
    # Rounding can take the variance below zero after a vast gap.
    return Covariance(abs(level), cross, before.rate + (kink + rate_noise))


@in_place
def update(before: Covariance, weight: float) -> tuple[Covariance, float]:
    """P ← P − PHᵀHP/S for a reading of variance 1/`weight`, and the innovation's precision, 1/S."""
    kept = 1 / (1 + weight * before.level)
    after = Covariance(
        before.level * kept, before.cross * kept, before.rate - before.cross * before.cross * weight * kept
    )
    return after, weight * kept
