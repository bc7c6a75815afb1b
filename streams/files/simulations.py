"""A simulated fleet on disk: its readings, its truth and its settings."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import tomli_w

from prognostics.simulation.fleet import SimulatedFleet
from streams.core.config import config_to_settings
from streams.core.events import plain_number
from streams.files.output import open_output
from streams.offline.simulated import simulated_config, simulated_payloads


def write_readings(simulated: SimulatedFleet, path: Path) -> None:
    """Messages if the file is called .jsonl or .ndjson, and otherwise a CSV table."""
    if path.suffix.lower() in (".jsonl", ".ndjson"):
        with open_output(path) as file:
            file.writelines(payload + b"\n" for payload in simulated_payloads(simulated, None))
        return
    rows = (
        [log.unit, plain_number(cycle), *("" if math.isnan(value) else f"{value:.8g}" for value in values)]
        for log in simulated.logs
        for cycle, values in zip(log.cycles.tolist(), log.values.tolist(), strict=True)
    )
    _write_csv(path, ["unit", "cycle", *simulated.health, *simulated.conditions, *simulated.covariates], rows)


def write_truth(simulated: SimulatedFleet, path: Path) -> None:
    _write_csv(path, ["unit", "cycle", "rul", "true_health", "change"], _truth_rows(simulated))


def write_settings(simulated: SimulatedFleet, path: Path) -> None:
    settings = config_to_settings(simulated_config(simulated, "simulated"))
    with open_output(path) as file:
        tomli_w.dump({key: settings[key] for key in ("channels", "failure") if key in settings}, file)


def _truth_rows(simulated: SimulatedFleet) -> Iterator[list[object]]:
    for log, truth in zip(simulated.logs, simulated.truth, strict=True):
        changes = {int(log.cycles.searchsorted(cycle)): kind for cycle, kind in truth.changes}
        for row, (cycle, health) in enumerate(zip(log.cycles.tolist(), truth.health.tolist(), strict=True)):
            rul = plain_number(float(truth.failure - cycle))
            yield [log.unit, plain_number(cycle), rul, f"{health:.8g}", changes.get(row, "")]


def _write_csv(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    with open_output(path) as file:
        file.write(text.getvalue().encode())
