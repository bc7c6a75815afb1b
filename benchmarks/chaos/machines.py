"""A second fleet for the fault runs: engines with two modules and snapshots, whose clock is dates."""

import json
import random

from benchmarks.chaos.workload import Input
from prognostics.simulation.scenarios import simulate
from streams.core.fleet import Fleet
from streams.offline.simulated import fit_simulated, simulated_payloads
from streams.records.dates import iso_date
from tests.streams.fleets import dated

FLEET = "pearl"

_LIFE = 60
_MESSAGES_A_UNIT = 4 * _LIFE  # Two lives, of two snapshots a flight.
_FIRST_DAY = 20_000


def fitted_machines() -> Fleet:
    """It flies once a day, so its cycles can stand for days."""
    return dated(fit_simulated(simulate("engines", units=10, life=_LIFE), FLEET, model="linear"))


def with_machines(inputs: list[Input], messages: int, seed: int) -> list[Input]:
    """About this many more messages, spread among the others. They have no cycle, and some are late or repeated."""
    rng = random.Random(seed)
    simulated = simulate("engines", units=max(4, messages // _MESSAGES_A_UNIT), seed=seed + 1, life=_LIFE)
    days = [(record.pop("cycle"), record) for record in map(json.loads, simulated_payloads(simulated, FLEET))]
    days += rng.sample(days, len(days) // 100)
    days.sort(key=lambda pair: pair[0] + 3 * (rng.random() < 0.02))
    placed = [(number / len(inputs), each) for number, each in enumerate(inputs)]
    for number, (day, record) in enumerate(days):
        payload = json.dumps(record | {"time": iso_date(_FIRST_DAY + day)}).encode()
        placed.append((number / len(days), Input(record["unit"], payload, f"machines, line {number + 1}", FLEET)))
    return [each for _, each in sorted(placed, key=lambda pair: pair[0])]
