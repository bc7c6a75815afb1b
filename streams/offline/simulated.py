"""Simulated fleets as the service meets them: settings, a fitted fleet and messages."""

import math
from typing import Any

import msgspec

from prognostics.simulation.fleet import SimulatedFleet
from streams.core.config import FleetConfig, channel_names, parse_config
from streams.core.events import plain_number
from streams.core.fleet import Fleet
from streams.offline.fitting import fit_fleet


def simulated_config(simulated: SimulatedFleet, name: str, **settings: Any) -> FleetConfig:
    """The fleet's true channels and threshold, under any other keys of fleet.toml."""
    channels = {"health": simulated.health, "conditions": simulated.conditions, "covariates": simulated.covariates}
    failure = (
        {} if simulated.threshold is None else {"threshold": simulated.threshold, "direction": simulated.direction}
    )
    return parse_config({"name": name, "channels": channels, "failure": failure, **settings})


def fit_simulated(simulated: SimulatedFleet, name: str, **settings: Any) -> Fleet:
    names = channel_names(simulated_config(simulated, name).channels)
    return fit_fleet(simulated.logs, names, simulated_config(simulated, name, **settings))


def simulated_payloads(simulated: SimulatedFleet, name: str | None) -> list[bytes]:
    """Every unit's readings, in order of cycle. With no name, they suit any one fleet."""
    names = simulated.health + simulated.conditions + simulated.covariates
    fleet = {} if name is None else {"fleet": name}
    readings = [
        (cycle, log.unit, {name: value for name, value in zip(names, row, strict=True) if not math.isnan(value)})
        for log in simulated.logs
        for cycle, row in zip(log.cycles.tolist(), log.values.tolist(), strict=True)
    ]
    return [
        msgspec.json.encode({**fleet, "unit": unit, "cycle": plain_number(cycle), "values": values})
        for cycle, unit, values in sorted(readings, key=lambda reading: reading[0])
    ]
