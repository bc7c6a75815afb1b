"""The operating regimes into which a fleet's conditions cluster."""

import numpy as np

from prognostics.arrays import Array, Rows

_MOST_REGIMES = 12  # Twice the six of C-MAPSS. More clusters than that are the ticks of a smooth condition.
_FEWEST_ROWS, _RARE = 5, 0.002  # A cluster with fewer rows, or a smaller share of them, is a few wild values.
_NEIGHBOURS = 4  # On each side of a reading: enough to quieten the noise, and too few for wear to bend.
_APART = 10.0  # The least distance between two clusters, in standard deviations within one.


def find_regimes(conditions: Array) -> tuple[Array, Array]:
    """The regimes' centres, commonest first, and how far each condition may lie from its centre.

    That reach is 0 for a condition that does not cluster. If none does, there is one regime.
    """
    count = conditions.shape[1]
    clusters = [_clusters(column[np.isfinite(column)]) for column in conditions.T]
    reach = np.array([own for _, own in clusters])
    telling = np.flatnonzero(reach)
    if len(telling):
        distances = [np.abs(conditions[:, [which]] - clusters[which][0]) for which in telling]
        inside = np.all(
            [own.min(axis=1) <= reach[which] for which, own in zip(telling, distances, strict=True)], axis=0
        )
        labels = np.column_stack([own[inside].argmin(axis=1) for own in distances])
        codes = labels @ np.random.default_rng(0).random(len(telling))  # Sorting numbers is quicker than rows.
        _, examples, sizes = np.unique(codes, return_index=True, return_counts=True)
        common = np.argsort(-sizes, kind="stable")[: np.sum(sizes >= _fewest(len(labels)))]
        if 1 < len(common) <= _MOST_REGIMES and sizes[common].sum() >= 0.98 * len(labels):
            centres = np.zeros((len(common), count))
            for column, which in enumerate(telling):
                centres[:, which] = clusters[which][0][labels[examples[common], column]]
            return centres, reach
    return np.zeros((1, count)), np.zeros(count)


def regimes_of(conditions: Array, centres: Array, reach: Array) -> Rows:
    """Each row's regime, or -1 for none."""
    telling = reach > 0
    agrees = (np.abs(conditions[:, None, telling] - centres[:, telling]) <= reach[telling]).all(axis=2)
    return np.where(np.any(agrees, axis=1), agrees.argmax(axis=1), -1)


def regime_gains(values: Array, regimes: Rows, count: int) -> tuple[Array, Array]:
    """The shift and gain that make wear look in each regime as it does in the first."""
    slopes, errors, levels = _wear_slopes(values, regimes, count)
    if np.all(slopes > 10 * errors) and np.any(np.abs(slopes - slopes[0]) > 3 * np.hypot(errors, errors[0])):
        gains = slopes[0] / slopes
        return levels - levels[0] / gains, gains
    return np.zeros(count), np.ones(count)


def wears_alike(values: Array, regimes: Rows, count: int) -> bool:
    """False when some regime clearly shows under half of the wear that another does."""
    slopes, errors, _ = _wear_slopes(values, regimes, count)
    return bool((slopes + 3 * errors).min() >= (slopes - 3 * errors).max() / 2)


def _wear_slopes(values: Array, regimes: Rows, count: int) -> tuple[Array, Array, Array]:
    """Each regime's line through readings against the mean of their neighbours: slope, its error, and level.

    The neighbours' noise flattens every regime's slope alike.
    """
    slopes, errors, levels = np.ones(count), np.full(count, np.inf), np.zeros(count)
    if count == 1 or len(values) <= 2 * _NEIGHBOURS:
        return slopes, errors, levels
    window = np.ones(2 * _NEIGHBOURS + 1) / (2 * _NEIGHBOURS)
    window[_NEIGHBOURS] = 0.0
    around, inner = np.convolve(values, window, "valid"), slice(_NEIGHBOURS, -_NEIGHBOURS)
    own, regimes = values[inner], regimes[inner]
    apart = np.abs(own - around)
    calm = apart <= 2.5 * np.quantile(apart, 0.9)
    around -= around[calm].mean()
    for regime in range(count):
        rows = calm & (regimes == regime)
        centred = around[rows] - around[rows].mean() if rows.sum() > 2 * _FEWEST_ROWS else np.zeros(1)
        if squares := centred @ centred:
            slopes[regime] = centred @ (own[rows] - own[rows].mean()) / squares
            errors[regime] = np.sqrt(np.mean(apart[rows] ** 2) / squares)
            levels[regime] = own[rows].mean() - slopes[regime] * around[rows].mean()
    return slopes, errors, levels


def _fewest(rows: int) -> int:
    return max(_FEWEST_ROWS, int(_RARE * rows))


def _clusters(values: Array) -> tuple[Array, float]:
    """The centres and reach of one condition's clusters; no reach unless they are few, tight and far apart."""
    values, fewest = np.sort(values), _fewest(len(values))
    if len(values) < 4 * fewest:
        return np.empty(0), 0.0
    gaps = np.diff(values)
    for share in (0.01, 0.03, 0.1):
        groups = np.split(values, np.flatnonzero(gaps > share * (values[-fewest] - values[fewest])) + 1)
        groups = [group for group in groups if len(group) >= fewest]
        if 1 < len(groups) <= _MOST_REGIMES and sum(map(len, groups)) >= 0.98 * len(values):
            centres = np.array([np.median(group) for group in groups])
            nearest, spread = float(np.diff(centres).min()), max(float(group.std()) for group in groups)
            # A few outlying values beside one broad cluster are not regimes.
            broad = max(map(len, groups)) > 0.9 * len(values) and spread > nearest / 100
            # Nor are the ticks of a smooth condition that was coarsely rounded.
            rounded = len(groups) > 4 and spread < nearest / 1e6 and np.allclose(np.diff(centres) / nearest, 1)
            if nearest > _APART * spread and not (broad or rounded):
                return centres, min(max(6 * spread, nearest / 5), nearest / 2)
    return np.empty(0), 0.0
