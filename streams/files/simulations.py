"""A simulated fleet on disk: its readings, its truth, its settings and any logs."""

import csv
import hashlib
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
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
from streams.records.dates import iso_date

_TRUTH_HEADER = ["unit", "cycle", "rul", "true_health", "change"]
_MESSAGES = (".jsonl", ".ndjson")
_SETTINGS = ("channels", "failure")
_RECORD = re.compile(r"^# Simulated with the readings whose SHA-256 is (\w+)\n", re.MULTILINE)
_LOG_RECORD = re.compile(r"^# Simulated with the log whose SHA-256 is (\w+)\n", re.MULTILINE)


def beside(readings: Path) -> tuple[Path, Path]:
    """Where the truth and the settings go."""
    return readings.with_suffix(".truth.csv"), readings.with_suffix(".settings.toml")


def log_paths(simulated: SimulatedFleet, readings: Path) -> list[Path]:
    """Where the failures and the maintenance go, if there are any to tell. Messages hold their own."""
    if not simulated.logs[0].declared or readings.suffix.lower() in _MESSAGES:
        return []
    return [readings.with_suffix(".failures.csv"), readings.with_suffix(".maintenance.csv")]


def check_simulated(readings: Path, logs: Sequence[Path] = ()) -> None:
    """Refuse to write over any of the files, unless `simulate` wrote it and it is still as it was."""
    if readings == STANDARD_INPUT:
        return
    check_not_taken(readings)
    truth, settings = beside(readings)
    checks: dict[Path, Callable[[Path], bool]] = {readings: _is_simulated, truth: _is_truth, settings: _is_settings}
    checks |= dict.fromkeys(logs, lambda path: _digest(path) in _recorded(settings, _LOG_RECORD))
    for path, is_ours in checks.items():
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
    keys = ["unit", "cycle", *["date"] * bool(simulated.days), *["snapshot"] * bool(simulated.logs[0].snapshots)]
    rows = (
        [
            *_keys(simulated, number, row),
            *log.snapshots[row : row + 1],
            *("" if math.isnan(value) else f"{value:.8g}" for value in values),
        ]
        for number, log in enumerate(simulated.logs)
        for row, values in enumerate(log.values.tolist())
    )
    _write_csv(path, [*keys, *simulated.channels], rows)


def write_logs(simulated: SimulatedFleet, failures: Path, maintenance: Path) -> None:
    visits = [
        (_keys(simulated, number, int(log.cycles.searchsorted(visit.cycle))), visit)
        for number, log in enumerate(simulated.logs)
        for visit in log.maintenance
    ]
    keys = ["unit", "cycle", *["date"] * bool(simulated.days)]
    _write_csv(failures, [*keys, "component"], ([*own, visit.component] for own, visit in visits if visit.failed))
    _write_csv(maintenance, [*keys, "maintenance"], ([*own, visit.kind] for own, visit in visits if not visit.failed))


def write_truth(simulated: SimulatedFleet, path: Path) -> None:
    _write_csv(path, _TRUTH_HEADER, _truth_rows(simulated))


def write_settings(simulated: SimulatedFleet, path: Path, readings: Path) -> None:
    settings = config_to_settings(simulated_config(simulated, "simulated"))
    # A table and messages of one name share this file.
    digests = dict.fromkeys([*_recorded(path)[-1:], _digest(readings)])
    records = "".join(f"# Simulated with the readings whose SHA-256 is {digest}\n" for digest in digests)
    logs = [_digest(own) for own in log_paths(simulated, readings)] or _recorded(path, _LOG_RECORD)
    records += "".join(f"# Simulated with the log whose SHA-256 is {digest}\n" for digest in logs)
    with open_output(path) as file:
        file.write((records + tomlkit.dumps({key: settings[key] for key in _SETTINGS if key in settings})).encode())


def _keys(simulated: SimulatedFleet, number: int, row: int) -> list[object]:
    log = simulated.logs[number]
    date = [iso_date(simulated.days[number].item(row)).removesuffix("T00:00:00Z")] if simulated.days else []
    return [log.unit, plain_number(log.cycles.item(row)), *date]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _recorded(settings: Path, record: re.Pattern[str] = _RECORD) -> list[str]:
    return record.findall(settings.read_text(errors="replace")) if settings.is_file() else []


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
            if row and cycle == log.cycles[row - 1]:  # A further snapshot.
                continue
            rul = plain_number(float(truth.rul(cycle)))
            yield [log.unit, plain_number(cycle), rul, f"{health:.8g}", changes.get(row, "")]


def _write_csv(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    with open_output(path) as file:
        file.write(text.getvalue().encode())
