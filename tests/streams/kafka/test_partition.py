"""What one partition makes of its inputs and its stored state."""

import asyncio
import base64
import json
import random
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from aiokafka.errors import KafkaError
from confluent_kafka import Producer, TopicPartition

from prognostics.errors import InputError
from prognostics.simulation.scenarios import simulate
from streams.core.events import MAX_KEPT_BYTES
from streams.core.fleet import Fleet
from streams.core.observer import Observer
from streams.kafka.lease import Lease
from streams.kafka.publishing import publish
from streams.kafka.reset import reset_state
from streams.offline.simulated import fit_simulated
from tests.streams.core import test_sensor_faults as sensor_faults
from tests.streams.fleets import edited, fitted, last_forecast, margins, notice, reading, run, vibrations
from tests.streams.kafka.driving import (
    assert_same,
    drain,
    events_of,
    job_for,
    payload_of,
    replay,
    send,
    serve_partition,
    until,
)

pytestmark = pytest.mark.kafka


@pytest.fixture
def site(empty_site):
    return empty_site.create_topics(1)


def topic_of(message):
    if "maintenance" in message:
        return "maintenance"
    return "covariates" if "vibration" in message["values"] else "sensors"


def a_life():
    """One engine with a reported wash and a fault, in order of cycle, and then its retirement."""
    messages = [notice(90), *vibrations(step_at=140), *margins(moves=[(90, 15)])]
    return [*sorted(messages, key=lambda message: message["cycle"]), notice(200, "retired")]


@pytest.mark.parametrize("partition", [0, 1])
def test_a_backlog_on_three_topics_is_taken_in_order_of_time(empty_site, partition):
    """One of the two is the wrong partition, so that all must be forwarded."""
    site, messages = empty_site.create_topics(2), a_life()
    producer, start = site.producer(), 1_700_000_000_000
    for topic in "maintenance", "covariates", "sensors":
        site.configure(topic, "retention.ms", "-1")
        for number, message in enumerate(messages):
            if topic_of(message) == topic:
                # So long that the readings take many fetches, while the other topics arrive whole in one.
                payload = payload_of(message) + b" " * (40_000 if topic == "sensors" else 0)
                producer.produce(site.connection.topic(topic), payload, partition=partition, timestamp=start + number)
    producer.flush()
    drain(site, [fitted()])
    assert_same(replay([fitted()], messages), site.events())
    assert {change["kind"] for change in events_of(site, "changes")} >= {"maintenance", "covariate"}
    (home,) = {record.partition() for record in site.records()}
    assert len(site.records(["forwarded"])) == (0 if partition == home else len(messages))


@pytest.mark.parametrize("ahead", ["sensors", "covariates"])
def test_shuffled_readings_end_in_the_same_forecast_whichever_topic_is_ahead(site, ahead):
    *messages, last, _ = a_life()
    for start in range(0, len(messages), 80):
        stretch = messages[start : start + 80]
        random.Random(start).shuffle(stretch)
        for topic in sorted(["sensors", "covariates", "maintenance"], key=lambda name: name != ahead):
            send(site, [message for message in stretch if topic_of(message) == topic], topic)
    send(site, [last])
    drain(site, [fitted()])
    assert last_forecast(events_of(site, "rul")) == last_forecast(run(fitted(), [*messages, last]))
    assert site.events(["dead-letters"]) == []


def test_junk_of_any_size_becomes_a_dead_letter_and_changes_no_forecast(site):
    good, large, huge = margins(count=30), random.Random(0).randbytes(MAX_KEPT_BYTES), b"x" * (20 << 20)
    send(site, [*good[:10], None, b"", large, *good[10:20]])
    publish(site.connection, [(huge, "huge")], {"trent": fitted()})
    send(site, good[20:], key=b"k" * (2 << 20))
    drain(site, [fitted()])
    assert_same(replay([fitted()], good), site.events(["rul"]))
    tombstone, empty, whole, cut = events_of(site, "dead-letters")
    assert tombstone["payload"] == empty["payload"] == ""
    assert tombstone["origin"] == f"{site.prefix}.sensors[0]@10"
    assert (base64.b64decode(whole["payload"]), whole["reason"], whole.get("truncated")) == (large, "too_large", None)
    assert (cut["origin"], cut["truncated"]) == ("huge", True)


def test_a_long_array_is_one_transaction(site):
    array = [reading(cycle / 20, 60 - cycle / 100) for cycle in range(1, 3001)]
    send(site, [array])
    drain(site, [fitted()])
    assert_same(replay([fitted()], [array]), site.events())
    assert len({record.timestamp() for record in site.records(["rul"])}) == 1


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_input_is_read_and_aborted_input_is_not(site, codec):
    producer = Producer(site.client_settings | {"compression.type": codec, "transactional.id": site.prefix})
    producer.init_transactions()
    messages = margins(count=40)
    for part, end in (messages[:20], producer.commit_transaction), (messages[20:], producer.abort_transaction):
        producer.begin_transaction()
        for message in part:
            producer.produce(site.connection.topic("sensors"), payload_of(message))
        producer.flush()
        end()
    drain(site, [fitted()])
    assert_same(replay([fitted()], messages[:20]), site.events())


def test_a_forwarded_message_keeps_its_origin(empty_site):
    site = empty_site.create_topics(2)
    producer = site.producer()
    for partition in 0, 1:
        for message in [*margins(count=100), reading(2.5, 50)]:
            producer.produce(site.connection.topic("sensors"), payload_of(message), partition=partition)
        producer.flush()
        drain(site, [fitted()])
    origins = {letter["origin"] for letter in events_of(site, "dead-letters")}
    assert origins >= {f"{site.prefix}.sensors[{partition}]@100" for partition in (0, 1)}
    assert len(site.records(["forwarded"])) == 101
    assert len(events_of(site, "rul")) == 100


def test_a_model_that_raises_costs_one_message(site):
    class Touchy(type(fitted().model)):
        def update(self, state, reading):
            if reading.health[0] == 55.555:
                raise RuntimeError("no")
            return super().update(state, reading)

    touchy, good = Fleet(fitted().config, fitted().prior), margins(count=20)
    touchy.model = Touchy(touchy.model.prior, touchy.model.setup)
    send(site, [*good[:10], reading(10.5, 55.555), *good[10:]])
    drain(site, [touchy])
    assert [letter["reason"] for letter in events_of(site, "dead-letters")] == ["model_error"]
    assert_same(replay([fitted()], good), site.events(["rul"]))


def test_a_model_whose_state_cannot_be_stored_is_refused_with_nothing_lost(site):
    class Odd(type(fitted().model)):
        def summarise(self, state):
            return np.array(["not a number"])

    odd, messages = Fleet(fitted().config, fitted().prior), [*margins(count=5), notice(6, "overhaul"), reading(6, 60)]
    odd.model = Odd(odd.model.prior, odd.model.setup)
    send(site, [messages])
    with pytest.raises(InputError, match="trent/E1 can't be stored"):
        drain(site, [odd])
    drain(site, [fitted()])
    assert_same(replay([fitted()], messages), site.events())


def test_state_outlasts_a_worker_that_has_not_loaded_its_fleet(site):
    messages, other = [message | {"fleet": "trent"} for message in margins(count=60)], edited(fitted(), name="other")
    send(site, messages[:30])
    drain(site, [fitted()])
    send(site, [reading(1, 50) | {"fleet": "other"}], key="other/E1")
    drain(site, [other])
    send(site, messages[30:])
    drain(site, [fitted()])
    seen = [event for event in site.events() if json.loads(event)["fleet"] == "trent"]
    assert_same(replay([fitted()], messages), seen)


def test_a_retired_unit_is_not_restored(site):
    class Restored(Observer):
        def __init__(self):
            self.units = []

        def unit_restored(self, partition, fleet, state, written_at):
            self.units.append(state.unit)

    send(site, [reading(1, 50), reading(1, 50, "E2")])
    drain(site, [fitted()])
    send(site, [notice(2, "retired")])
    drain(site, [fitted()])
    drain(site, [fitted()], restored := Restored())
    assert restored.units == ["E2"]


def test_new_rules_and_a_new_fit_take_effect_with_the_history_kept(site):
    messages = margins(count=101)
    send(site, messages[:100])
    drain(site, [fitted()])
    renewed = edited(fitted(seed=5), alerts=[{"name": "far-ahead", "within": 400}])
    send(site, messages[100:])
    drain(site, [renewed])
    assert events_of(site, "alerts")[-1]["rule"] == "far-ahead"
    medians = [last_forecast(events)["rul"]["p50"] for events in (run(renewed, messages), run(renewed, messages[-1:]))]
    with_history, without = (abs(events_of(site, "rul")[-1]["rul"]["p50"] - median) for median in medians)
    assert with_history < 0.02 * medians[0]
    assert with_history < without


def test_a_change_of_channels_is_refused_until_the_state_is_rebuilt(site):
    curved = fit_simulated(simulate("curved", units=8, life=60), "trent", model="age")
    send(site, margins(count=20))
    drain(site, [fitted()])
    with pytest.raises(InputError, match="rebuild the state"):
        drain(site, [curved])
    reset_state(site.connection)
    drain(site, [curved])
    reset_state(site.connection)
    drain(site, [fitted()])
    assert events_of(site, "rul") == 2 * run(fitted(), margins(count=20))


def test_input_lost_to_retention_is_refused_until_accepted(site):
    messages, sensors = margins(count=30), site.connection.topic("sensors")
    send(site, messages[:10])
    drain(site, [fitted()])
    send(site, messages[10:])
    for deletion in site.admin.delete_records([TopicPartition(sensors, 0, 15)]).values():
        deletion.result()
    with pytest.raises(InputError, match=r"offsets 10 to 14.*--accept-lost-input"):
        drain(site, [fitted()])
    drain(site, [fitted()], accept_loss=True)
    drain(site, [fitted()])
    assert_same(replay([fitted()], messages[:10] + messages[15:]), site.events())


def test_a_former_owner_can_write_nothing(site):
    job, messages = job_for(site, [fitted()]), margins(count=40)

    async def two_owners():
        leases, tasks = [Lease("former"), Lease("new")], []
        for lease, part in zip(leases, (messages[:20], messages[20:]), strict=True):
            tasks.append(asyncio.create_task(serve_partition(job, 0, lease)))
            await until(partial(getattr, lease, "ready"), tasks[-1])
            send(site, part)
            await until(lambda: site.lag() == 0, tasks[-1])
        with pytest.raises(KafkaError):
            await asyncio.wait_for(tasks[0], 60)
        leases[1].ended.set()
        await tasks[1]

    asyncio.run(two_owners())
    assert_same(replay([fitted()], messages), site.events())


def test_a_sensor_fault_gives_what_replay_gives_across_restarts(site):
    readings = sensor_faults.messages(sensor_faults.faulty("t30", "drift"))
    for first, stop in pairwise([0, 85, 160, len(readings)]):
        send(site, readings[first:stop])
        drain(site, [sensor_faults.engines()])
    assert_same(replay([sensor_faults.engines()], readings), site.events())
    assert events_of(site, "rul")[-1]["masked"] == ["t30"]
