"""What a whole command uses, from its start to its exit."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# A child's peak starts from its parent's, so a small process stands between this one and the command.
_WATCHER = """
import os, resource, subprocess, sys, time
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
start = time.perf_counter()
done = subprocess.run(sys.argv[2:], capture_output=True, text=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
sys.exit(done.stderr if done.returncode else 0)
"""


class Usage(NamedTuple):
    """`megabytes` is the peak of its largest process."""

    seconds: float
    cpu_seconds: float
    megabytes: float


def rulstream(*arguments: object, cores: int = 1) -> Usage:
    command = [sys.executable, "-c", _WATCHER, cores, Path(sys.executable).with_name("rulstream"), *arguments]
    return Usage(*map(float, subprocess.check_output(list(map(str, command))).split()))
