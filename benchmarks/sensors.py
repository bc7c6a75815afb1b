"""Regenerate the tables of docs/sensors.md: `python -m benchmarks.sensors`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks.accuracy import data_file
from benchmarks.pages import replace_rows
from benchmarks.replays import events_of
from prognostics.history import Log
from prognostics.simulation.sensor_faults import SENSOR_FAULTS, spoiled
from streams.core.config import SENSOR_RULE, parse_config
from streams.core.events import AlertEvent, ChangeEvent, RulEvent
from streams.files.histories import read_history
from streams.offline.fitting import fit_fleet

SHARES = (0.7, 0.8, 0.9)
ONSETS = 0.25, 0.6


@dataclass(frozen=True)
class Result:
    """`error` is a share of life. `masked` and `false_changes` are shares of units, and the others counts of them."""

    error: float
    coverage: float
    masked: float
    unwarned: int
    false_changes: float
    flagged: int


class Bench:
    """A fleet fitted to seven in ten of a file's engines, and others to spoil."""

    def __init__(self, path: Path, held_out: int = 30, **settings: object) -> None:
        config = parse_config(settings)
        table = read_history(path, config)
        split = len(table.logs) * 7 // 10
        self.fleet, self.names = fit_fleet(table.logs[:split], table.names, config), table.names
        self.logs = table.logs[split:][:held_out]
        detector = self.fleet.prior.health_detector
        towards_healthy = zip(self.fleet.wear, detector.trends, detector.wear, strict=True)
        self.noises = {name: math.copysign(trend.noise, -wear) for name, trend, wear in towards_healthy}

    def run(self, faults: Sequence[str], rounds: int = 1) -> Result:
        """In each round every unit has these faults. The sensors take turns, so each is spoiled as often."""
        rng, channels = np.random.default_rng(0), self.fleet.wear
        turns = np.resize(np.arange(len(channels)), rounds * len(self.logs))
        figures = []
        for log, turn in zip(list(self.logs) * rounds, turns, strict=True):
            others = rng.permutation([name for name in channels if name != channels[turn]]).tolist()
            faulty, values = [channels[turn], *others][: len(faults)], log.values
            for name, fault in zip(faulty, faults, strict=True):
                row = int(rng.uniform(*ONSETS) * len(values))
                values = spoiled(values, self.names.index(name), row, fault, self.noises[name], rng)
            figures.append(self._follow(replace(log, values=values), faulty))
        error, coverage, masked, unwarned, false_changes, flagged = np.mean(figures, axis=0)
        count = len(figures)
        return Result(error, coverage, masked, round(unwarned * count), false_changes, round(flagged * count))

    def _follow(self, log: Log, faulty: list[str]) -> list[float]:
        events, life = events_of(log, self.names, self.fleet), log.cycles[-1]
        forecasts = [event for event in events if isinstance(event, RulEvent)]
        checks = [forecasts[int(share * len(forecasts)) - 1] for share in SHARES]
        fired = {event.rule for event in events if isinstance(event, AlertEvent) and event.cycle < life}
        return [
            np.mean([abs(check.cycle + check.rul.p50 - life) / life for check in checks]),
            np.mean([check.rul.p05 <= life - check.cycle <= check.rul.p95 for check in checks]),
            sorted(checks[-1].masked or []) == sorted(faulty),
            self.fleet.rules[0][0].name not in fired,
            any(isinstance(event, ChangeEvent) and event.kind in ("maintenance", "drop") for event in events),
            SENSOR_RULE in fired,
        ]


def rows() -> Iterator[Sequence[object]]:
    cases = [[], *([fault] for fault in SENSOR_FAULTS), ["bias", "drift"], ["stuck", "noise"]]
    for name in ("FD001", "FD002", "FD003"):
        bench = Bench(data_file(f"cmapss/train_{name}.txt"), held_out=78)
        rounds = math.ceil(75 / len(bench.logs))
        for faults in cases:
            result = bench.run(faults, rounds if faults else 1)
            yield (
                name,
                " and ".join(faults) or "none",
                f"{result.error:.4f}",
                f"{result.coverage:.0%}",
                f"{result.masked:.0%}" if faults else f"{result.flagged} of {len(bench.logs)} falsely",
                result.unwarned,
                f"{result.false_changes:.0%}",
            )


if __name__ == "__main__":
    table = []
    for row in rows():
        print(*row, sep=" | ", flush=True)
        table.append(row)
    replace_rows("sensors.md", "faults", table)
