"""Running a fleet's models before they are needed. Each loop is compiled at its first call, which can take a minute."""

import warnings
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from prognostics.changepoint import rulsif
from prognostics.changepoint.detector import LOOKBACK
from streams.core.fleet import Fleet
from streams.offline.replay import Replay

_READINGS = LOOKBACK + 16  # The detectors make some checks only once they have their fill of readings.


def rehearse(fleet: Fleet) -> None:
    """Follow a made-up unit through a step, a wash, an overhaul and its retirement, and throw the events away."""
    rulsif.symmetric_score(np.eye(rulsif.SPAN, 1), 1.0, 1.0)  # Only noise of the fleet's own size would lead to it.
    driver = Replay([fleet], frozen=True)
    with warnings.catch_warnings(action="ignore"):  # The values are nothing like the fleet's own.
        for message in _made_up_life(fleet):
            driver.feed(msgspec.json.encode({"unit": "rehearsal", **message}))


def _made_up_life(fleet: Fleet) -> Iterator[dict[str, Any]]:
    rng, names, spacing = np.random.default_rng(0), list(fleet.positions), fleet.prior.spacing
    notices = {_READINGS - 6: "wash", _READINGS - 3: "overhaul", _READINGS: "retired"}
    for number in range(1, _READINGS + 1):
        values = rng.normal(1 + 100 * (number > LOOKBACK), 0.01, len(names)).tolist()
        reading = {"cycle": number * spacing, "values": dict(zip(names, values, strict=True))}
        yield reading | ({"maintenance": notices[number]} if number in notices else {})
