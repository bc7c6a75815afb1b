"""The variational fit of 1,000 units of 100 readings, beside surpyval's REML and our own Gibbs sampler."""

from importlib.util import find_spec

from msgspec.structs import replace

from benchmarks.speed.fleets import surpyval_fit
from benchmarks.speed.timing import Ratio, cpu_seconds
from prognostics.history import History
from prognostics.model import Setup
from prognostics.models.regression.gibbs import Gibbs
from prognostics.models.regression.linear import Linear
from prognostics.simulation.margins import THRESHOLD
from prognostics.simulation.scenarios import simulate


def measure() -> list[Ratio]:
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
