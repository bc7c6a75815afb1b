"""Feeds the readers inputs past each limit, and then damaged exports. Anything but a result or a message is a fault."""

import argparse
import json
import random
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from io import BytesIO
from pathlib import Path

from prognostics.errors import InputError
from streams import api
from streams.core.config import parse_config
from streams.core.fleet import Fleet
from streams.files.histories import read_history
from streams.files.readings import read_messages
from tests.streams.files.exports import HEADER, ROWS, as_csv, as_zip, random_export, saved
from tests.streams.files.oversized import oversized

_MEMORY_BYTES, _PATIENCE_SECONDS = 4 << 30, 5.0
_FULL_SCALE = 40
_SCRAPS = [*'",;\t|\n\r.:-+eE019 #[]{}=\0é°', "", "\n\n", "NaN", "1e999", "9" * 400, "1,234", "31/02/2025", "Bad"]
_SCRAPS += ["unit", "cycle", "failed", "censored", "maintenance", "overhaul", "tag", "value", "date", "time", "id"]
_SETTINGS = [{"layout": own} for own in ("long", "wide", "narrow", "stacked", "files")]
_SETTINGS += [
    {"decimal": ","},
    {"day_first": False},
    {"epoch": True},
    {"failed": "vib"},
    {"ignore": ["vib"]},
    *[{}] * 10,
]


def limits_hold(folder: Path) -> bool:
    """Each refusal is timed from the command's start, in processor time, under a cap on memory."""
    history, sound = saved(folder, {"history.csv": as_csv(HEADER, ROWS)}), True
    for name, (words, make) in oversized(_FULL_SCALE).items():
        path = saved(folder, {name: make()})
        inputs = [history, "--config", path] if name.endswith(".toml") else [path]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(
            [Path(sys.executable).with_name("rulstream"), "fit", *inputs, "--out", folder / "never"],
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES)),
        )
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        refused = done.returncode == 2 and words in done.stderr and seconds < _PATIENCE_SECONDS
        verdict = "refused" if refused else done.stderr[-500:]
        print(f"{name:20}{path.stat().st_size / 1e6:8.2f} MB{seconds:6.1f} s  {verdict}", flush=True)
        sound &= refused
        path.unlink()
    return sound


def damaged(content: bytes, draw: random.Random) -> bytes:
    if content.startswith(b"PK") and draw.random() < 0.8:  # Or the checksum would catch nearly all of it.
        archive = zipfile.ZipFile(BytesIO(content))
        chosen = draw.choice(archive.namelist())
        return as_zip(
            {
                own: damaged(archive.read(own), draw) if own == chosen else archive.read(own)
                for own in archive.namelist()
            }
        )
    for _ in range(draw.choice([1, 1, 2, 5, 20])):
        at = draw.randrange(min(len(content), draw.choice([60, 400, 1 << 30])) + 1)
        scrap, lines = draw.choice(_SCRAPS).encode(), content.splitlines(keepends=True)
        content = draw.choice(
            [
                content[:at] + scrap + content[at + draw.choice([0, 1, 5]) :],
                content[:at] + draw.randbytes(1) + content[at + 1 :],
                content.replace(content[at : at + draw.randint(1, 6)] or b"?", scrap[:12]),
                content[:at],
                b"".join(lines[:1] + draw.choices(lines or [b""], k=draw.choice([1, 2, 9, len(lines)]))),
            ]
        )
    return content


def with_damaged_value(value: object, draw: random.Random) -> object:
    if isinstance(value, dict | list) and value and draw.random() < 0.85:
        key = draw.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = with_damaged_value(value[key], draw)
        return value
    return draw.choice([None, [], {}, "x", -1, 0, 1e308, [[1], [1, 2]]])


def trials(seed: int, folder: Path, fitted: Path, fleets: list[Fleet]) -> list:
    draw = random.Random(seed)
    if seed % 8 == 0:
        path = shutil.copytree(fitted, folder) / draw.choice(["fleet.toml", "prior.json", "prior.json"])
        by_value = path.suffix == ".json" and draw.random() < 0.8
        content = path.read_bytes()
        path.write_bytes(
            json.dumps(with_damaged_value(json.loads(content), draw)).encode() if by_value else damaged(content, draw)
        )
        return [lambda: api.load_fleet(folder), lambda: api.save_fleet(fleets[0], folder)]
    files = {name: own if isinstance(own, bytes) else own.encode() for name, own in random_export(draw).files.items()}
    chosen = draw.choice(list(files))
    path = saved(folder, files | {chosen: damaged(files[chosen], draw)})
    config, fleet = parse_config({"columns": draw.choice(_SETTINGS)}), draw.choice(fleets)
    return [lambda: read_history(path, config), lambda: list(read_messages(path, fleet))]


def readers_hold(folder: Path, seconds: float, seed: int) -> bool:
    fleets = []
    for clock in ("cycle", "date"):
        rows = [[unit, at if clock == "cycle" else 45_000 + at, *rest] for unit, at, *rest in ROWS]
        history = saved(folder, {"history.csv": as_csv(["unit", clock, *HEADER[2:]], rows)})
        fleets.append(api.fit(history, model="linear"))
    api.save_fleet(fleets[0], folder / "fleet")
    warnings.simplefilter("error")
    counts: Counter[str] = Counter()
    faults, end = set(), time.monotonic() + seconds
    while time.monotonic() < end:
        for trial in trials(seed, folder / "trial", folder / "fleet", fleets):
            try:
                trial()
                counts["read"] += 1
            except InputError:
                counts["refused"] += 1
            except Exception as error:
                counts["tracebacks"] += 1
                if (place := str(traceback.extract_tb(error.__traceback__)[-3:])) not in faults:
                    faults.add(place)
                    print(f"--seed {seed}:", *traceback.format_exception(error, limit=-4), flush=True)
        shutil.rmtree(folder / "trial")
        seed += 1
    print(f"{counts['read']:,} read, {counts['refused']:,} refused, {counts['tracebacks']:,} tracebacks")
    return not faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0, help="That of the first trial. Each later one adds 1.")
    parser.add_argument("--no-limits", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        sound = options.no_limits or limits_hold(Path(name))
        sys.exit(0 if readers_hold(Path(name), options.seconds, options.seed) and sound else 1)


if __name__ == "__main__":
    main()
