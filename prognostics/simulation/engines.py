"""Whole engines: two modules that wear and are repaired, seen in snapshots through sensors that they both move."""

import math

import numpy as np

from prognostics.arrays import Array
from prognostics.history import Log, Visit
from prognostics.simulation.fleet import ChangeKind, SimulatedFleet, Truth
from prognostics.simulation.sensor_faults import spoiled

SENSORS = ["egt", "t30", "p30", "core_speed", "fuel_flow"]
CONDITIONS = ["altitude", "oat"]
SNAPSHOTS = ["takeoff", "cruise"]

# A row a snapshot.
_POINTS = np.array([[1500.0, 18.0], [35_000.0, -52.0]])
_POINT_SPREADS = np.array([[500.0, 7.0], [1500.0, 4.0]])
_NEW_READINGS = np.array([[820.0, 590.0, 3400.0, 9600.0, 9200.0], [640.0, 470.0, 1250.0, 8900.0, 2600.0]])
_NOISE = np.array([2.0, 1.5, 6.0, 8.0, 12.0])
# In units of noise, a column a sensor: the effect of a usual change in each condition, and of wear at its limit.
_EFFECTS = np.array([[1.0, -1.0, -4.0, 1.0, -3.0], [5.0, 4.0, -1.0, 3.0, 1.0]])
_WEAR = {"hpt": np.array([16.0, -3.0, -5.0, -12.0, 9.0]), "hpc": np.array([6.0, 14.0, -9.0, 10.0, 5.0])}
_FOULING = np.array([2.5, 1.0, 2.0, 0.0, 2.5])
_OFFSET_SPREAD = 1.0

# As multiples of a turbine's typical life.
_LIVES = {"hpt": 1.0, "hpc": 1.4}
_BETWEEN_WASHES, _RECORD = (0.25, 0.4), (1.6, 2.6)

_LOG_LIFE_SPREAD = 0.25
_LEFT_BEHIND = 0.05  # The share of a life's wear that a repair does not restore.
_FAULTY_SHARE = 0.3  # Of engines.
_FLIGHTS_A_DAY = (1.0, 2.0)
_LAST_DAY = 20_454.0  # 1 January 2026, on which every record ends.


def engine_fleet(draws: list[tuple[str, np.random.Generator]], life: float) -> SimulatedFleet:
    """Engines that are still flying, with every failure and wash in their logs."""
    logs, truth, days = zip(*(_engine(unit, life, rng) for unit, rng in draws), strict=True)
    return SimulatedFleet(list(SENSORS), list(CONDITIONS), [], None, "down", list(logs), list(truth), list(days))


def _engine(unit: str, life: float, rng: np.random.Generator) -> tuple[Log, Truth, Array]:
    flights = np.arange(1.0, math.ceil(life * rng.uniform(*_RECORD)) + 1)
    modules = {name: _module(flights, life * share, rng) for name, share in _LIVES.items()}
    failures = sorted((cycle, name) for name, (_, cycles) in modules.items() for cycle in cycles)
    washes = np.ceil(np.cumsum(life * rng.uniform(*_BETWEEN_WASHES, math.ceil(_RECORD[1] / _BETWEEN_WASHES[0]))))
    fouled = (flights - np.append(0, washes)[washes.searchsorted(flights, "right")]) / (life * _BETWEEN_WASHES[1])
    path = sum(np.outer(worn, _WEAR[name]) for name, (worn, _) in modules.items()) + np.outer(fouled, _FOULING)

    flight, snapshot = np.divmod(np.arange(len(flights) * len(SNAPSHOTS)), len(SNAPSHOTS))
    weather = rng.standard_normal((len(flight), len(CONDITIONS)))
    levels = path[flight] + rng.normal(0, _OFFSET_SPREAD, len(SENSORS)) + weather @ _EFFECTS
    sensors = _NEW_READINGS[snapshot] + _NOISE * rng.normal(levels)
    cycles = flights[flight]
    changes: tuple[tuple[float, ChangeKind], ...] = ()
    if rng.random() < _FAULTY_SHARE:  # A sensor dies, and is mended at the first shop visit.
        onset, mended = float(math.ceil(failures[0][0] * rng.uniform(0.3, 0.7))), cycles <= failures[0][0]
        row, column = int(cycles.searchsorted(onset)), int(rng.integers(len(SENSORS)))
        sensors[mended] = spoiled(sensors[mended], column, row, "reads 0", _NOISE[column], rng)
        changes = ((onset, "sensor"),)

    visits = [Visit(cycle, "overhaul", name, True) for cycle, name in failures]
    visits += [Visit(cycle, "wash") for cycle in washes.tolist()]
    log = Log(
        unit,
        cycles,
        np.hstack([sensors, _POINTS[snapshot] + _POINT_SPREADS[snapshot] * weather]),
        tuple(sorted((visit for visit in visits if visit.cycle <= flights[-1]), key=lambda visit: visit[:3])),
        declared=True,
        snapshots=tuple(SNAPSHOTS * len(flights)),
    )
    health = 1 - np.max([worn for worn, _ in modules.values()], axis=0)
    truth = Truth(unit, failures[0][0], health[flight], changes, tuple(cycle for cycle, _ in failures[1:]))
    return log, truth, np.ceil(_LAST_DAY - (flights[-1] - cycles) / rng.uniform(*_FLIGHTS_A_DAY))


def _module(flights: Array, life: float, rng: np.random.Generator) -> tuple[Array, list[float]]:
    """Its wear at each flight, which is 1 at failure, and the cycles of its failures up to the first beyond them."""
    worn, failures = np.zeros(len(flights)), [0.0]
    while (start := failures[-1]) <= flights[-1]:
        left = _LEFT_BEHIND * bool(start)
        failures.append(start + math.ceil(life * rng.lognormal(0, _LOG_LIFE_SPREAD) * (1 - left)))
        worn = np.where(flights > start, left + (1 - left) * (flights - start) / (failures[-1] - start), worn)
    return worn, failures[1:]
