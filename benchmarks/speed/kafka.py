"""A worker on real Kafka, with exactly-once and learning on: readings a second, delay, and 100,000 units.

These are times by the clock, with the broker on the same machine, so nothing else should run.
"""

import json
import re
import subprocess
import sys
import tempfile
import threading
import time
import venv
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from confluent_kafka import Producer
from msgspec.structs import replace

from benchmarks.chaos.site import Site, Worker, wait_until
from benchmarks.speed.timing import Ratio
from deploy.kafka.broker import Cluster, free_ports, missing_tools
from prognostics.simulation.scenarios import simulate
from streams.core.learner import Summary
from streams.core.storage import dump_state
from streams.files.fleets import load_fleet, save_fleet
from streams.kafka.formats import StoredSummary, dump
from streams.kafka.topics import DEFAULT_PARTITIONS
from streams.offline.replay import Replay
from streams.offline.simulated import fit_simulated, simulated_payloads

_FLEET = "trent"
_UNITS, _FLIGHTS = 500, 200
_PACED_SECONDS = 20
_QUIX = "quixstreams==3.28.1"

Keyed = tuple[str, bytes]
Start = Callable[[Site], Worker]


def measure() -> list[Ratio]:
    if advice := missing_tools():
        sys.exit(advice)
    with tempfile.TemporaryDirectory() as name, Cluster(Path(name) / "kafka", free_ports(1)) as cluster:
        folder = Path(name) / "fleet"
        save_fleet(fit_simulated(simulate("steady", life=400), _FLEET, model="linear"), folder)
        new_site = partial(Site, cluster.brokers, Path(name))
        return [*_speeds(new_site, folder), *_sizes(new_site, folder)]


def _speeds(new_site: Callable[[], Site], folder: Path) -> list[Ratio]:
    def ours(site: Site) -> Worker:
        return site.start_worker("--fleet", folder)

    singles = _readings()
    faust = _rate(new_site, partial(_peer, sys.executable, "faust"), singles)
    quix = _rate(new_site, partial(_peer, _quix_python(), "quix"), singles)
    rate, backfill = _rate(new_site, ours, singles), _rate(new_site, ours, _in_arrays(singles, 100))
    delay = np.percentile(_delays(new_site, ours, singles, rate / 2), 99)
    return [
        Ratio("`linear` worker / stock Faust pass-through", rate, faust, "readings/s", at_least=1),
        Ratio("The same, with 100 readings a message", backfill, faust, "readings/s", at_least=3),
        Ratio("`linear` worker / stateful Quix Streams pass-through", rate, quix, "readings/s", at_least=0.3),
        Ratio("The same, with 100 readings a message", backfill, quix, "readings/s", at_least=0.5),
        Ratio("99th percentile of delay at half of full load / limit", 1000 * delay, 500, "ms", at_most=1),
    ]


def _sizes(new_site: Callable[[], Site], folder: Path) -> list[Ratio]:
    small, large = (_holding(new_site, folder, units) for units in (10_000, 100_000))
    return [
        Ratio("Peak memory of a worker with 100,000 units / limit", large["memory"], 2000, "MB", at_most=1),
        Ratio("Peak memory, 100,000 / 10,000 units", large["memory"], small["memory"], "MB", at_most=12),
        Ratio("Restore, 100,000 / 10,000 units", large["restore"], small["restore"], "s", at_most=12),
        Ratio("Learner's restore and refit, 100,000 / 10,000 units", large["learn"], small["learn"], "s", at_most=12),
    ]


def _readings() -> list[Keyed]:
    """Units take turns, as in service."""
    simulated = simulate("steady", units=_UNITS, seed=1, life=400)
    logs = [replace(log, cycles=log.cycles[:_FLIGHTS], values=log.values[:_FLIGHTS]) for log in simulated.logs]
    payloads = simulated_payloads(replace(simulated, logs=logs), _FLEET)
    return [(f"{_FLEET}/{json.loads(payload)['unit']}", payload) for payload in payloads]


def _in_arrays(singles: list[Keyed], size: int) -> list[Keyed]:
    by_unit: dict[str, list[bytes]] = {}
    for key, payload in singles:
        by_unit.setdefault(key, []).append(payload)
    return [
        (key, b"[" + b",".join(payloads[start : start + size]) + b"]")
        for start in range(0, _FLIGHTS, size)
        for key, payloads in by_unit.items()
        if start < len(payloads)
    ]


def _send(site: Site, topic: str, messages: Iterable[Keyed]) -> None:
    producer = site.producer()
    for number, (key, payload) in enumerate(messages):
        producer.produce(site.connection.topic(topic), payload, key)
        if number % 10_000 == 0:
            producer.flush()
    producer.flush()


def _rate(new_site: Callable[[], Site], start: Start, messages: list[Keyed]) -> float:
    """Against a backlog, by the broker's clock, without the first fifth."""
    readings = sum(payload.count(b'"cycle"') for _, payload in messages)
    with new_site() as site:
        site.create_topics(DEFAULT_PARTITIONS).configure("rul", "message.timestamp.type", "LogAppendTime")
        _send(site, "sensors", messages)
        worker = start(site)

        def finished() -> bool:
            time.sleep(1)
            if not worker.running:
                raise RuntimeError(worker.log)
            return sum(site.ends(["rul"]).values()) >= readings and len(site.records(["rul"])) >= readings

        wait_until(finished, "the backlog to be worked off", 900)
        times = sorted(record.timestamp()[1] / 1000 for record in site.records(["rul"]))[readings // 5 :]
    return len(times) / (times[-1] - times[0])


def _delays(new_site: Callable[[], Site], start: Start, messages: list[Keyed], rate: float) -> list[float]:
    """From each reading's sending until a `read_committed` subscriber has its forecast, without the first fifth."""
    messages, arrivals, sent = messages[: int(rate * _PACED_SECONDS)], [], []
    with new_site() as site:
        start(site.create_topics(DEFAULT_PARTITIONS)).wait_until_ready()
        # A client takes up to a second over its first record, which is no delay of the worker's.
        producer, consumer, topic = site.producer(), site.consumer(["rul"]), site.connection.topic("sensors")
        producer.produce(topic, messages[0][1].replace(b'"unit":"', b'"unit":"warm'), "warm")
        producer.flush()
        wait_until(lambda: [record for record in consumer.consume(1, 0.1) if not record.error()], "a first forecast")
        sender = threading.Thread(target=_send_paced, args=(producer, topic, messages, rate, sent))
        sender.start()
        deadline = time.monotonic() + 10 * _PACED_SECONDS
        while len(arrivals) < len(messages) and time.monotonic() < deadline:
            records, now = consumer.consume(1000, 0.01), time.time()
            arrivals += [(now, record.value()) for record in records if not record.error()]
        sender.join()
        consumer.close()
    if len(arrivals) < len(messages):
        raise RuntimeError("The worker did not keep up with half of its full load.")
    sent_at = {_reading_of(payload): at for (_, payload), at in zip(messages, sent, strict=True)}
    return [now - sent_at[_reading_of(event)] for now, event in arrivals[len(arrivals) // 5 :]]


def _reading_of(text: bytes) -> tuple[str, float]:
    fields = json.loads(text)
    return fields["unit"], fields["cycle"]


def _send_paced(producer: Producer, topic: str, messages: list[Keyed], rate: float, sent: list[float]) -> None:
    start = time.time()
    for number, (key, payload) in enumerate(messages):
        due = start + number / rate  # The delay counts from here, also if this thread is late.
        if due > time.time():
            time.sleep(0.005)
        sent.append(min(due, time.time()))
        producer.produce(topic, payload, key)
        producer.poll(0)
    producer.flush()


def _holding(new_site: Callable[[], Site], folder: Path, units: int) -> dict[str, float]:
    """A worker restores units whose windows are full, learns from them all, and gives each one more reading."""
    fleet, (*history, last) = load_fleet(folder), [payload for _, payload in _readings()[: 151 * _UNITS : _UNITS]]
    driver = Replay([fleet], frozen=True)
    for payload in history:
        driver.feed(payload)
    (state,) = driver.states.values()
    numbers = fleet.model.summarise(state.now.model).tolist()
    names = [f"U{number}" for number in range(units)]
    summaries = (Summary(_FLEET, name, 1, False, fleet.layout, numbers) for name in names)
    with new_site() as site:
        site.create_topics(DEFAULT_PARTITIONS)
        _send(site, "state", ((f"{_FLEET}/{name}", dump_state(replace(state, unit=name))) for name in names))
        _send(site, "summaries", ((summary.key, dump(StoredSummary(summary))) for summary in summaries))
        worker = site.start_worker("--fleet", folder).wait_until_ready().wait_for_log("now at version")
        _send(
            site, "sensors", ((f"{_FLEET}/{name}", last.replace(state.unit.encode(), name.encode())) for name in names)
        )
        site.wait_until_drained(900)
        status = Path(f"/proc/{worker.process.pid}/status").read_text()
    assigned = _logged_at(worker, "Assigned")
    return {
        "memory": int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6,
        "restore": _logged_at(worker, "Ready.") - assigned,
        "learn": _logged_at(worker, "now at version") - assigned,
    }


def _logged_at(worker: Worker, text: str) -> float:
    line = next(line for line in worker.log.splitlines() if text in line)
    return datetime.fromisoformat(line.split()[0]).timestamp()


def _peer(python: str, name: str, site: Site) -> Worker:
    folder = site.folder / site.prefix
    folder.mkdir()
    return site.start([python, "-m", "benchmarks.speed.kafka_peers", name, site.brokers, site.prefix, str(folder)])


def _quix_python() -> str:
    """Quix Streams needs older libraries than our tests do, so it gets an environment of its own."""
    folder = Path(__file__).parents[2] / "build" / "quix"
    python = str(folder / "bin" / "python")
    if not folder.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", _QUIX], check=True)
    return python
