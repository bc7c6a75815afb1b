"""Histories for the regression tests."""

import numpy as np

from prognostics.history import History
from prognostics.model import Setup
from prognostics.simulation.scenarios import simulate

MODELS = ["linear", "bayes-gaussian", "bayes-conjugate", "gibbs"]
QUICK = {"gibbs": {"draws": 200}}
SETUP = Setup(horizon=3000.0, threshold=0.0, options=QUICK)


def simulated(scenario, units=40, seed=0, life=300.0):
    """Histories that are told their true changes."""
    fleet = simulate(scenario, units=units, seed=seed, life=life)
    histories = []
    for log, truth in zip(fleet.logs, fleet.truth, strict=True):
        rows = [(int(np.searchsorted(log.cycles, cycle)), kind) for cycle, kind in truth.changes]
        moves = tuple(row for row, kind in rows if kind in ("maintenance", "drop"))
        fast = next((row for row, kind in rows if kind in ("slope", "covariate")), None)
        health = log.values[:, : len(fleet.health)]
        histories.append(History(log.unit, log.cycles, health, truth.failure, level_moves=moves, fast_from=fast))
    return histories


def wandering(units, seed, wander=0.1, noise=1.0, step=1):
    """Margins that follow a Wiener process with drift, read every `step` cycles."""
    rng = np.random.default_rng(seed)
    histories = []
    for unit in range(units):
        ages = np.arange(1.0, 3000)
        margin = rng.normal(60, 3) + np.cumsum(rng.normal(-rng.normal(0.2, 0.03), wander**0.5, len(ages)))
        life = int(np.argmax(margin <= 0)) + 1
        health = rng.normal(margin, noise)[:life:step, None]
        histories.append(History(str(unit), ages[:life:step], health, float(life)))
    return histories


def many_channels(units, seed):
    """Three noisy views of a margin in very different units, a channel of pure noise, and a constant."""
    rng = np.random.default_rng(seed)
    histories = []
    for truth in simulate("steady", units=units, seed=seed).truth:
        views = rng.normal(truth.health[:, None] * [1, -1, 0.5, 0, 0], [4, 4, 4, 4, 0])
        health = views * [1, 1000, 0.001, 1, 1] + [0, 5e4, 1, 7, 3]
        histories.append(History(truth.unit, np.arange(1, truth.failure + 1), health, truth.failure))
    return histories


def censored(history, rows):
    return History(history.unit, history.ages[:rows], history.health[:rows], None, group=history.group)


def last_state(model, history):
    *_, state = model.follow(history)
    return state


def score(model, histories, shares=(0.1, 0.3, 0.5, 0.7, 0.9)):
    """The errors of the median as shares of life, and how often the 90% interval held the truth."""
    errors, held = [], []
    for history in histories:
        states = list(model.follow(history))
        for share in shares:
            row = int(share * len(states))
            rul, truth = model.predict(states[row]), history.life - history.ages[row]
            errors.append((rul.quantile(0.5) - truth) / history.life)
            # A life is recorded as the first whole cycle after the crossing.
            held.append(rul.quantile(0.05) <= truth - 0.5 <= rul.quantile(0.95))
    return np.array(errors), np.mean(held)
