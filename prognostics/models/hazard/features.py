"""What the trees are told of a unit: running means of each channel, its age and its attributes."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.history import Attributes, History
from prognostics.models.attributes.effects import as_label, as_number, with_group

# The rows of a unit's running means, which have a column a channel. Each mean has the weight that it has gathered.
LAST, FAST, SLOW, FIRST, FAST_WEIGHT, SLOW_WEIGHT, FIRST_WEIGHT = range(7)
# The rows of the channels' scales.
LOW, HIGH, CENTRE, SPREAD = range(4)

PER_CHANNEL = 6
"""A channel's features: its last value, its two running means, the steps between those three, and its rise."""

_FAST_MEMORY, _SLOW_MEMORY = 4.0, 20.0  # In usual gaps. With the last value, each looks about five times further back.
_FIRST_READINGS = 5  # Their mean is where a unit began. More would take in a warning that comes early.
_FEWEST_LIVES, _MOST_LABELS = 3, 16  # A rarer label would only name its units, and each label costs a feature.


class Encoding(msgspec.Struct, frozen=True, eq=False):
    """How readings become features. `scales` is (4, channels), and `spacing` the usual gap between readings.

    `numbers` holds the fleet's median of each numeric attribute, and `labels` each (attribute, text) in use.
    """

    spacing: float
    scales: Array
    numbers: dict[str, float]
    labels: list[tuple[str, str]]

    @classmethod
    def fit(cls, histories: Sequence[History], values: Sequence[Array]) -> Self:
        """`values` holds each life's (readings, channels)."""
        known = [item for history in histories for item in with_group(history.attributes, history.group).items()]
        numbers: dict[str, list[float]] = {}
        for name, value in known:
            if not isinstance(value, str):
                numbers.setdefault(name, []).append(value)
        labels = Counter((name, value) for name, value in known if isinstance(value, str))
        return cls(
            float(np.median(np.concatenate([np.diff(history.ages) for history in histories]))),
            np.column_stack([_scale(column[np.isfinite(column)]) for column in np.vstack(values).T]),
            {name: float(np.median(own)) for name, own in sorted(numbers.items())},
            [label for label, lives in labels.most_common(_MOST_LABELS) if _FEWEST_LIVES <= lives < len(histories)],
        )

    @property
    def width(self) -> int:
        """How many features there are."""
        return PER_CHANNEL * int(self.scales.shape[1]) + 1 + len(self.numbers) + len(self.labels)

    def no_means(self) -> Array:
        return np.zeros((FIRST_WEIGHT + 1, self.scales.shape[1]))

    def fixed(self, attributes: Attributes, group: str) -> Array:
        """The features that no reading changes. An unknown number is the fleet's, and an unseen label is none."""
        known = with_group(attributes, group)
        numbers = [
            usual if (own := as_number(known.get(name))) is None else own for name, usual in self.numbers.items()
        ]
        return np.array(numbers + [as_label(known.get(name)) == text for name, text in self.labels], float)

    def along(self, history: History, values: Array) -> Array:
        """(readings, features) of one life, as a live unit would have had them."""
        fixed = self.fixed(history.attributes, history.group)
        return _along(self.no_means(), history.ages.astype(float), values.copy(), fixed, self.spacing, self.scales)

    def in_own_units(self, scaled: Array) -> Array:
        values: Array = self.scales[CENTRE] + self.scales[SPREAD] * np.sinh(scaled)
        return values


def _scale(values: Array) -> Array:
    """The spread is the median distance of the values that are off the centre, since a rare count mostly lies on it."""
    if not len(values):
        return np.array([0.0, 0.0, 0.0, 1.0])
    centre = np.median(values)
    distances = np.abs(values - centre)[values != centre]
    return np.array([values.min(), values.max(), centre, np.median(distances) if len(distances) else 1.0])


@compiled
def updated(means: Array, values: Array, gaps: float, scales: Array) -> Array:
    """The running means after a reading that came this many usual gaps after the last.

    Each is an exponentially weighted mean, w ← w·exp(−gaps/memory) + 1 and m ← m + (z − m)/w, of
    z = asinh((value − centre)/spread). That is linear in noise and logarithmic in a run-away, which can't swamp them.
    """
    means = means.copy()
    fast, slow = math.exp(-gaps / _FAST_MEMORY), math.exp(-gaps / _SLOW_MEMORY)
    for channel in range(len(values)):
        own = means[:, channel]
        own[FAST_WEIGHT] *= fast
        own[SLOW_WEIGHT] *= slow
        if math.isnan(values[channel]):
            own[LAST] = own[FAST]
            continue
        value = min(max(values[channel], scales[LOW, channel]), scales[HIGH, channel])
        own[LAST] = math.asinh((value - scales[CENTRE, channel]) / scales[SPREAD, channel])
        for mean in range(FAST, FIRST + 1 if own[FIRST_WEIGHT] < _FIRST_READINGS else FIRST):
            weight = mean - FAST + FAST_WEIGHT
            own[weight] += 1
            own[mean] += (own[LAST] - own[mean]) / own[weight]
    return means


@compiled
def features_of(means: Array, age: float, fixed: Array) -> Array:
    """`PER_CHANNEL` features for each channel in turn, then the age, then those that are fixed."""
    count = PER_CHANNEL * means.shape[1]
    features = np.empty(count + 1 + len(fixed))
    for channel in range(means.shape[1]):
        last, fast, slow, at = means[LAST, channel], means[FAST, channel], means[SLOW, channel], PER_CHANNEL * channel
        features[at], features[at + 1], features[at + 2] = last, fast, slow
        features[at + 3], features[at + 4], features[at + 5] = last - fast, fast - slow, fast - means[FIRST, channel]
    features[count] = age
    for place in range(len(fixed)):
        features[count + 1 + place] = fixed[place]
    return features


@compiled
def _along(means: Array, ages: Array, values: Array, fixed: Array, spacing: float, scales: Array) -> Array:
    table = np.empty((len(ages), PER_CHANNEL * means.shape[1] + 1 + len(fixed)))
    for row in range(len(ages)):
        means = updated(means, values[row], (ages[row] - ages[max(row - 1, 0)]) / spacing, scales)
        for place, feature in enumerate(features_of(means, ages[row], fixed)):
            table[row, place] = feature
    return table
