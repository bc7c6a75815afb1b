"""The short run of the fault harness; `make chaos` is the long one."""

import json

import pytest

from benchmarks.chaos.site import Site
from benchmarks.chaos.trials import Trial, run_trial
from benchmarks.chaos.verifier import Damage, compare, compare_while_learning
from deploy.kafka.broker import IMPATIENT, Cluster, free_ports
from tests.streams.fleets import fitted, margins
from tests.streams.kafka.driving import folder_of, replay


@pytest.mark.kafka
def test_kills_a_freeze_and_a_broker_restart_change_nothing(java, tmp_path):
    folder = folder_of(fitted(), tmp_path)
    faults = ["kill", "wake_unaware", "kill_after_commit", "kill_broker", "kill_in_recovery", "freeze_busy", "kill"]
    with Cluster(tmp_path / "kafka", free_ports(1), IMPATIENT) as cluster, Site(cluster.brokers, tmp_path) as site:
        verdict = run_trial(Trial(14_000, faults, session_timeout=4), site, folder, cluster)
        assert (verdict.damage, verdict.crashes) == (Damage(), 0)

        # Stock aiokafka and Faust would each wait for the broker, and never let the worker end.
        worker = site.start_worker("--fleet", folder).wait_until_ready()
        cluster.kill(0)
        worker.wait_for_log("waiting for Kafka", times=worker.log.count("waiting for Kafka") + 1)
        assert worker.stop() == 0
        assert "Traceback" not in worker.log


@pytest.mark.kafka
@pytest.mark.parametrize(("safeguard", "fault"), [("transactions", "kill_after_commit"), ("fencing", "wake_unaware")])
def test_the_harness_reports_the_damage_without_a_safeguard(empty_site, tmp_path, safeguard, fault):
    trial = Trial(8000, [fault] * 2, without=safeguard, session_timeout=4)
    assert run_trial(trial, empty_site, folder_of(fitted(), tmp_path)).damage.repeated > 0


def test_the_verifier_tells_each_kind_of_damage():
    first, second, third = events = replay([fitted()], margins(count=3))
    other = json.dumps(json.loads(second) | {"health": 1.0}).encode()
    assert not compare(events, events)
    assert compare(events, [first, third]) == Damage(missing=1)
    assert compare(events, [*events, second]) == Damage(repeated=1)
    assert compare(events, [first, other, third]) == Damage(different=1)
    assert compare(events, [first, third, second]) == Damage(disordered=1)
    assert not compare_while_learning(events, [first, other, third])
    assert compare_while_learning(events, [first, other, second, third]) == Damage(repeated=1)
