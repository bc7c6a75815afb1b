"""Held-out folds on all cores. Only a command may fork: a library can't know what its caller's threads hold."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from prognostics.arrays import Array, pack, unpack
from prognostics.parallel import fold_runner


@contextmanager
def folds_on_all_cores() -> Iterator[None]:
    """Elsewhere than on Linux, system libraries don't survive a fork, and folds run in turn."""
    token = fold_runner.set(_in_processes if sys.platform == "linux" else fold_runner.get())
    try:
        yield
    finally:
        fold_runner.reset(token)


def _in_processes(work: Callable[[Any], Array], jobs: Sequence[Any]) -> list[Array]:
    count = min(len(os.sched_getaffinity(0)), len(jobs))
    with ExitStack() as children:
        pipes = [children.enter_context(_child(work, jobs[first::count])) for first in range(1, count)]
        shares = [[work(job) for job in jobs[::count]]]
        for first, pipe in enumerate(pipes, 1):
            try:
                shares.append(unpack(pipe.read()))
            except ValueError:  # The child failed. Doing its jobs here gives the error, if it was theirs.
                shares.append([work(job) for job in jobs[first::count]])
    return [shares[place % count][place // count] for place in range(len(jobs))]


@contextmanager
def _child(work: Callable[[Any], Array], jobs: Sequence[Any]) -> Iterator[IO[bytes]]:
    reading, writing = os.pipe()
    # The one other thread draws the progress bar, and a child never writes to the terminal.
    with warnings.catch_warnings(action="ignore"):
        process = os.fork()
        if not process:
            try:
                os.close(reading)
                with os.fdopen(writing, "wb") as pipe:
                    pipe.write(pack([work(job) for job in jobs]))
            finally:
                os._exit(0)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as pipe:
            yield pipe
    finally:
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)
