"""The commands, from a file through real Kafka and real workers to a subscriber."""

import json
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
from msgspec.structs import replace

from benchmarks.chaos.site import COMMAND, wait_until
from benchmarks.chaos.workload import workload
from prognostics.simulation.scenarios import simulate
from streams.kafka.publishing import publish
from streams.offline.fitting import fit_fleet
from streams.offline.simulated import simulated_config, simulated_payloads
from tests.cli import rulstream
from tests.streams.fleets import fitted, notice, reading, vibrations
from tests.streams.kafka.driving import assert_same, events_of, folder_of, payload_of, replay

pytestmark = pytest.mark.kafka

SUBSCRIBER = Path(__file__).parents[3] / "examples" / "subscriber.py"


def replay_command(file, folder):
    return rulstream("replay", file, "--fleet", folder, "--frozen").stdout.encode().splitlines()


def subscribed_ids(site, count, output):
    with output.open("w") as lines:
        subscriber = subprocess.Popen([sys.executable, SUBSCRIBER, site.brokers, site.prefix], stdout=lines)
    try:
        wait_until(lambda: output.read_text().count("\n") >= count or subscriber.poll() is not None, "the alerts")
    finally:
        subscriber.kill()
        subscriber.wait()
    return [line.split()[0] for line in output.read_text().splitlines()]


@pytest.mark.data
def test_turbofans_through_two_workers_and_a_restart_equal_replay(site, data, tmp_path):
    folder, readings = tmp_path / "fd001", data / "cmapss" / "test_FD001.txt"
    rulstream("fit", data / "cmapss" / "train_FD001.txt", "--horizon", 125, "--model", "growth", "--out", folder)
    first, second = (site.start_worker("--fleet", folder, "--frozen") for _ in range(2))
    for worker in first, second:
        worker.wait_for_log("is restored")

    def publish_cycles(wanted):
        lines = [line for line in readings.read_text().splitlines(keepends=True) if int(line.split()[1]) in wanted]
        (part := tmp_path / f"from-{wanted.start}.txt").write_text("".join(lines))
        rulstream("publish", part, "--fleet", folder, *site.options)

    # The later flights are held back, so that the worker stops part-way however quick it is.
    publish_cycles(range(100))
    wait_until(lambda: sum(site.progress().values()) > 500, "some progress")
    assert first.stop() == 0
    site.wait_until_drained()
    restarted = site.start_worker("--fleet", folder, "--frozen")
    assert ": 0 units" not in restarted.wait_for_log("is restored").log
    publish_cycles(range(100, 1000))
    site.wait_until_drained()

    assert_same(replay_command(readings, folder), site.events())
    assert len(site.events(["rul"])) == 13_096
    alerts = [alert["id"] for alert in events_of(site, "alerts")]
    assert len(alerts) > 10
    assert sorted(subscribed_ids(site, len(alerts), tmp_path / "alerts")) == sorted(alerts)


def test_a_file_with_notices_covariates_and_junk_gives_what_replay_gives(empty_site, tmp_path):
    site, folder, file = empty_site, folder_of(fitted(), tmp_path), tmp_path / "mixed.jsonl"
    hostile = "\x1b[2J[red]é"
    lines = [each.payload for each in workload(2000, seed=3)]
    lines[900:900] = [
        b'{"unit": "E1", "cycle": 1, "values": {"tgt_margin": NaN}}',
        *map(payload_of, [reading(1, "high"), reading(1, 50, hostile), notice(2, unit=hostile)]),
        b'{"unit": "E1", "padding": "' + b"x" * (3 << 20) + b'"}',
        b"\x01" * (1 << 20),
        *map(payload_of, vibrations(count=20)),
    ]
    file.write_bytes(b"\n".join(lines))
    assert site.prefix + ".sensors" in rulstream("topics", "create", "--partitions", 2, *site.options).stderr
    site.partitions = 2
    # With no options of their own, both must find a port for their metrics.
    workers = [site.start_worker("--fleet", folder, "--frozen", metrics_port=None) for _ in range(2)]
    assert "can't be used" in rulstream("publish", file, "--fleet", folder, *site.options).stderr
    site.wait_until_drained()

    expected = replay_command(file, folder)
    assert_same(expected, site.events())
    reasons = {letter["reason"] for letter in events_of(site, "dead-letters")}
    assert reasons >= {"not_json", "invalid", "unknown_fleet", "too_large", "too_late"}

    environment = {"RULSTREAM_BROKERS": site.brokers, "RULSTREAM_PREFIX": site.prefix}
    watched = rulstream("watch", "changes", "--json", "--from-start", "--until-idle", 3, env=environment).stdout
    assert sorted(watched.encode().splitlines()) == sorted(site.events(["changes"]))
    for topic, words in {"rul": "\\x1b[2J[red]é", "alerts": "firing", "dead-letters": "too_large"}.items():
        shown = rulstream("watch", topic, "--from-start", "--until-idle", 3, *site.options).stdout
        assert words in shown
        assert "\x1b" not in shown
        assert len(shown.splitlines()) == len(site.events([topic]))
    assert rulstream("watch", "changes", "--until-idle", 1, *site.options).stdout == ""

    for worker in workers:
        with urllib.request.urlopen(worker.wait_until_ready().metrics_url) as answer:
            assert b"rulstream_" in answer.read()
    assert [worker.stop() for worker in workers] == [0, 0]


def test_blades_cells_and_engines_share_a_worker_across_a_restart(site, tmp_path):
    fleets, streams = [fitted()], [simulated_payloads(simulate("mixed", units=3, seed=1), "trent")[:240]]
    for name in "creep", "battery":
        simulated = simulate(name, units=3, seed=1)
        config = simulated_config(simulated, name, model=name, options={name: {"particles": 200}})
        fleets.append(fit_fleet([], [], config))
        short = [replace(log, cycles=log.cycles[:20], values=log.values[:20]) for log in simulated.logs]
        streams.append(simulated_payloads(replace(simulated, logs=short), name))
    options = [option for fleet in fleets for option in ("--fleet", folder_of(fleet, tmp_path))]
    halves = [
        [payload for stream in streams for payload in stream[: len(stream) // 2]],
        [payload for stream in streams for payload in stream[len(stream) // 2 :]],
    ]
    for half in halves:
        publish(site.connection, [(payload, "") for payload in half], {fleet.name: fleet for fleet in fleets})
        worker = site.start_worker(*options, "--frozen", "--log-format", "json")
        site.wait_until_drained()
        assert worker.stop() == 0
        assert all(json.loads(line)["message"] for line in worker.log.splitlines())

    assert_same(replay(fleets, halves[0] + halves[1]), site.events())
    assert {event["model"] for event in events_of(site, "rul")} == {"linear", "creep", "battery"}


def test_watch_ends_quietly_when_its_reader_leaves(site):
    producer = site.producer()
    for _ in range(5000):
        producer.produce(site.connection.topic("rul"), b"x" * 100)
    producer.flush()
    command = [*COMMAND, "watch", "rul", "--json", "--from-start", "--until-idle", "60", *site.options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as watcher:
        assert watcher.stdout.readline() == b"x" * 100 + b"\n"
        watcher.stdout.close()
        assert watcher.stderr.read() == b""
