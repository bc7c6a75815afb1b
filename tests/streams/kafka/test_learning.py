"""The learner and its priors, through Kafka."""

import asyncio
import math
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.chaos.site import wait_until
from prognostics.arrays import to_plain
from prognostics.simulation.scenarios import simulate
from streams.core.fleet import Fleet
from streams.kafka import learning
from streams.kafka.formats import StoredPrior, load
from streams.kafka.lease import Lease
from streams.kafka.publishing import publish
from streams.offline.simulated import fit_simulated, simulated_payloads
from tests.events import checked
from tests.services import get
from tests.streams.fleets import fitted, margins
from tests.streams.kafka.driving import drain, events_of, folder_of, job_for, replay, send, until

pytestmark = pytest.mark.kafka


@cache
def fitted_to(life):
    return fit_simulated(simulate("steady", units=100, life=life), "trent", model="linear")


def first_flights(simulated, count, suffix=""):
    logs = [
        replace(log, unit=log.unit + suffix, cycles=log.cycles[:count], values=log.values[:count])
        for log in simulated.logs
    ]
    return simulated_payloads(replace(simulated, logs=logs), "trent")


def stored_priors(site):
    return [load(record.value(), StoredPrior, "priors") for record in site.records(["priors"]) if record.value()]


def all_is_learned(site):
    priors, summaries = stored_priors(site), site.records(["summaries"])
    return priors and priors[-1].learned_until > summaries[-1].offset()


def test_two_workers_overcome_a_wrong_prior_and_keep_what_they_learned(site, tmp_path):
    wrong, newcomers = fitted_to(420.0), simulate("steady", units=150, seed=2)
    folder = folder_of(wrong, tmp_path)
    failures = {truth.unit: truth.failure for truth in newcomers.truth}

    def young_error(events):
        return np.mean([abs(e["cycle"] + e["rul"]["p50"] - failures[e["unit"].removesuffix("+")]) for e in events])

    def start_two():
        workers = [site.start_worker("--fleet", folder) for _ in range(2)]
        return [worker.wait_for_log("is restored") for worker in workers]

    def serve(payloads):
        publish(site.connection, [(payload, "") for payload in payloads], {"trent": wrong})
        site.wait_until_drained()

    first = start_two()
    serve(first_flights(simulate("steady", units=36, seed=1), 100))
    wait_until(lambda: all_is_learned(site), "the last refit")
    version = stored_priors(site)[-1].prior.version
    in_use = f'rulstream_prior_version{{fleet="trent"}} {version}.0'
    wait_until(lambda: all(in_use in get(worker.metrics_url) for worker in first), "both workers to take the prior")
    serve(first_flights(newcomers, 1, "-"))
    assert {event["prior_version"] for event in events_of(site, "rul") if event["unit"].endswith("-")} == {version}
    assert [worker.stop() for worker in first] == [0, 0]
    start_two()
    young = first_flights(newcomers, 3, "+")  # Too young to send summaries.
    serve(young)

    events = [event for event in events_of(site, "rul") if event["unit"].endswith("+")]
    right, before = (young_error(map(checked, replay([fleet], young))) for fleet in (fitted_to(300.0), wrong))
    print(f"Error on young units, against a true prior's: {before / right:.2f}, then {young_error(events) / right:.2f}")
    assert {event["prior_version"] for event in events} == {version}
    assert before > 1.5 * right
    assert young_error(events) <= 1.2 * right
    assert [stored.prior.version for stored in stored_priors(site)] == list(range(2, version + 1))


def learn_until(site, fleet, condition):
    async def run():
        lease = Lease("The learner")
        task = asyncio.create_task(lease.hold(partial(learning.learn, site.connection, {fleet.name: fleet})))
        await until(lambda: lease.ready and condition(), task)
        lease.ended.set()
        await task

    asyncio.run(run())


def version_at_start(site, fleet):
    job = job_for(site, [fleet], frozen=False)

    async def run():
        lease = Lease("The reader of priors")
        lease.ended.set()
        await learning.follow_priors(job, lease)

    asyncio.run(run())
    return job.fleets[fleet.name].prior_version


@pytest.fixture
def site_with_summaries(site, monkeypatch):
    """Too few to make a refit due, so only a quiet spell brings one about."""
    monkeypatch.setattr(learning, "_QUIET_SECONDS", 0.2)
    send(site, margins(count=20))
    drain(site, [fitted()], frozen=False)
    assert len(site.records(["summaries"])) == 3
    return site


def test_versions_rise_across_a_new_fit(site_with_summaries):
    site, refitted = site_with_summaries, fitted(seed=5)
    learn_until(site, fitted(), lambda: all_is_learned(site))
    assert version_at_start(site, fitted()) == 2
    assert version_at_start(site, refitted) == 3
    learn_until(site, refitted, lambda: len(stored_priors(site)) == 3)
    assert [(stored.prior.version, stored.prior.fitted) for stored in stored_priors(site)] == [
        (2, fitted().fitted),
        (3, refitted.fitted),
        (4, refitted.fitted),
    ]
    assert version_at_start(site, refitted) == 4


@pytest.mark.parametrize("fault", ["raises", "not finite"])
def test_a_failed_refit_publishes_nothing_and_the_next_is_tried(site_with_summaries, caplog, fault):
    site, fleet = site_with_summaries, Fleet(fitted().config, fitted().prior)

    class Broken(type(fleet.model)):
        def learn(self, summaries, finished):
            if fault == "raises":
                raise RuntimeError("no")
            return SimpleNamespace(prior=to_plain(self.prior) | {"spare": math.nan})

    fleet.model = Broken(fleet.model.prior, fleet.model.setup)
    learn_until(site, fleet, lambda: "The refit of trent failed" in caplog.text)
    assert stored_priors(site) == []
    learn_until(site, fitted(), lambda: all_is_learned(site))
    assert version_at_start(site, fitted()) == 2
