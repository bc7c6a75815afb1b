"""Whole runs: input, faults and verdict."""

import random
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import filterfalse
from pathlib import Path

from benchmarks.chaos import foreign
from benchmarks.chaos.faults import Faults
from benchmarks.chaos.machines import fitted_machines, with_machines
from benchmarks.chaos.site import COMMAND, Site, Worker, wait_until
from benchmarks.chaos.stand_ins import SchemaRegistry
from benchmarks.chaos.verifier import Damage, check_priors, compare, compare_while_learning, replayed
from benchmarks.chaos.workload import FLEET, Feeder, Input, workload
from deploy.kafka.broker import Cluster
from streams.files.fleets import load_fleet, save_fleet

PARTITIONS = 6


@dataclass(frozen=True)
class Trial:
    """`without` names a safeguard to take out of the workers. No `session_timeout` leaves the worker's default."""

    readings: int
    faults: Sequence[str]
    seed: int = 0
    learning: bool = False
    without: str | None = None
    session_timeout: float | None = None


@dataclass(frozen=True)
class Verdict:
    damage: Damage
    crashes: int
    account: str


def run_trial(
    trial: Trial, site: Site, fleet_folder: Path, cluster: Cluster | None = None, tell: Callable[[str], None] = print
) -> Verdict:
    """`cluster` is needed only for faults of brokers."""
    foreign.create_topics(site.create_topics(PARTITIONS))
    settings = "".join(f'\n[[inputs]]\ntopic = "{topic}"\n' for topic in site.foreign)
    fleet_folder = shutil.copytree(fleet_folder, site.folder / f"{site.prefix}-fleet")
    with (fleet_folder / "fleet.toml").open("a") as file:
        file.write(settings)
    with SchemaRegistry() as registry:
        return _strike_and_judge(trial, site, fleet_folder, registry.url, cluster, tell)


def _strike_and_judge(
    trial: Trial,
    site: Site,
    fleet_folder: Path,
    registry_url: str,
    cluster: Cluster | None,
    tell: Callable[[str], None],
) -> Verdict:
    inputs = foreign.with_single_readings(workload(trial.readings, trial.seed))
    inputs = with_machines(inputs, trial.readings // 10, trial.seed)
    save_fleet(fitted_machines(), machines_folder := site.folder / f"{site.prefix}-machines")
    feeder, foreign_feeder = Feeder(site), foreign.ForeignFeeder(site, registry_url)
    arguments = ["--fleet", fleet_folder, "--fleet", machines_folder, *([] if trial.learning else ["--frozen"])]
    if trial.session_timeout:
        arguments += ["--session-timeout", trial.session_timeout]

    def start_worker(*alterations: str) -> Worker:
        names = ",".join([*alterations, f"no-{trial.without}"] if trial.without else alterations)
        command = [sys.executable, "-m", "benchmarks.chaos.altered", names] if names else COMMAND
        return site.start_worker(*arguments, command=command, environment={"RULSTREAM_REGISTRY_URL": registry_url})

    def feed(part: list[Input]) -> None:
        foreign_feeder.send(filter(_is_foreign, part))
        feeder.send(filterfalse(_is_foreign, part))

    faults = Faults(site, cluster, start_worker, random.Random(trial.seed))
    size = -(-len(inputs) // len(trial.faults))
    for number, fault in enumerate(trial.faults):
        tell(f"  fault {number + 1} of {len(trial.faults)}: {fault}")
        faults.strike(fault, partial(feed, inputs[number * size : (number + 1) * size]))
    faults.settle()
    # A worker that was wrong to go on has had its chance by now.
    for worker in faults.workers:
        if "Ready." in worker.log and worker.stop():
            faults.crashes.append(worker)

    expected, seen = replayed(map(load_fleet, (fleet_folder, machines_folder)), inputs), site.events()
    kinds = Counter(event[: event.index(b",")].split(b'"')[3].decode() for event in seen)
    account = f"{len(inputs):,} messages and {len(trial.faults)} faults gave "
    account += ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
    account += f"; {len(site.records(isolation='read_uncommitted')) - len(seen):,} more were aborted"
    if not trial.learning:
        return Verdict(compare(expected, seen), len(faults.crashes), account)
    priors, damage = check_priors(site)
    damage += compare_while_learning(expected, seen)
    return Verdict(damage, len(faults.crashes), f"{account}; {priors} priors were learned")


def _is_foreign(each: Input) -> bool:
    return each.fleet == FLEET and foreign.encoding_of(each.unit) is not None


def cold_starts(brokers: str, folder: Path, fleet_folder: Path, count: int, readings: int = 2000) -> Verdict:
    """Each time, new topics that hold a backlog, and one or two workers that have never seen them."""
    inputs, damage = workload(readings, seed=0), Damage()
    expected = replayed([load_fleet(fleet_folder)], inputs)
    for number in range(count):
        with Site(brokers, folder) as site:
            Feeder(site.create_topics()).send(inputs)
            for _ in range(1 + number % 2):
                site.start_worker("--fleet", fleet_folder, "--frozen")
            site.wait_until_drained()
            damage += compare(expected, site.events())
    return Verdict(damage, 0, f"{count} starts against {readings:,} readings each")


def takeover_seconds(site: Site, fleet_folder: Path) -> float:
    """From kill -9 of one of two workers with default settings, until the other has done its work."""
    site.create_topics(PARTITIONS)
    workers = [site.start_worker("--fleet", fleet_folder) for _ in range(2)]
    inputs, feeder = workload(400, seed=0), Feeder(site)
    feeder.send(inputs[:200])
    wait_until(lambda: all("is restored" in worker.log for worker in workers), "both workers to have partitions")
    site.wait_until_drained()
    workers[0].kill()
    start = time.monotonic()
    feeder.send(inputs[200:])
    site.wait_until_drained()
    return time.monotonic() - start
