"""Lanes against NumPy."""

import numba
import numpy as np
import pytest

from prognostics import lanes

EDGES = [0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 1e300, 1e-300, -750.0, 750.0]
RESULTS = 7


@numba.njit
def worked_out(x, y):
    """The last column is beyond what is stored."""
    results, sums = np.full((RESULTS, len(x) + 1), -1.0), 0.0
    for start in range(0, len(x), lanes.WIDTH):
        a, b, kept = lanes.load(x, start, 0.0), lanes.load(y, start, 0.0), lanes.empty((RESULTS,))
        kept[0], kept[1], kept[2] = lanes.exp(a), lanes.log(a), (2 - a) * b / lanes.sqrt(abs(-a)) + 1
        kept[3], kept[4] = max(a, b), lanes.where((a <= b) & (a != 0) | (b > 3), a, 5.0)
        kept[5], kept[6] = lanes.full(a[1]), min(a, b)
        lanes.floats(kept)[5, 0] = lanes.some(a != a)
        for result in range(RESULTS):
            lanes.store(results[result][:-1], start, kept[result])
        sums += lanes.total(b)
    return results, sums


def test_every_operation_is_as_numpy_has_it():
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [EDGES, rng.uniform(-700, 700, 500), rng.normal(1, 0.5, 500), np.exp(rng.uniform(-700, 700, 99))]
    )
    y = rng.normal(size=len(x))
    results, sums = worked_out(x, y)
    assert (results[:, -1] == -1).all()
    assert sums == pytest.approx(y.sum())
    exp, log, arithmetic, greater, chosen, picked, lesser = results[:, :-1]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([exp, log], [np.exp(x), np.log(x)], rtol=1e-15)
        np.testing.assert_array_equal(arithmetic, (2 - x) * y / np.sqrt(abs(x)) + 1)
    np.testing.assert_array_equal([greater, lesser], [np.maximum(x, y), np.minimum(x, y)])
    np.testing.assert_array_equal(chosen, np.where((x <= y) & (x != 0) | (y > 3), x, 5.0))
    assert picked[:10].tolist() == [1.0, *[x[1]] * 7, 0.0, x[9]]


@pytest.mark.parametrize("row", [np.arange(32.0)[::2], np.arange(16), np.ones(16, np.float32)])
def test_a_row_that_would_be_misread_is_refused(row):
    with pytest.raises(numba.TypingError):
        numba.njit(lambda row: lanes.load(row, 0, 0.0)[1])(row)
