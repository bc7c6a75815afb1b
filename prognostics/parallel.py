"""Independent jobs on all cores."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_POOL_NAME = "prognostics"


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_turn(work: Callable[[Any], Any], jobs: Sequence[Any], _kind: object) -> list[Any]:
    return [work(job) for job in jobs]


fold_runner = ContextVar[Callable[[Callable[[Any], Any], Sequence[Any], Any], list[Any]]]("folds", default=_in_turn)
"""What runs held-out folds. They are mostly Python, which threads only slow down, so a caller may offer processes."""


def in_folds(work: Callable[[Job], Result], jobs: Sequence[Job], kind: object) -> list[Result]:
    """`work` on each job, in order. It must change nothing, and its results must be of a `kind` that can be stored."""
    return fold_runner.get()(work, jobs, kind)


def in_parallel(work: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result]:
    """`work` on each job, in order. It must spend its time in NumPy or compiled loops, which release the GIL."""
    if threading.current_thread().name.startswith(_POOL_NAME):
        return [work(job) for job in jobs]  # An outer call already fills the cores.
    context = copy_context()  # It carries the caller's settings for NumPy's warnings.
    with ThreadPoolExecutor(core_count(), thread_name_prefix=_POOL_NAME) as pool:
        return list(pool.map(lambda job: context.copy().run(work, job), jobs))
