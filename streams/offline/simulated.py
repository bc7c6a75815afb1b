"""Simulated fleets as the service meets them: settings, a fitted fleet and messages."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import msgspec

from prognostics.simulation.fleet import SimulatedFleet
from streams.core.config import FleetConfig, channel_names, parse_config
from streams.core.events import plain_number
from streams.core.fleet import Fleet
from streams.offline.fitting import fit_fleet
from streams.records.dates import iso_date

Record = dict[str, Any]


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
    """Every unit's readings and notices, in order of date or else of cycle. With no name, they suit any one fleet."""
    flights = [flight for number in range(len(simulated.logs)) for flight in flights_of(simulated, number, name)]
    flights.sort(key=lambda flight: flight[0]["time" if simulated.days else "cycle"])
    return [msgspec.json.encode(record) for flight in flights for record in flight]


def flights_of(simulated: SimulatedFleet, number: int, name: str | None) -> Iterator[list[Record]]:
    """One unit's messages, a cycle at a time: any wash, the readings, and any failure."""
    log, names = simulated.logs[number], simulated.channels
    cycles = log.cycles.tolist()
    for cycle, own in groupby(range(len(cycles)), key=cycles.__getitem__):
        rows = list(own)
        head: Record = ({} if name is None else {"fleet": name}) | {"unit": log.unit, "cycle": plain_number(cycle)}
        head |= {"time": iso_date(simulated.days[number].item(rows[0]))} if simulated.days else {}
        visits = [visit for visit in log.maintenance if visit.cycle == cycle]
        flight = [head | {"maintenance": visit.kind} for visit in visits if not visit.failed]
        for row in rows:
            values = zip(names, log.values[row].tolist(), strict=True)
            snapshot = {"snapshot": log.snapshots[row]} if log.snapshots else {}
            flight.append(head | snapshot | {"values": {key: value for key, value in values if not math.isnan(value)}})
        failure = {"maintenance": "overhaul", "failed": True}
        yield flight + [head | failure | {"component": visit.component} for visit in visits if visit.failed]
