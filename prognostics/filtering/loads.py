"""What a unit's measured loads have been, and what they will be."""

import msgspec
import numpy as np

from prognostics.arrays import Array

_WILD = 8.0  # In standard deviations of the load.
_LEAST_SPREAD = 0.02  # A load that has never varied may still move by this share of itself.


class LoadRecord(msgspec.Struct, frozen=True, eq=False):
    """A value a load, NaN until it is measured. `mean` and `variance` are over the `watched` span of age.

    `held` is the last value that was believed, and `latest` the last that was read.
    """

    mean: Array
    variance: Array
    watched: Array
    held: Array
    latest: Array

    @classmethod
    def empty(cls, count: int) -> "LoadRecord":
        unknown = np.full(count, np.nan)
        return cls(unknown, np.zeros(count), np.zeros(count), unknown, unknown)


class LoadPrior(msgspec.Struct, frozen=True, eq=False):
    """The mean load of a life is `mean` ± `sd` across the fleet.

    A unit's own mean counts for as much as the fleet's after `patience` typical lives. However long it is watched,
    its future mean differs from its past one by `drift`.
    """

    mean: Array
    sd: Array
    patience: Array
    drift: Array

    def record(self, past: LoadRecord, loads: Array, span: float) -> LoadRecord:
        """Add the loads of the last `span`. One far from the usual is believed when it is read again."""
        usual = np.where(past.watched > 0, past.mean, self.mean)
        reach = _WILD * np.maximum(np.sqrt(self.sd**2 + past.variance), _LEAST_SPREAD * np.abs(usual))
        believed = (np.abs(loads - usual) <= reach) | (np.abs(loads - past.latest) <= reach)
        watched = past.watched + span * believed
        share = span * believed / np.where(watched > 0, watched, 1.0)
        deviation = np.where(believed, loads - usual, 0.0)
        return LoadRecord(
            mean=np.where(watched > 0, usual + share * deviation, np.nan),
            variance=(1 - share) * (past.variance + share * deviation**2),
            watched=watched,
            held=np.where(believed, loads, past.held),
            latest=np.where(np.isfinite(loads), loads, past.latest),
        )

    def future(self, own_mean: Array, watched: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of a unit's mean load from now on. `watched` is in typical lives.

        The unit's own mean is shrunk towards the fleet's, and keeps the credibility watched / (watched + patience).
        """
        credibility = watched / (watched + self.patience)
        mean = self.mean + credibility * (own_mean - self.mean)
        # A unit that draws a tenth of the fleet's load is not as uncertain as the fleet in absolute terms.
        lighter = np.minimum(np.abs(mean) / np.maximum(np.abs(self.mean), self.sd + 1e-300), 1.0)
        lighter = np.where(np.abs(self.mean) > self.sd, lighter, 1.0)
        return mean, lighter * np.sqrt((1 - credibility) * self.sd**2 + credibility * self.drift**2)
