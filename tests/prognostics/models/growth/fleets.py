"""Fleets whose truth is known."""

import numpy as np

from prognostics.history import History

NEW, FAILED = 60.0, 0.0
FAULT_MODES = np.array([[6.0, 7.0, -6.0, 4.0, 3.0, 0.0], [2.0, 9.0, 4.0, -6.0, 6.0, 0.0]])


def worn(spent, curvature):
    return np.expm1(curvature * spent) / np.expm1(curvature) if curvature else spent


def margins(count, seed=0, life=200.0, spread=0.2, curvature=0.0, noise=2.0, wander=0.0, step=1.0):
    """Margins that fall from about NEW and fail when the true path, with its wander, first reaches FAILED."""
    rng, histories = np.random.default_rng(seed), []
    for unit in range(count):
        own_life = life * np.exp(rng.normal(0.0, spread))
        ages = np.arange(1, 4 * own_life / step) * step
        path = rng.normal(NEW, 2.0) * (1 - worn(ages / own_life, curvature))
        path += np.cumsum(rng.normal(0.0, wander * np.sqrt(step / life), len(ages)))
        rows = int(np.argmax(path <= FAILED)) + 1
        health = rng.normal(path[:rows, None], noise)
        histories.append(History(str(unit), ages[:rows], health, float(ages[rows - 1])))
    return histories


def engines(count, seed=0, life=200.0, modes=2):
    """Six sensors of unit noise, the last of them useless."""
    rng, histories = np.random.default_rng(seed), []
    for unit in range(count):
        ages = np.arange(1.0, life * np.exp(rng.normal(0.0, 0.2)))
        share = worn(ages / ages[-1], 4.0 * np.exp(rng.normal(0.0, 0.15)))[:, None]
        path = rng.normal(0.0, 0.5, 6) * (1 - share) + rng.normal(FAULT_MODES[unit % modes], 0.3) * share
        histories.append(History(str(unit), ages, rng.normal(path), float(ages[-1])))
    return histories


def until(history, age):
    """The history as it stood at `age`."""
    if age >= history.ages[-1]:
        return history
    rows = max(int(np.searchsorted(history.ages, age, "right")), 1)
    moves = tuple(row for row in history.level_moves if row < rows)
    fast_from = history.fast_from if (history.fast_from or rows) < rows else None
    ages, health = history.ages[:rows], history.health[:rows]
    return History(history.unit, ages, health, None, level_moves=moves, fast_from=fast_from)


def last_state(model, history):
    *_, state = model.follow(history)
    return state


def judge(model, histories, shares=(0.3, 0.5, 0.7, 0.9)):
    """The error and the bias of the median as shares of life, and the coverage of the 90% interval."""
    errors, covered = [], []
    for history in histories:
        rows = set(np.searchsorted(history.ages, np.array(shares) * history.life).tolist())
        for row, state in enumerate(model.follow(history)):
            if row in rows:
                rul, truth = model.predict(state), history.life - history.ages[row]
                errors.append((rul.quantile(0.5) - truth) / history.life)
                covered.append(rul.quantile(0.05) <= truth <= rul.quantile(0.95))
    return np.mean(np.abs(errors)), np.mean(errors), np.mean(covered)
