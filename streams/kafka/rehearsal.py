"""Running a fleet's models before they are needed. Each loop is compiled at its first call, which can take a minute."""

import warnings
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.changepoint import rulsif
from prognostics.changepoint.prior import DetectorPrior
from prognostics.signals.sensors.check import SensorCheck
from streams.core.fleet import Fleet
from streams.offline.replay import Replay

_LAST_READINGS = 16
# As shares of a channel's span: a step that any detector finds, and noise that none takes for a stuck sensor.
_STEP, _NOISE = 0.1, 1e-3


def rehearse(fleet: Fleet) -> None:
    """Follow a made-up unit through a step, a wash, an overhaul and its retirement, and throw the events away."""
    # Only noise of the fleet's own size would lead to the first of these, and only a faulty sensor to the second.
    rulsif.symmetric_score(np.eye(rulsif.SPAN, 1), 1.0, 1.0)
    cycles = np.arange(100.0)
    SensorCheck(None, [(50.0, 100.0)]).watch(cycles, cycles[:, None])  # It reads what is impossible, and recovers.
    driver = Replay([fleet], frozen=True)
    with warnings.catch_warnings(action="ignore"):  # The life is like none of the fleet's own.
        for message in _made_up_life(fleet):
            driver.feed(msgspec.json.encode({"unit": "rehearsal", **message}))


def _made_up_life(fleet: Fleet) -> Iterator[dict[str, Any]]:
    """It outlasts the window, since some loops run only when a reading leaves that."""
    rng, (usual, spans), count = np.random.default_rng(0), _usual_values(fleet), fleet.kept_rows + _LAST_READINGS
    notices = {count - 6: "wash", count - 3: "overhaul", count: "retired"}
    for number in range(1, count + 1):
        values = usual + spans * rng.normal(_STEP * (number > fleet.kept_rows), _NOISE, len(usual))
        reading = {
            "cycle": number * fleet.prior.spacing,
            "snapshot": next(iter(fleet.snapshots), None),
            "values": dict(zip(fleet.positions, values.tolist(), strict=True)),
        }
        yield reading | ({"maintenance": notices[number]} if number in notices else {})


def _usual_values(fleet: Fleet) -> tuple[Array, Array]:
    """Each channel's middle, and the span of what is possible. An impossible reading would never reach the model."""
    prior = fleet.prior
    health, health_spans = _middles(prior.health_detector, len(fleet.health))
    covariates, covariate_spans = _middles(prior.covariate_detector, len(prior.channels.covariates or []))
    conditions = np.ones(len(fleet.conditions))
    first_snapshots = prior.pooling.corrections[:1] if prior.pooling else []
    if correction := next(iter(first_snapshots), prior.correction):  # It is affine in health, so two points invert it.
        conditions = correction.nearest_regime(correction.limits[:1])[0]
        at_zero, at_one = (correction.apply(np.full(len(health), value), conditions) for value in (0.0, 1.0))
        health = (health - at_zero) / (at_one - at_zero)
    spans = np.concatenate([health_spans, np.zeros(len(conditions)), covariate_spans])
    return np.concatenate([health, conditions, covariates]), spans


def _middles(detector: DetectorPrior | None, channels: int) -> tuple[Array, Array]:
    if detector is None or not np.isfinite(detector.limits).all():
        return np.ones(channels), np.ones(channels)
    low, high = np.array(detector.limits[:channels]).T
    return (low + high) / 2, high - low
