"""Independent jobs on all cores."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_POOL_NAME = "prognostics"


def in_parallel(work: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result]:
    """`work` on each job, in order. Threads suffice, since NumPy and compiled loops release the GIL."""
    if threading.current_thread().name.startswith(_POOL_NAME):
        return [work(job) for job in jobs]  # An outer call already fills the cores.
    pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix=_POOL_NAME)
    try:
        # The caller's context carries its settings for NumPy's warnings.
        return [done.result() for done in [pool.submit(copy_context().run, work, job) for job in jobs]]
    finally:
        pool.shutdown(cancel_futures=True)
