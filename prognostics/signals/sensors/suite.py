"""A fleet's sensor checks: one for readings as they arrive, one for corrected health, and one for covariates."""

import math
from collections.abc import Sequence
from typing import Literal

import msgspec

from prognostics.changepoint.prior import DetectorPrior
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
        channels: int,
        correction: Correction | Pooling | None,
        health: DetectorPrior | None,
        covariates: DetectorPrior | None,
    ) -> dict[Role, SensorCheck]:
        """What is impossible is known from the correction and the detectors, so no prior is needed for that."""
        unbounded = [(-math.inf, math.inf)] * channels
        limits: dict[Role, Sequence[tuple[float, float]]] = {"health": health.limits if health else unbounded}
        if correction is not None:
            limits["conditions"] = unbounded[:1] * correction.measured + correction.usable_ranges
        if covariates is not None:
            limits["covariates"] = covariates.limits
        return {role: SensorCheck(self.priors.get(role), own) for role, own in limits.items()}
