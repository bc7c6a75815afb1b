"""What an engineer would try first: LightGBM with its default settings, on every column and its rolling means."""

from collections.abc import Sequence

import lightgbm
import numpy as np
from scipy.signal import lfilter

from prognostics.arrays import Array
from prognostics.distribution import NORMAL_SCORES
from prognostics.history import Log
from streams.core.config import AlertRule
from streams.offline.backtest.alerts import known_outcomes
from streams.offline.backtest.held_out import Course, KnownLife, course_of, rows_in

_WINDOWS = (5, 25)
_MOST_ROWS = 20_000  # Neighbouring readings are much alike, and this keeps a fit to a second or two.
_END = 1.6449  # The normal score at the ends of a 90% interval.


def lightgbm_courses(
    training: Sequence[tuple[Log, KnownLife]],
    held_out: Sequence[tuple[Log, KnownLife]],
    rules: Sequence[AlertRule],
    shares: Sequence[float],
    cap: float = np.inf,
) -> list[Course]:
    """RUL is regressed on the failed lives, for its median and each end of the 90% interval. Risk is a classifier's."""
    labels = sorted({item for log, _ in training for item in log.attributes.items() if isinstance(item[1], str)})
    numbers = sorted({name for log, _ in training for name, own in log.attributes.items() if not isinstance(own, str)})
    lives, seen = [life for _, life in training], [_features(log, life, numbers, labels) for log, life in training]
    left = [(life.failure or life.last_reading) - own[:, 0] for life, own in zip(lives, seen, strict=True)]
    features, failed = np.vstack(seen), np.repeat([life.failure is not None for life in lives], list(map(len, seen)))
    rul = np.minimum(np.concatenate(left)[failed], cap)
    ends = [_fit(features[failed], rul, objective="quantile", alpha=level) for level in (0.05, 0.5, 0.95)]
    classifiers = {}
    for rule in rules:
        outcomes = [
            known_outcomes(own, rule.within or 0.0, failed=life.failure is not None)
            for life, own in zip(lives, left, strict=True)
        ]
        known, followed = map(np.concatenate, zip(*outcomes, strict=True))
        classifiers[rule.name] = _fit(features[known], followed[known], objective="binary")

    courses = []
    for log, life in held_out:
        own = _features(log, life, numbers, labels)
        low, median, high = np.sort([_predict(model, own) for model in ends], axis=0)[:, :, None]
        quantiles = np.maximum(
            median + NORMAL_SCORES / _END * np.where(NORMAL_SCORES < 0, median - low, high - median), 0
        )
        risks = {name: _predict(model, own) for name, model in classifiers.items()}
        firings = [
            (own.item(row, 0), rule.name)
            for rule in rules
            for row in np.flatnonzero(np.diff(risks[rule.name] >= rule.probability, prepend=0) > 0)
        ]
        courses.append(course_of(life, own[:, 0], quantiles, risks, sorted(firings), shares))
    return courses


def _features(log: Log, life: KnownLife, numbers: list[str], labels: list[tuple[str, float | str]]) -> Array:
    """Age comes first. Then each column, its rolling means, its rise in this life, and the unit's attributes."""
    rows = rows_in(life, log.cycles)
    values, means = log.values[rows], []
    for window in _WINDOWS if len(rows) else ():
        sums, counts = (lfilter(np.ones(window), 1, own, axis=0) for own in (np.nan_to_num(values), ~np.isnan(values)))
        means.append(sums / np.where(counts > 0, counts, np.nan))
    means = means or [values] * len(_WINDOWS)
    fixed = [log.attributes.get(name, np.nan) for name in numbers] + [own in log.attributes.items() for own in labels]
    ages = log.cycles[rows] - life.start
    return np.column_stack([ages, values, *means, means[0] - values[:1], np.tile(fixed, (len(rows), 1))])


def _fit(features: Array, target: Array, **settings: object) -> lightgbm.Booster:
    kept = np.sort(np.random.default_rng(0).permutation(len(target))[:_MOST_ROWS])
    settings = {**settings, "num_threads": 1, "verbosity": -1}
    return lightgbm.train(settings, lightgbm.Dataset(features[kept], target[kept], params=settings))


def _predict(model: lightgbm.Booster, features: Array) -> Array:
    return np.asarray(model.predict(features, num_threads=1)) if len(features) else np.empty(0)
