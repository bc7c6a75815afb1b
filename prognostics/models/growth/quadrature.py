"""Adaptive quadrature: a distribution on a line, from its log density at a few points that gather where it is high."""

import math

import numpy as np

from prognostics import lanes
from prognostics.arrays import Array
from prognostics.compiled import compiled, in_place, inner

_PARTS = 6  # Of a gap, for the midpoint rule. Each has a lane.
_MIDDLES = (np.arange(_PARTS) + 0.5) / _PARTS


@inner
def _masses(points: Array, log_density: Array, power: float) -> Array:
    masses, top = np.empty(len(points) - 1), np.nanmax(log_density)
    for gap in range(len(masses)):
        height = max(log_density[gap], log_density[gap + 1]) - top
        masses[gap] = (points[gap + 1] - points[gap]) * math.exp(power * height)
    return masses


@compiled
def more_points(points: Array, log_density: Array, count: int) -> Array:
    """New points in rising order, shared among the gaps by a flattened density so that the tails get some."""
    masses = _masses(points, log_density, 0.3)
    parts = np.ones(len(masses))
    left = count
    for index in range(1, len(masses)):
        # Any local peak may hide a needle that holds all the probability.
        if left > count // 2 and log_density[index] > max(log_density[index - 1], log_density[index + 1]) + 1:
            parts[index - 1], parts[index], left = 3.0, 3.0, left - 4
    for _ in range(left):
        best = 0
        for gap in range(len(masses)):
            if masses[gap] * parts[best] > masses[best] * parts[gap] * (1 + 1e-6):
                best = gap
        parts[best] += 1
    more, index = np.empty(count), 0
    for gap in range(len(masses)):
        for part in range(1, int(parts[gap])):
            more[index] = points[gap] + (points[gap + 1] - points[gap]) * part / parts[gap]
            index += 1
    return more


@compiled
def merged(points: Array, values: Array, more: Array, more_values: Array) -> tuple[Array, Array, float]:
    """Two rising runs of points as one, with their log densities and the largest share of probability in a gap."""
    count = len(points) + len(more)
    all_points, all_values, taken = np.empty(count), np.empty(count), 0
    for index in range(count):
        if taken < len(more) and more[taken] < points[index - taken]:
            all_points[index], all_values[index] = more[taken], more_values[taken]
            taken += 1
        else:
            all_points[index], all_values[index] = points[index - taken], values[index - taken]
    masses = _masses(all_points, all_values, 1.0)
    return all_points, all_values, masses.max() / masses.sum()


@compiled
def quantiles(points: Array, log_density: Array, levels: Array) -> Array:
    """Quantiles at rising `levels`, with the log density taken as piecewise cubic."""
    gaps, top = len(points) - 1, np.nanmax(log_density)
    edges, reached = np.empty(gaps * _PARTS + 1), np.zeros(gaps * _PARTS + 1)
    edges[0] = points[0]
    for gap in range(gaps):
        width, low, high = points[gap + 1] - points[gap], log_density[gap], log_density[gap + 1]
        leaving = _slope(points, log_density, gap) * width - (high - low)
        arriving = _slope(points, log_density, gap + 1) * width - (high - low)
        share = lanes.load(_MIDDLES, 0, 0)
        bulge = share * (1 - share) * (leaving * (1 - share) - arriving * share)
        # Beside a cliff a cubic would raise a peak that is not there.
        height = min(low + share * (high - low) + bulge, max(low, high) + 0.5) - top
        masses = lanes.where(height > -25, width * lanes.exp(height), 0)
        for part in range(_PARTS):
            index = gap * _PARTS + part
            edges[index + 1] = points[gap] + width * (part + 1) / _PARTS
            reached[index + 1] = reached[index] + masses[part]
    found, index = np.empty(len(levels)), 0
    for rank, level in enumerate(levels):
        while index < len(reached) - 2 and reached[index + 1] < level * reached[-1]:
            index += 1
        share = (level * reached[-1] - reached[index]) / max(reached[index + 1] - reached[index], 1e-300)
        found[rank] = edges[index] + share * (edges[index + 1] - edges[index])
    return found


@in_place
def _slope(points: Array, values: Array, index: int) -> float:
    """Of the parabola through a point and its neighbours."""
    middle = min(max(index, 1), len(points) - 2)
    before = (values[middle] - values[middle - 1]) / (points[middle] - points[middle - 1])
    after = (values[middle + 1] - values[middle]) / (points[middle + 1] - points[middle])
    bend = (after - before) / (points[middle + 1] - points[middle - 1])
    return float(before + bend * (2 * points[index] - points[middle - 1] - points[middle]))
