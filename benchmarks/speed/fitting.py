"""The variational fit beside surpyval's REML and our own Gibbs sampler, and `fit` of a million rows beside Arrow."""

import tempfile
from importlib.util import find_spec
from pathlib import Path

from msgspec.structs import replace

from benchmarks.speed.commands import rulstream
from benchmarks.speed.fleets import surpyval_fit
from benchmarks.speed.histories import as_table, parse_csv, worn_units, write_csv
from benchmarks.speed.timing import Ratio, cpu_seconds, in_turns
from prognostics.history import History
from prognostics.model import Setup
from prognostics.models.regression.gibbs import Gibbs
from prognostics.models.regression.linear import Linear
from prognostics.simulation.margins import THRESHOLD
from prognostics.simulation.scenarios import simulate
from streams import api


def measure() -> list[Ratio]:
    with tempfile.TemporaryDirectory() as name:
        return [*_variational(), *_million_rows(Path(name))]


def _million_rows(folder: Path) -> list[Ratio]:
    path, fleet = folder / "history.csv", folder / "fleet"
    write_csv(as_table(worn_units(4000, 10, life=250)), path)
    works = [lambda: api.save_fleet(api.fit(path, model="growth"), fleet), lambda: parse_csv(path)]
    growth, arrow = in_turns([(works[0], 1), (works[1], 2)], rounds=3)
    auto = cpu_seconds(lambda: api.fit(path), rounds=1)
    command = rulstream("fit", path, "--model", "growth", "--out", fleet)
    write_csv(as_table(worn_units(10, 10, life=100_000)), path)
    long = rulstream("fit", path, "--model", "growth", "--out", folder / "long")
    return [
        Ratio(
            "`growth` on a million rows of 4,000 units: read, fitted and saved / Arrow", growth, arrow, "s", at_most=15
        ),
        Ratio("The same as a command, with its start / Arrow", command.cpu_seconds, arrow, "s"),
        Ratio("That command's peak memory / the limit", command.megabytes, 600, "MB", at_most=1),
        Ratio("`auto` on those rows / `growth`", auto, growth, "s"),
        Ratio("The command on a million rows of ten units / of 4,000", long.cpu_seconds, command.cpu_seconds, "s"),
        Ratio("Its peak memory, likewise", long.megabytes, command.megabytes, "MB"),
    ]


def _variational() -> list[Ratio]:
    whole = simulate("steady", units=1000).logs
    logs = [replace(log, cycles=log.cycles[:100], values=log.values[:100]) for log in whole]
    histories = [History(log.unit, log.cycles, log.values, None) for log in logs]
    setup = Setup(horizon=1000, threshold=THRESHOLD, options={"gibbs": {"draws": 10_000}})
    ours = 1e3 * cpu_seconds(lambda: Linear.fit(histories, setup), calls=3)
    gibbs = 1e3 * cpu_seconds(lambda: Gibbs.fit(histories, setup), rounds=1)
    ratios = [Ratio("Fit of 1,000 units: our Gibbs, 10,000 draws / variational", gibbs, ours, "ms", at_least=50)]
    if find_spec("surpyval"):
        peer = 1e3 * cpu_seconds(surpyval_fit(logs), rounds=3)
        ratios.append(Ratio("Fit of 1,000 units: surpyval's REML / variational", peer, ours, "ms", at_least=10))
    return ratios
