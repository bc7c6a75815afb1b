import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.history import History, Log, Visit
from prognostics.sampling import sample_of
from prognostics.simulation.scenarios import simulate
from streams.offline import sampling
from streams.offline.simulated import fit_simulated

CYCLES, VALUES = np.arange(1.0, 101), np.zeros((100, 2))


def fleet(units, failing_every=1):
    return [Log(str(unit), CYCLES, VALUES, censored=unit % failing_every > 0) for unit in range(units)]


def failures(logs):
    return sum(not log.censored for log in logs)


def drawn(logs, seed=0):
    return sampling.learn_from_sample(logs, seed, list, failures)


def test_a_history_of_a_usual_size_is_used_whole():
    assert drawn(logs := fleet(1200)) == (logs, [])


def test_a_large_history_is_sampled_by_the_seed_and_says_so():
    logs = fleet(5000)
    sample, (note,) = drawn(logs)
    assert "300 of its 5,000 units, with 30,000 readings" in note
    assert sample == drawn(logs)[0] != drawn(logs, seed=1)[0]


def test_rare_failures_enlarge_the_sample_and_keep_their_share():
    sample, _ = drawn(fleet(20_000, failing_every=20))
    assert 100 <= failures(sample) < 300
    assert failures(sample) / len(sample) == pytest.approx(1 / 20, rel=0.2)


def test_with_few_failures_none_is_left_out():
    assert drawn(logs := fleet(5000, failing_every=100)) == (logs, [])


def test_each_group_gets_failures_to_learn_from():
    sample, _ = drawn([replace(log, group=str(at % 40)) for at, log in enumerate(fleet(5000))])
    assert 40 * 20 <= len(sample) < 2500


def test_the_only_unit_with_a_column_a_snapshot_or_a_failure_of_a_component_is_kept():
    logs = [replace(log, values=VALUES + np.array([0, np.nan])) for log in fleet(5000)]
    logs[1] = replace(logs[1], values=VALUES)
    logs[2] = replace(logs[2], snapshots=("climb",) * 100)
    logs[3] = replace(logs[3], maintenance=(Visit(50, "overhaul", "hpt", failed=True),))
    sample, _ = drawn(logs)
    assert [log.unit for log in sample[:3]] == ["1", "2", "3"]
    assert len(sample) <= 303


def test_a_sample_of_lives_grows_until_it_holds_failures():
    lives = [History(str(unit), CYCLES, VALUES, None if unit % 50 else 100.0) for unit in range(5000)]
    sample = sample_of(lives, 300, seed=0)
    assert sum(life.life is not None for life in sample) == 30
    assert len(sample) == pytest.approx(30 * 50, rel=0.4)


@pytest.mark.parametrize("scenario", ["steady", "engines"])
def test_a_fit_says_that_it_sampled(monkeypatch, scenario):
    for name, value in {"MANY_READINGS": 0, "_FIRST_UNITS": 4, "_ENOUGH_FAILURES": 3}.items():
        monkeypatch.setattr(sampling, name, value)
    notes = fit_simulated(simulate(scenario, units=16, life=60), "trent", model="age").prior.notes
    assert "a random sample" in notes[0]
    assert not any("Units: 16." in note for note in notes)
