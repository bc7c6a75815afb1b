"""A fleet's sensor checks: one for readings as they arrive, one for corrected health, and one for covariates."""

import math
from collections.abc import Sequence
from typing import Literal

import msgspec

from prognostics.changepoint.prior import DetectorPrior
from prognostics.signals.channels import Channels
from prognostics.signals.conditions import Correction
from prognostics.signals.sensors.check import SensorCheck, SensorPrior
from prognostics.signals.sensors.virtual import VirtualSensors
from prognostics.signals.snapshots import Pooling

Role = Literal["conditions", "health", "covariates"]


class SensorSuite(msgspec.Struct, frozen=True):
    """What `fit` learned of the sensors. The check of `conditions` sees health too, which helps to predict them."""

    priors: dict[Role, SensorPrior] = {}
    virtual: VirtualSensors | None = None

    def checks(
        self,
        channels: Channels,
        correction: Correction | Pooling | None,
        health: DetectorPrior | None,
        covariates: DetectorPrior | None,
    ) -> dict[Role, SensorCheck]:
        """What is impossible is known from the correction and the detectors, so no prior is needed for that."""
        unbounded, known = (
            (-math.inf, math.inf),
            dict(zip(channels.wear, health.limits if health else [], strict=False)),
        )
        limits: dict[Role, Sequence[tuple[float, float]]] = {
            "health": [known.get(name, unbounded) for name in channels.health or []]
        }
        if correction is not None:
            limits["conditions"] = [unbounded] * correction.measured + correction.usable_ranges
        if covariates is not None:
            limits["covariates"] = covariates.limits
        return {role: SensorCheck(self.priors.get(role), own) for role, own in limits.items()}
