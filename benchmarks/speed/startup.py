"""How long the command takes to start, and how often it compiles."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.speed.fleets import margin_fleet
from benchmarks.speed.timing import Ratio
from prognostics.simulation.scenarios import simulate
from streams.files.fleets import save_fleet
from streams.files.simulations import write_readings

_COMMAND = Path(sys.executable).with_name("rulstream")


def measure() -> list[Ratio]:
    helping = min(_seconds(_COMMAND, "--help") for _ in range(5))
    importing = min(_seconds(sys.executable, "-c", "import numba") for _ in range(5))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save_fleet(margin_fleet(), folder)
        write_readings(simulate("steady", units=1), folder / "one.csv")
        replay = _COMMAND, "replay", folder / "one.csv", "--fleet", folder
        first, second = (_seconds(*replay, NUMBA_CACHE_DIR=str(folder / "cache")) for _ in range(2))
    return [
        Ratio("`rulstream --help` / importing numba alone", helping, importing, "s", at_most=1),
        Ratio("`replay` of one unit: the first start, which compiles / the second", first, second, "s", at_least=3),
    ]


def _seconds(*command: object, **variables: str) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(list(map(str, command)), check=True, capture_output=True, env=os.environ | variables)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
