"""The gauges that describe the units which a worker holds now."""

import heapq
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from prometheus_client.core import GaugeMetricFamily

from streams.core.config import DROP_RULE, SENSOR_RULE
from streams.core.fleet import Fleet
from streams.core.stages.check import standing_faults
from streams.core.state import UnitState
from streams.metrics.families import gauge

# Fleets count flights, hours or seconds, so a band is a share of the fleet's typical life.
_BAND_EDGES = (0.05, 0.1, 0.25, 0.5)
_BANDS = ("00-05%", "05-10%", "10-25%", "25-50%", "50%+")


class HeldUnit(NamedTuple):
    fleet: str
    unit: str
    median: float | None
    firing: dict[str, str]
    heard_at: float
    masked: Collection[str]

    @classmethod
    def of(cls, fleet: Fleet, state: UnitState, heard_at: float) -> "HeldUnit":
        masked = list(standing_faults(state, fleet)) if state.sensor_faults else ()
        firing = {
            rule: severity for own in (state, *state.components.values()) for rule, severity in own.firing.items()
        }
        return cls(fleet.name, state.unit, state.median, firing, heard_at, masked)


def unit_families(
    units: list[HeldUnit], fleets: Mapping[str, Fleet], silent_before: float, unit_gauges: int
) -> Iterator[GaugeMetricFamily]:
    forecast = [
        (unit.median / fleets[unit.fleet].prior.typical_life, unit.fleet, unit.unit, unit.median)
        for unit in units
        if unit.median is not None
    ]
    bands = Counter({(fleet, band): 0 for fleet in fleets for band in _BANDS})
    bands.update((fleet, _BANDS[bisect_right(_BAND_EDGES, share)]) for share, fleet, _, _ in forecast)
    yield gauge("units", "Units by median RUL, as a share of the fleet's typical life.", ["fleet", "band"], bands)

    silent = Counter({(fleet,): 0 for fleet in fleets})
    silent.update((unit.fleet,) for unit in units if unit.heard_at < silent_before)
    yield gauge("silent_units", "Units not heard from for longer than --silent-after.", ["fleet"], silent)

    firing = Counter(dict.fromkeys(_known_rules(fleets), 0))
    firing.update((unit.fleet, rule, severity) for unit in units for rule, severity in unit.firing.items())
    yield gauge("alerts_firing", "Units on which a rule is firing.", ["fleet", "rule", "severity"], firing)

    masked = Counter({(name, channel): 0 for name, fleet in fleets.items() for channel in fleet.positions})
    masked.update((unit.fleet, channel) for unit in units for channel in unit.masked)
    yield gauge(
        "masked_channels", "Units on which a channel is judged faulty, and not used.", ["fleet", "channel"], masked
    )

    if unit_gauges:
        nearest = {(fleet, unit): median for _, fleet, unit, median in heapq.nsmallest(unit_gauges, forecast)}
        yield gauge("unit_rul_cycles", "Median RUL of the units nearest to failure.", ["fleet", "unit"], nearest)


def _known_rules(fleets: Mapping[str, Fleet]) -> Iterator[tuple[str, str, str]]:
    for name, fleet in fleets.items():
        yield from ((name, rule, "warning") for rule in (DROP_RULE, SENSOR_RULE))
        for rule, _ in fleet.rules:
            yield name, rule.name, rule.severity
