"""Regenerate the table of docs/regression.md: `python -m benchmarks.thesis`."""

from collections.abc import Callable

import numpy as np

from benchmarks.pages import replace_rows
from benchmarks.replays import outcomes_of
from prognostics.catalogue import model_named
from prognostics.distribution import RulDistribution
from prognostics.history import History, Log
from prognostics.model import Setup
from prognostics.simulation.fleet import SimulatedFleet
from prognostics.simulation.scenarios import simulate
from streams.offline.simulated import fit_simulated

SCENARIOS = ["steady", "uneven-noise", "high-noise", "slope-change", "covariate-step", "recovery"]
MODELS = {"BR-1": "bayes-gaussian", "BR-2": "bayes-conjugate", "BR-3": "gibbs", "BR-3-VB": "linear"}
SHARES_OF_LIFE = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
HISTORY_UNITS, LIVE_UNITS, HORIZON = 40, 200, 3000.0

Forecaster = Callable[[Log, list[int]], list[RulDistribution | None]]
"""Gives a unit's forecast at each of some rows."""


def as_one_life(log: Log) -> History:
    return History(log.unit, log.cycles, log.values[:, :1], float(log.cycles[-1]))


def alone(name: str, history: SimulatedFleet) -> Forecaster:
    """A model as the thesis has it: told of no change, with independent residuals and no calibration."""
    setup = Setup(HORIZON, history.threshold, history.direction, options={"linear": {"wander": False}})
    model = model_named(name).fit([as_one_life(log) for log in history.logs], setup)

    def forecasts(log: Log, rows: list[int]) -> list[RulDistribution | None]:
        states = list(model.follow(as_one_life(log)))
        return [model.predict(states[row]) for row in rows]

    return forecasts


def integrated(history: SimulatedFleet) -> Forecaster:
    fleet = fit_simulated(history, "thesis", model="linear", horizon=HORIZON)

    def forecasts(log: Log, rows: list[int]) -> list[RulDistribution | None]:
        outcomes = outcomes_of(log, history.health + history.covariates, fleet)
        return [outcomes[row].rul for row in rows]

    return forecasts


def cell(forecaster: Forecaster, live: SimulatedFleet) -> str:
    errors, held = [], []
    for log, truth in zip(live.logs, live.truth, strict=True):
        rows = log.cycles.searchsorted(SHARES_OF_LIFE * truth.failure).tolist()
        for left, rul in zip(truth.failure - log.cycles[rows], forecaster(log, rows), strict=True):
            if rul is None:
                raise RuntimeError(f"A reading of {log.unit} gave no forecast.")
            errors.append(abs(rul.quantile(0.5) - left) / truth.failure)
            held.append(rul.quantile(0.05) <= left <= rul.quantile(0.95))
    return f"{np.mean(errors):.3f}; {np.mean(held):.2f}"


def main() -> None:
    rows = []
    for scenario in SCENARIOS:
        history, live = simulate(scenario, units=HISTORY_UNITS), simulate(scenario, units=LIVE_UNITS, seed=1)
        forecasters = [*(alone(name, history) for name in MODELS.values()), integrated(history)]
        rows.append([f"`{scenario}`", *(cell(forecaster, live) for forecaster in forecasters)])
        print(*rows[-1], sep=" | ", flush=True)
    replace_rows("regression.md", "scenarios", rows)


if __name__ == "__main__":
    main()
