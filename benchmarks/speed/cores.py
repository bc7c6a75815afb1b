"""What the second core gains, by the clock."""

import filecmp
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.speed.commands import rulstream
from benchmarks.speed.fleets import fourteen_sensors, margin_fleet
from benchmarks.speed.timing import Ratio
from prognostics.model import Setup
from prognostics.parallel import in_parallel
from prognostics.physics.creep import Creep
from prognostics.simulation.scenarios import simulate
from streams.cli.forking import folds_on_all_cores
from streams.files.fleets import save_fleet
from streams.files.simulations import write_readings
from streams.offline.simulated import fit_simulated


def measure() -> list[Ratio]:
    model = Creep.fit([], Setup(10_000, options={"creep": {"particles": 100_000}}))
    forecast = partial(model.predict, model.start())
    fit = partial(fit_simulated, fourteen_sensors(40, seed=0), "sensors")
    with tempfile.TemporaryDirectory() as name:
        return [
            # Within a job, further jobs run in turn.
            _gain("A forecast of 100,000 particles", 5, lambda: in_parallel(lambda _: forecast(), [None]), forecast),
            _gain("`fit` of 40 units with 14 sensors", 2, fit, folds_on_all_cores()(fit)),
            _backtest(Path(name)),
            *_replays(Path(name)),
        ]


def _gain(name: str, rounds: int, *ways: Callable[[], object]) -> Ratio:
    one, both = (min(_seconds(way) for _ in range(rounds)) for way in ways)
    return Ratio(f"{name}: one core / both", one, both, "s")


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _backtest(folder: Path) -> Ratio:
    history, settings = folder / "history.csv", folder / "costs.toml"
    settings.write_text("[costs]\nfailure = 10\nremoval = 1\n")
    arguments = "backtest", history, "--config", settings
    write_readings(fourteen_sensors(8, seed=0), history)
    rulstream(*arguments, "--folds", 2, cores=2)  # To compile what it needs.
    write_readings(fourteen_sensors(40, seed=0), history)
    return _command_gain("`backtest` of those, with costs", folder, *arguments, "--report")


def _replays(folder: Path) -> list[Ratio]:
    save_fleet(margin_fleet(), folder)
    arguments = "--fleet", folder, "--frozen", "--out"
    write_readings(simulate("steady", units=30, seed=1), folder / "few.jsonl")
    rulstream("replay", folder / "few.jsonl", *arguments, "-")  # Likewise.
    live, ratios = simulate("steady", units=2000, seed=1), []
    for what, file in ("JSON lines in order of time", "live.jsonl"), ("CSV rows sorted by unit", "live.csv"):
        write_readings(live, folder / file)
        name = f"`replay --frozen` of 600,000 {what}"
        ratios.append(_command_gain(name, folder, "replay", folder / file, *arguments, at_least=1.6))
    return ratios


def _command_gain(name: str, folder: Path, *arguments: object, at_least: float | None = None) -> Ratio:
    """The last argument is the option that names the output."""
    one, both = (rulstream(*arguments, folder / str(cores), cores=cores).seconds for cores in (1, 2))
    if not filecmp.cmp(folder / "1", folder / "2", shallow=False):
        raise RuntimeError(f"{name}: the outputs differ.")
    for output in "12":
        (folder / output).unlink()
    return Ratio(f"{name}: one core / both", one, both, "s", at_least=at_least)
