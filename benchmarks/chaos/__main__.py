"""The long fault runs, each on brokers of its own. Exits with 1 if any has the wrong result."""

import argparse
import random
import shutil
import signal
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.chaos.faults import schedule
from benchmarks.chaos.site import Site
from benchmarks.chaos.trials import Trial, cold_starts, run_trial, takeover_seconds
from benchmarks.chaos.workload import fitted_fleet
from deploy.kafka.broker import IMPATIENT, Cluster, free_ports, missing_tools
from streams.files.fleets import save_fleet

RUNS = (
    "frozen",
    "learning",
    "three-brokers",
    "three-brokers-learning",
    "cold-starts",
    "takeover",
    "no-transactions",
    "no-fencing",
)

_KILLS = ["kill", "kill", "kill_after_commit", "kill_in_recovery", "kill_broker"]
_KINDS = [*_KILLS, "freeze_busy", "freeze_idle", "add", "remove"]
_TAKEOVER_SECONDS = 20

say = partial(print, flush=True)


def trial_for(run: str, options: argparse.Namespace) -> Trial:
    faults = schedule(_KINDS, options.faults, random.Random(options.seed))
    if "kill_broker" in faults:
        faults[faults.index("kill_broker")] = "long_outage"
    trial = Trial(options.readings, faults, options.seed, run.endswith("learning"), None, options.session_timeout)
    if run == "no-transactions":
        return replace(trial, readings=24_000, faults=["kill", "kill_after_commit"] * 3, without="transactions")
    if run == "no-fencing":
        return replace(trial, readings=12_000, faults=["wake_unaware"] * 2, without="fencing")
    return trial


def passes(run: str, options: argparse.Namespace, folder: Path) -> bool:
    fleet_folder, ports = folder / "fleet", free_ports(3 if run.startswith("three-brokers") else 1)
    save_fleet(fitted_fleet(), fleet_folder)
    with Cluster(folder / "kafka", ports, IMPATIENT) as cluster, Site(cluster.brokers, folder) as site:
        if run == "takeover":
            seconds = takeover_seconds(site, fleet_folder)
            say(f"{run}: a dead worker's partitions were served again after {seconds:.1f} s")
            return seconds <= _TAKEOVER_SECONDS
        if run == "cold-starts":
            verdict = cold_starts(cluster.brokers, folder, fleet_folder, options.starts)
        else:
            verdict = run_trial(trial_for(run, options), site, fleet_folder, cluster, say)
    say(f"{run}: {verdict.account}\n{run}: {verdict.damage}; {verdict.crashes} workers crashed")
    return bool(verdict.damage) if run.startswith("no-") else not (verdict.damage or verdict.crashes)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chaos", description=__doc__)
    parser.add_argument("runs", nargs="*", metavar="RUN", help=f"Of {', '.join(RUNS)}. All by default.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--readings", type=int, default=200_000)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--starts", type=int, default=50)
    parser.add_argument("--session-timeout", type=float, help="For the workers, instead of their default.")
    options = parser.parse_args()
    if unknown := set(options.runs) - set(RUNS):
        parser.error(f"There is no run {unknown.pop()!r}. The runs are: {', '.join(RUNS)}.")
    if advice := missing_tools():
        sys.exit(advice)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Workers and brokers must be stopped then too.
    failed = False
    for run in options.runs or RUNS:
        folder, start = Path(tempfile.mkdtemp(prefix="chaos-")), time.monotonic()
        say(f"{run}: running in {folder}")
        if passes(run, options, folder):
            say(f"{run}: passed in {time.monotonic() - start:.0f} s")
            shutil.rmtree(folder)
        else:
            say(f"{run}: FAILED. The logs and the topics are kept in {folder}")
            failed = True
    sys.exit(failed)


if __name__ == "__main__":
    main()
