"""The gauges that describe the units which a worker holds now."""

import heapq
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from prometheus_client.core import GaugeMetricFamily

from streams.core.config import DROP_RULE, REMOVE_RULE, SENSOR_RULE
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
    components: Collection[tuple[str, float | None, dict[str, str]]]
    """Each one's name, median and firing rules."""

    @classmethod
    def of(cls, fleet: Fleet, state: UnitState, heard_at: float) -> "HeldUnit":
        masked = list(standing_faults(state, fleet)) if state.sensor_faults else ()
        firing = {
            rule: severity for own in (state, *state.components.values()) for rule, severity in own.firing.items()
        }
        parts = [(name, own.median, own.firing) for name, own in state.components.items() if name in fleet.components]
        return cls(fleet.name, state.unit, state.median, firing, heard_at, masked, parts or ())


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

    firing = Counter({(name, *rule): 0 for name, fleet in fleets.items() for rule in _known_rules(fleet)})
    firing.update((unit.fleet, rule, severity) for unit in units for rule, severity in unit.firing.items())
    yield gauge("alerts_firing", "Units on which a rule is firing.", ["fleet", "rule", "severity"], firing)

    masked = Counter({(name, channel): 0 for name, fleet in fleets.items() for channel in fleet.positions})
    masked.update((unit.fleet, channel) for unit in units for channel in unit.masked)
    yield gauge(
        "masked_channels", "Units on which a channel is judged faulty, and not used.", ["fleet", "channel"], masked
    )

    yield from _component_families(units, fleets)

    if unit_gauges:
        nearest = {(fleet, unit): median for _, fleet, unit, median in heapq.nsmallest(unit_gauges, forecast)}
        yield gauge("unit_rul_cycles", "Median RUL of the units nearest to failure.", ["fleet", "unit"], nearest)


def _component_families(units: list[HeldUnit], fleets: Mapping[str, Fleet]) -> Iterator[GaugeMetricFamily]:
    parts = {(name, component): own for name, fleet in fleets.items() for component, own in fleet.components.items()}
    bands = Counter({(*part, band): 0 for part in parts for band in _BANDS})
    firing = Counter({(*part, *rule): 0 for part, own in parts.items() for rule in _known_rules(own)})
    for unit in units:
        for name, median, rules in unit.components:
            if median is not None:
                share = median / parts[unit.fleet, name].prior.typical_life
                bands[unit.fleet, name, _BANDS[bisect_right(_BAND_EDGES, share)]] += 1
            firing.update((unit.fleet, name, *rule) for rule in rules.items())
    meaning = "Components by median RUL, as a share of their own typical life."
    yield gauge("components", meaning, ["fleet", "component", "band"], bands)
    meaning = "Units on which a rule is firing for a component."
    yield gauge("component_alerts_firing", meaning, ["fleet", "component", "rule", "severity"], firing)


def _known_rules(fleet: Fleet) -> Iterator[tuple[str, str]]:
    yield DROP_RULE, "warning"
    if not fleet.component:
        yield SENSOR_RULE, "warning"
    if any(own.orders_removals for own in fleet.learning.values()):
        yield REMOVE_RULE, "warning"
    yield from ((rule.name, rule.severity) for rule, _ in fleet.rules)
