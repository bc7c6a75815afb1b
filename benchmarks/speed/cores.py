"""What the second core gains, by the clock."""

import time
from collections.abc import Callable
from functools import partial

from benchmarks.speed.fleets import fourteen_sensors
from benchmarks.speed.timing import Ratio
from prognostics.model import Setup
from prognostics.parallel import in_parallel
from prognostics.physics.creep import Creep
from streams.cli.forking import folds_on_all_cores
from streams.offline.simulated import fit_simulated


def measure() -> list[Ratio]:
    model = Creep.fit([], Setup(10_000, options={"creep": {"particles": 100_000}}))
    cloud, history = model.start(), fourteen_sensors(100, seed=0)
    forecast, fit = partial(model.predict, cloud), partial(fit_simulated, history, "sensors")
    return [
        # Within a job, further jobs run in turn.
        _gain("A forecast of 100,000 particles", lambda: in_parallel(lambda _: forecast(), [None]), forecast),
        _gain("`fit` of 100 units with 14 sensors", fit, folds_on_all_cores()(fit)),
    ]


def _gain(name: str, *ways: Callable[[], object]) -> Ratio:
    one, both = (min(_seconds(way) for _ in range(3)) for way in ways)
    return Ratio(f"{name}: one core / both", one, both, "s")


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
