import numpy as np
import pytest
from scipy.stats import kurtosis

from prognostics.arrays import pack
from prognostics.errors import InputError
from prognostics.simulation.scenarios import SCENARIOS, simulate


def noises(fleet):
    return [log.values[:, 0] - truth.health for log, truth in zip(fleet.logs, fleet.truth, strict=True)]


@pytest.mark.parametrize("scenario", [name for name in SCENARIOS if name != "engines"])
def test_a_fleet_is_seeded_and_runs_to_failure(scenario):
    fleet = simulate(scenario, units=3)
    assert pack(fleet) == pack(simulate(scenario, units=3)) != pack(simulate(scenario, units=3, seed=1))
    for log, truth in zip(fleet.logs, fleet.truth, strict=True):
        assert log.values.shape == (len(truth.health), len(fleet.health + fleet.conditions + fleet.covariates))
        assert (np.diff(log.cycles) > 0).all()
        assert (log.unit, log.maintenance) == (truth.unit, ())
        assert truth.failure == pytest.approx(log.cycles[-1], rel=0.02)


@pytest.mark.parametrize("scenario", ["steady", "recovery", "heavy-tails", "curved"])
@pytest.mark.parametrize("life", [50.0, 1000.0])
def test_units_fail_at_their_last_reading_after_about_the_life_asked_for(scenario, life):
    truths = simulate(scenario, units=200, life=life).truth
    assert np.median([truth.failure for truth in truths]) == pytest.approx(life, rel=0.06)
    assert all(truth.health[-1] <= 1e-12 < truth.health[:-1].min() for truth in truths)


def test_a_step_in_vibration_triples_the_wear_of_about_half_the_units():
    fleet = simulate("covariate-step", units=100)
    faulty = [(log, truth) for log, truth in zip(fleet.logs, fleet.truth, strict=True) if truth.changes]
    assert 35 <= len(faulty) <= 65
    for log, truth in faulty:
        ((cycle, kind),) = truth.changes
        after, wear = log.cycles >= cycle, np.diff(truth.health)
        assert kind == "covariate"
        assert wear == pytest.approx(np.where(after[1:], 3, 1) * wear[0])
        assert log.values[after, 1].mean() - log.values[~after, 1].mean() > 0.4


def test_engines_fly_on_after_failures_that_their_logs_declare():
    fleet = simulate("engines", units=10, life=50)
    assert pack(fleet) == pack(simulate("engines", units=10, life=50))
    for log, truth, days in zip(fleet.logs, fleet.truth, fleet.days, strict=True):
        failures = {visit.cycle for visit in log.maintenance if visit.failed}
        assert failures == set(log.cycles[truth.health < 1e-9]) == {own for own in log.cycles if not truth.rul(own)}
        assert (np.diff(days) >= 0).all()
        assert (log.values == 0).any() == bool(truth.changes)
    assert 0 < sum(bool(truth.changes) for truth in fleet.truth) < 10


def test_the_truth_dates_every_jump():
    fleet = simulate("mixed")
    for log, truth in zip(fleet.logs, fleet.truth, strict=True):
        for kind, sign in (("maintenance", 1), ("drop", -1)):
            rows = [np.searchsorted(log.cycles, cycle) for cycle, each in truth.changes if each == kind]
            assert rows == list(np.flatnonzero(sign * np.diff(truth.health) > 5) + 1)


def test_the_noise_is_as_described():
    even, uneven = ([noise.std() for noise in noises(simulate(name))] for name in ("steady", "uneven-noise"))
    assert max(even) / min(even) < 1.4 < 5 < max(uneven) / min(uneven)
    assert np.concatenate(noises(simulate("high-noise"))).std() == pytest.approx(60 / 5, rel=0.05)
    heavy = simulate("heavy-tails")
    assert kurtosis(np.concatenate(noises(heavy))) > 10
    assert np.mean([len(log.cycles) / log.cycles[-1] for log in heavy.logs]) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        ("stedy", {}, "Did you mean 'steady'"),
        ("steady", {"units": 0}, "1 or more"),
        ("steady", {"seed": -1}, "negative"),
        ("steady", {"life": float("nan")}, "can't be simulated"),
    ],
)
def test_a_mistake_is_named(scenario, settings, message):
    with pytest.raises(InputError, match=message):
        simulate(scenario, **settings)
