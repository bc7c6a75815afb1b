"""Independent jobs on all cores."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_POOL_NAME = "prognostics"


def in_parallel(work: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result]:
    """`work` on each job, in order. Threads suffice, since NumPy and compiled loops release the GIL."""
    if threading.current_thread().name.startswith(_POOL_NAME):
        return [work(job) for job in jobs]  # An outer call already fills the cores.
    with ThreadPoolExecutor(os.cpu_count(), thread_name_prefix=_POOL_NAME) as pool:
        return list(pool.map(work, jobs))
