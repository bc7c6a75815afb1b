"""Tags such as `E1.margin`, which name a unit and a channel at once."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from prognostics.arrays import Array
from streams.records.names import letters, names_a_measurement

Pair = tuple[str, str]
"""A unit and a channel."""

_BREAK = re.compile(r"[./\\:|_ -]+")
_MOST_PARTS = 8
_FILLED = 0.7  # The share of all pairs of a unit and a channel that must have a tag.


def split_tags(tags: Sequence[str], channels: Sequence[str]) -> list[Pair] | None:
    """Each tag's unit and channel, if the tags are the same few channels of each unit. `channels` may be known."""
    known = set(map(letters, channels))
    best: tuple[tuple[int, ...], list[Pair]] | None = None
    for pairs in _splits(tags):
        units, own = {unit for unit, _ in pairs}, {channel for _, channel in pairs}
        recognised = len(known.intersection(map(letters, own)))
        if not all(re.search(r"[^\W\d]", channel) for channel in own):
            continue
        if not recognised and len(pairs) < _FILLED * len(units) * len(own):
            continue
        numbered = all(re.search(r"\d[^./\\:|_ -]*$", unit) for unit in units)
        measured = all(map(names_a_measurement, own)) and not any(map(names_a_measurement, units))
        crossed = len(units) > 1 and len(own) > 1
        if recognised or crossed or (numbered and not any(re.search(r"^\W*[^\W\d]?\W*\d", name) for name in own)):
            score = recognised, crossed, measured, numbered
            best = (score, pairs) if best is None or score > best[0] else best
    return None if best is None else best[1]


def are_alike(series: Sequence[Array]) -> list[bool]:
    """Whether each series covers much the same values as most do, as one channel of several units would."""
    known = [values[~np.isnan(values)] for values in series]
    lows, highs = np.array([np.quantile(own, [0.05, 0.95]) if len(own) else [np.nan] * 2 for own in known]).T
    if np.isnan(lows).all():
        return [False] * len(series)
    low, high = np.nanmedian(lows), np.nanmedian(highs)
    overlap = np.minimum(highs, high) - np.maximum(lows, low)
    alike: list[bool] = ((overlap > 0.3 * (highs - lows)) & (overlap > 0.05 * (high - low))).tolist()
    return alike


def _splits(tags: Sequence[str]) -> Iterator[list[Pair]]:
    """Every way to cut all tags at the same break, the unit first and as long as may be, then the other way round."""
    breaks = [list(_BREAK.finditer(tag.strip("./\\"), 1)) for tag in tags]
    tags = [tag.strip("./\\") for tag in tags]
    count = min(_MOST_PARTS, *map(len, breaks))
    places = [*range(-1, -count - 1, -1), *reversed(range(count))]
    cuts = [
        [(tag[: own[at].start()], tag[own[at].end() :]) for tag, own in zip(tags, breaks, strict=True)] for at in places
    ]
    yield from cuts
    yield from ([(unit, channel) for channel, unit in pairs] for pairs in cuts)
