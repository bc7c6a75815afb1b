"""Held-out folds on all cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from prognostics.arrays import from_plain, pack, unpack
from prognostics.errors import raise_interrupt
from prognostics.parallel import fold_runner
from streams.cli.children import cores_to_fork_for, exchange, forked, last_answers

_MOST_SHARES = 256  # One byte names each.


@contextmanager
def folds_on_all_cores() -> Iterator[None]:
    token = fold_runner.set(_in_processes if cores_to_fork_for() > 1 else fold_runner.get())
    try:
        yield
    finally:
        fold_runner.reset(token)


def _in_processes(work: Callable[[Any], Any], jobs: Sequence[Any], kind: Any) -> list[Any]:
    """Whichever process is free takes the next job. This one works too, and so has the compiled code for later.

    A job may have folds of its own. Those fork again, and so use the cores that the last jobs leave idle.
    """
    with _queue_of(min(len(jobs), _MOST_SHARES)) as queue:

        def take_jobs() -> dict[int, Any]:
            done: dict[int, Any] = {}
            try:
                while share := os.read(queue, 1):
                    done |= {place: work(jobs[place]) for place in range(ord(share), len(jobs), _MOST_SHARES)}
            except Exception as error:
                raise_interrupt(error)
                os.read(queue, _MOST_SHARES)  # No later job is wanted.
            return done

        with forked([lambda _: pack(take_jobs())] * (min(cores_to_fork_for(), len(jobs)) - 1)) as children:
            for child in children:
                child.ask(b"")
            exchange(children, wait=False)
            results = take_jobs()
            for answer in last_answers(children):
                results |= {place: from_plain(own, kind) for place, own in unpack(answer).items()}
    # A job that failed is done again here, so its error is the one that a single core would have met first.
    return [results[place] if place in results else work(job) for place, job in enumerate(jobs)]


@contextmanager
def _queue_of(count: int) -> Iterator[int]:
    """A pipe that holds the bytes below `count`. Only one of the processes that read it gets each."""
    reading, writing = os.pipe()
    os.write(writing, bytes(range(count)))
    os.close(writing)
    try:
        yield reading
    finally:
        os.close(reading)
