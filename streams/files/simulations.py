"""A simulated fleet on disk: its readings, its truth and its settings."""

import csv
import hashlib
import io
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import tomlkit

from prognostics.errors import InputError
from prognostics.simulation.fleet import SimulatedFleet
from streams.core.config import config_to_settings
from streams.core.events import plain_number
from streams.files.output import check_not_taken, open_output
from streams.files.settings import read_toml
from streams.files.sources import STANDARD_INPUT
from streams.offline.simulated import simulated_config, simulated_payloads

_TRUTH_HEADER = ["unit", "cycle", "rul", "true_health", "change"]
_MESSAGES = (".jsonl", ".ndjson")
_SETTINGS = ("channels", "failure")
_RECORD = re.compile(r"^# Simulated with the readings whose SHA-256 is (\w+)\n", re.MULTILINE)


def beside(readings: Path) -> tuple[Path, Path]:
    """Where the truth and the settings go."""
    return readings.with_suffix(".truth.csv"), readings.with_suffix(".settings.toml")


def check_simulated(readings: Path) -> None:
    """Refuse to write over any of the three files, unless `simulate` wrote it and it is still as it was."""
    if readings == STANDARD_INPUT:
        return
    check_not_taken(readings)
    truth, settings = beside(readings)
    for path, is_ours in ((readings, _is_simulated), (truth, _is_truth), (settings, _is_settings)):
        if path.is_file() and path.stat().st_size and not is_ours(path):
            raise InputError(
                f"{path} is not as `simulate` wrote it, and would be overwritten. Choose another --out, or delete it."
            )


def write_readings(simulated: SimulatedFleet, path: Path) -> None:
    """Messages if the file is called .jsonl or .ndjson, and otherwise a CSV table."""
    if path.suffix.lower() in _MESSAGES:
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
    _write_csv(path, _TRUTH_HEADER, _truth_rows(simulated))


def write_settings(simulated: SimulatedFleet, path: Path, readings: Path) -> None:
    settings = config_to_settings(simulated_config(simulated, "simulated"))
    # A table and messages of one name share this file.
    digests = dict.fromkeys([*_recorded(path)[-1:], _digest(readings)])
    records = "".join(f"# Simulated with the readings whose SHA-256 is {digest}\n" for digest in digests)
    with open_output(path) as file:
        file.write((records + tomlkit.dumps({key: settings[key] for key in _SETTINGS if key in settings})).encode())


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _recorded(settings: Path) -> list[str]:
    return _RECORD.findall(settings.read_text(errors="replace")) if settings.is_file() else []


def _is_simulated(readings: Path) -> bool:
    truth, settings = beside(readings)
    if digests := _recorded(settings):
        return _digest(readings) in digests
    # The first release recorded no digest, but its truth has a line for each reading.
    if not (truth.is_file() and _is_truth(truth)):
        return False
    return truth.read_bytes().count(b"\n") - readings.read_bytes().count(b"\n") == (readings.suffix in _MESSAGES)


def _is_truth(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(1000).decode(errors="replace").strip().split(",")[:4] == _TRUTH_HEADER[:4]


def _is_settings(path: Path) -> bool:
    ours = _recorded(path) or path.with_name(path.name.replace(".settings.toml", ".truth.csv")).is_file()
    return bool(ours) and read_toml(path).keys() <= set(_SETTINGS)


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
