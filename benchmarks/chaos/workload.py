"""A seeded fleet's messages, with all that real feeds do: junk, repeats, late readings, arrays and bad keys."""

import json
import random
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from benchmarks.chaos.site import Site
from prognostics.simulation.scenarios import simulate
from streams.core.fleet import Fleet
from streams.kafka.plan import INPUTS, ORIGIN_HEADER
from streams.offline.simulated import fit_simulated, simulated_payloads

FLEET = "trent"

_LIFE = 200
_JUNK = [b"{not json", b"", b"\xff\xfe", b"[" * 5000, b'{"fleet": "other", "unit": "X", "cycle": 1, "values": {}}']


class Input(NamedTuple):
    unit: str
    payload: bytes
    origin: str
    fleet: str = FLEET


def fitted_fleet() -> Fleet:
    return fit_simulated(simulate("mixed", units=20, life=_LIFE), FLEET, model="linear")


def workload(readings: int, seed: int) -> list[Input]:
    """Messages with at least this many readings. Those units that reach their end are retired."""
    rng = random.Random(seed)
    simulated = simulate("mixed", units=max(8, readings // (_LIFE * 3 // 4)), seed=seed + 1, life=_LIFE)
    last_cycles = {log.unit: log.cycles[-1] for log in simulated.logs}
    messages: list[tuple[str, object]] = []
    held: dict[str, dict[str, object]] = {}
    for payload in simulated_payloads(simulated, FLEET)[:readings]:
        reading = json.loads(payload)
        unit, cycle, chance = reading["unit"], reading["cycle"], rng.random()
        notice = {"fleet": FLEET, "unit": unit, "cycle": cycle}
        if unit in held:
            earlier = held.pop(unit)
            own: list[object] = [[earlier, reading]] if chance < 0.5 else [reading, earlier]
        elif chance < 0.02 and cycle < last_cycles[unit]:
            held[unit], own = reading, []
        elif chance < 0.03:
            own = [reading, reading]
        elif chance < 0.035:
            own = [rng.choice(_JUNK), reading]
        elif chance < 0.037:
            own = [reading, notice | {"maintenance": "wash"}]
        elif chance < 0.04:
            own = [reading, reading | {"cycle": max(0, cycle - 100.5)}]
        else:
            own = [reading]
        if cycle == last_cycles[unit]:
            own.append(notice | {"maintenance": "retired"})
        messages += [(unit, message) for message in own]
    return [
        Input(unit, message if isinstance(message, bytes) else json.dumps(message).encode(), f"line {number}")
        for number, (unit, message) in enumerate([*messages, *held.items()], 1)
    ]


class Feeder:
    """Each unit keeps to one topic and one key, so that its order is certain. A quarter have the wrong key."""

    def __init__(self, site: Site) -> None:
        self.site, self.producer = site, site.producer()
        self.errors: list[object] = []

    def send(self, inputs: Iterable[Input]) -> None:
        for unit, payload, origin, fleet in inputs:
            habit = zlib.crc32(unit.encode())
            self.producer.produce(
                self.site.connection.topic(INPUTS[habit % 3]),
                payload,
                f"{fleet}/{unit}" if habit % 4 else unit,
                headers={ORIGIN_HEADER: origin},
                on_delivery=lambda error, _: error and self.errors.append(error),
            )
            if len(self.producer) > 50_000:
                self.producer.flush()
        if self.producer.flush(240) or self.errors:
            raise RuntimeError(f"The input was not all delivered: {self.errors[:1]}")
