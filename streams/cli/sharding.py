"""A frozen replay on all cores. Units then share nothing, so each is followed by one child.

This process only reads, deals messages out by unit, and puts the children's lines back in the order of the input.
"""

from collections import defaultdict, deque
from collections.abc import Generator, Iterator, Mapping
from functools import partial
from itertools import chain, cycle, islice, starmap

import msgspec

from prognostics.arrays import from_plain, pack, unpack
from prognostics.errors import raise_interrupt
from streams.cli.children import Child, cores_to_fork_for, exchange, forked, last_answers
from streams.cli.transcript import Numbered, Tally, Transcript
from streams.core.fleet import Fleet
from streams.core.messages import decode
from streams.offline.replay import Replay

_BEFORE_FORKING = 2000  # Messages. They take about as long as the forks would, and load the compiled code for all.
_MOST_CHILDREN = 16  # One reader keeps no more busy.
_BATCH_MESSAGES, _BATCH_BYTES = 1024, 1 << 18
# In batches. Reading goes on while some child is short of work. In a file sorted by unit, its next may lie far ahead,
# and the lines of its answers must then wait in memory for their turn.
_ENOUGH_WORK, _FURTHEST_AHEAD = 4, 128


class _Named(msgspec.Struct, gc=False):
    unit: str | int


_decode_name = msgspec.json.Decoder(_Named | list[_Named]).decode


def on_all_cores(transcript: Transcript, messages: Iterator[Numbered]) -> Generator[bytes, None, None]:
    """The lines that a frozen `transcript` would give alone, and then any error that reading ended in."""
    count = min(cores_to_fork_for(), _MOST_CHILDREN)
    yield from starmap(transcript.lines, islice(messages, _BEFORE_FORKING if count > 1 else None))
    errors: list[Exception] = []
    batches = _batches(messages, errors)
    if first := next(batches, None):
        yield from _shared_out(transcript, chain([first], batches), count)
    if errors:
        raise errors[0]


def _shared_out(transcript: Transcript, batches: Iterator[list[Numbered]], count: int) -> Iterator[bytes]:
    fleets, states = transcript.driver.fleets, transcript.driver.states
    owners: defaultdict[str | None, int] = defaultdict(cycle(range(count)).__next__)
    shards = [Transcript(Replay(fleets.values(), frozen=True)) for _ in range(count)]
    for key, state in states.items():
        shards[owners[state.unit]].driver.states[key] = state
    states.clear()
    with forked(partial(_answer, shard) for shard in shards) as children:
        waiting: deque[list[int]] = deque()
        for batch in batches:
            waiting.append(dealt := [owners[_unit_of(payload, fleets)] for _, (payload, _) in batch])
            shares: list[list[Numbered]] = [[] for _ in children]
            for owner, message in zip(dealt, batch, strict=True):
                shares[owner].append(message)
            for child, share in zip(children, shares, strict=True):
                child.ask(pack(share))
            yield from _answered(children, waiting, wait=False)
            while len(waiting) >= _FURTHEST_AHEAD or all(child.unanswered >= _ENOUGH_WORK for child in children):
                yield from _answered(children, waiting, wait=True)
        while waiting:
            yield from _answered(children, waiting, wait=True)
        for child in children:
            child.ask(b"")
        for answer in last_answers(children):
            transcript.elsewhere += from_plain(unpack(answer), Tally)


def _answer(shard: Transcript, request: bytes) -> bytes:
    """The lines of each message. An empty request is for the tally."""
    return pack(list(starmap(shard.lines, unpack(request))) if request else shard.tally())


def _answered(children: list[Child], waiting: deque[list[int]], *, wait: bool) -> Iterator[bytes]:
    """The lines of each batch that every child has answered. `waiting` has the owners of the batches' messages."""
    exchange(children, wait=wait)
    while all(child.answers for child in children):
        lines = [iter(unpack(child.answers.popleft())) for child in children]
        yield b"".join([next(lines[owner]) for owner in waiting.popleft()])


def _batches(messages: Iterator[Numbered], errors: list[Exception]) -> Iterator[list[Numbered]]:
    """An error in reading goes to `errors`, since the messages before it still get their events."""
    batch, size = [], 0
    try:
        for message in messages:
            batch.append(message)
            size += len(message[1][0])
            if size >= _BATCH_BYTES or len(batch) == _BATCH_MESSAGES:
                yield batch
                batch, size = [], 0
    except Exception as error:
        raise_interrupt(error)
        errors.append(error)
    if batch:
        yield batch


def _unit_of(payload: bytes, fleets: Mapping[str, Fleet]) -> str | None:
    """As `decode` has it, but quickly where the message is plain."""
    try:
        named = _decode_name(payload)
        return str((named[0] if isinstance(named, list) else named).unit)
    except (ValueError, IndexError, RecursionError):
        return decode(payload, "", fleets).unit
