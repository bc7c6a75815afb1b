"""Workers of the first release, replaced one at a time under load. Exits with 1 if any event is lost or repeated."""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from threading import Event, Thread

from benchmarks.chaos.site import COMMAND, Site, Worker, wait_until
from benchmarks.chaos.trials import PARTITIONS
from benchmarks.chaos.verifier import check_priors, compare, compare_while_learning, replayed
from benchmarks.chaos.workload import FLEET, Feeder, Input, workload
from deploy.kafka.broker import Cluster, free_ports, missing_tools
from streams.files.fleets import load_fleet

FIRST_RELEASE = "215f3ba"

_WORKERS = 3
_SLICE = 50
_SLICE_SECONDS = 0.1
_READINGS = 60_000  # At 500 a second, enough to outlast the replacements.
_FIT = """
import sys
from pathlib import Path
import streams
from benchmarks.chaos.workload import fitted_fleet
from streams.files.fleets import save_fleet
assert Path(streams.__file__).is_relative_to(sys.argv[2]), "PYTHONPATH does not lead to the release"
save_fleet(fitted_fleet(), Path(sys.argv[1]))
"""


def check_out(release: str, folder: Path) -> Path:
    folder.mkdir()
    root = Path(__file__).parents[2]
    archive = subprocess.run(["git", "archive", release], cwd=root, check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def feed(site: Site, inputs: list[Input], sent: list[Input], enough: Event) -> None:
    feeder = Feeder(site)
    while len(sent) < len(inputs) and not enough.wait(_SLICE_SECONDS):
        feeder.send(part := inputs[len(sent) : len(sent) + _SLICE])
        sent += part


def passes(site: Site, release: Path, *, learning: bool) -> bool:
    """The release fits the fleet and creates the topics, as it did for its users."""
    fleet, old = site.folder / FLEET, {"PYTHONPATH": str(release)}
    create = [*COMMAND, "topics", "create", "--partitions", str(PARTITIONS), *site.options]
    for command in [sys.executable, "-P", "-c", _FIT, fleet, release], create:
        subprocess.run(command, env=os.environ | old, check=True)
    site.partitions = PARTITIONS

    def start(environment: dict[str, str]) -> Worker:
        return site.start_worker("--fleet", fleet, *([] if learning else ["--frozen"]), environment=environment)

    def work_a_while() -> None:
        done = sum(site.progress().values())
        wait_until(lambda: sum(site.progress().values()) > done + 1000, "work to be done")

    former = [worker.wait_until_ready() for worker in [start(old) for _ in range(_WORKERS)]]
    sent, enough, exits, newcomers = [], Event(), [], []
    (feeder := Thread(target=feed, args=[site, workload(_READINGS, seed=0), sent, enough], daemon=True)).start()
    for number, worker in enumerate(former, 1):
        work_a_while()
        newcomers.append(start({}).wait_for_log("is restored"))
        work_a_while()
        exits.append(worker.stop())
        print(f"  worker {number} of {_WORKERS} replaced, after {len(sent):,} messages", flush=True)
    work_a_while()
    enough.set()
    feeder.join()
    site.wait_until_drained()

    expected, seen = replayed([load_fleet(fleet)], sent), site.events()
    # Two releases need not give the same figures, so those are counted but do not fail the run.
    damage = compare_while_learning(expected, seen)
    if learning:
        damage += check_priors(site)[1]
    else:
        print(f"  byte for byte against today's replay: {compare(expected, seen)}")
    crashes = sum(code != 0 for code in exits) + sum(not worker.running for worker in newcomers)
    print(f"{len(sent):,} messages gave {len(seen):,} events: {damage}; {crashes} workers crashed")
    return not (damage or crashes)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chaos.upgrade", description=__doc__)
    parser.add_argument("--release", default=FIRST_RELEASE, help="The commit to upgrade from.")
    parser.add_argument("--learning", action="store_true", help="Run the workers without --frozen.")
    options = parser.parse_args()
    if advice := missing_tools():
        sys.exit(advice)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Workers and brokers must be stopped then too.
    folder, start = Path(tempfile.mkdtemp(prefix="upgrade-")), time.monotonic()
    release = check_out(options.release, folder / "release")
    with Cluster(folder / "kafka", free_ports(1)) as cluster, Site(cluster.brokers, folder) as site:
        passed = passes(site, release, learning=options.learning)
    if not passed:
        sys.exit(f"FAILED. The logs and the topics are kept in {folder}")
    print(f"Passed in {time.monotonic() - start:.0f} s")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
