"""Parity-space fault isolation: each channel against what the others predict of it."""

import math

import numpy as np

from prognostics import lanes
from prognostics.arrays import Array, Flags
from prognostics.compiled import compiled, in_place

BASELINE_ROWS = 32
"""A unit's first readings give its own offsets, to a sixth of the noise."""

_FEWEST_BASELINE_ROWS = 6

UNEXPLAINED = 0.5
"""A channel of whose variance the others leave more than this share is not predicted by them."""


@compiled
def swept(precision: Array, missing: Flags) -> Array:
    """The sweep operator on the `missing` channels m of a precision matrix P, both (channels, channels).

    Among the present channels a, the result is their own precision. Its block (m, a) is Pₘₘ⁻¹Pₘₐ, minus the regression
    of m on a, and its block (m, m) is −Pₘₘ⁻¹, minus that regression's covariance (Goodnight, "A Tutorial on the SWEEP
    Operator").
    """
    matrix = precision.copy()
    for pivot in range(len(matrix)):
        if missing[pivot]:
            column, size = matrix[pivot].copy(), matrix[pivot, pivot]
            for one in range(len(matrix)):
                for other in range(len(matrix)):
                    matrix[one, other] -= column[one] / size * column[other]
            for one in range(len(matrix)):
                matrix[one, pivot] = matrix[pivot, one] = column[one] / size
            matrix[pivot, pivot] = -1 / size
    return matrix


@compiled
def isolation_scores(values: Array, sound: Array, baseline: Array, precision: Array, variances: Array) -> Array:
    """How far each channel lies from what the others predict, in standard deviations: (Σ⁻¹r)ⱼ / √(Σ⁻¹)ⱼⱼ.

    r is a row of `sound` (readings, channels) less the `baseline`. A cell that is NaN there predicts nothing, and its
    own score is that of its entry in `values`. A score is NaN where the others do not predict the channel.
    """
    rows, channels = sound.shape
    residuals, scores = np.empty((rows, channels)), np.empty((rows, channels))
    missing, matrix, scales = np.zeros(channels, np.bool_), precision, np.empty(channels)
    _fill_scales(scales, precision, missing, variances)
    whole = _score_whole_rows(scores, residuals, sound, baseline, precision, scales)
    for row in range(0 if whole else rows):
        if _take_pattern(missing, residuals[row]):
            matrix = swept(precision, missing)
            _fill_scales(scales, matrix, missing, variances)
        for channel in range(channels if missing.any() else 0):
            score = values[row, channel] - baseline[channel] if missing[channel] else 0.0
            for other in range(channels):
                score += 0.0 if missing[other] else matrix[channel, other] * residuals[row, other]
            scores[row, channel] = score * scales[channel]
    return scores


@in_place
def _score_whole_rows(
    scores: Array, residuals: Array, sound: Array, baseline: Array, precision: Array, scales: Array
) -> bool:
    """Fill in the residuals too, and say whether no cell is missing. A row with one comes out as NaN."""
    (rows, channels), whole = sound.shape, True
    for start in range(0, channels, lanes.WIDTH):
        for row in range(rows):
            residual = lanes.load(sound[row], start, 0) - lanes.load(baseline, start, 0)
            lanes.store(residuals[row], start, residual)
            whole &= not lanes.some(residual != residual)
    for start in range(0, channels, lanes.WIDTH):
        for row in range(rows):
            product = lanes.full(0.0)
            for other in range(channels):
                product += residuals[row, other] * lanes.load(precision[other], start, 0)
            lanes.store(scores[row], start, product * lanes.load(scales, start, 0))
    return whole


@in_place
def _take_pattern(missing: Flags, residuals: Array) -> bool:
    """Set `missing` to that of this row, and say whether it changed. A masked channel is missing row after row."""
    changed = False
    for channel in range(len(missing)):
        changed |= missing[channel] != math.isnan(residuals[channel])
        missing[channel] = math.isnan(residuals[channel])
    return changed


@in_place
def _fill_scales(scales: Array, matrix: Array, missing: Flags, variances: Array) -> None:
    """What turns the rows of a swept precision matrix into standard scores."""
    for channel in range(len(matrix)):
        own = matrix[channel, channel]
        scales[channel] = (
            1 / math.sqrt(abs(own)) if missing[channel] or own * UNEXPLAINED * variances[channel] > 1 else np.nan
        )


@compiled
def baseline_of(sound: Array, precision: Array) -> Array:
    """The mean of a unit's first rows (readings, channels), with one EM step for missing cells; NaN from too few."""
    rows, channels = sound.shape
    sums = np.empty(channels)
    if _fill_means(sums, sound):
        return sums
    means, missing = sums.copy(), np.empty(channels, np.bool_)
    for row in range(rows):
        for channel in range(channels):
            missing[channel] = math.isnan(sound[row, channel] - sums[channel])
        matrix = swept(precision, missing)
        for channel in range(channels):
            for other in range(channels if missing[channel] else 0):
                if not missing[other]:
                    means[channel] -= matrix[channel, other] * (sound[row, other] - sums[other]) / rows
    return means


@in_place
def _fill_means(means: Array, sound: Array) -> bool:
    """Of each channel's known cells. Returns whether all are known."""
    complete = True
    for start in range(0, len(means), lanes.WIDTH):
        total = count = lanes.full(0.0)
        for row in range(len(sound)):
            value = lanes.load(sound[row], start, 0)
            total, count = total + lanes.where(value == value, value, 0), count + lanes.where(value == value, 1, 0)
        lanes.store(means, start, lanes.where(count >= _FEWEST_BASELINE_ROWS, total / count, math.nan))
        complete &= not lanes.some(count < len(sound))
    return complete
