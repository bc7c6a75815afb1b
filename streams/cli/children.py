"""Forks of this process that answer requests. Only a command may fork: a library can't know what threads hold."""

import ctypes
import gc
import os
import select
import signal
import sys
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn

from prognostics.parallel import core_count

Answerer = Callable[[bytes], bytes]

_LENGTH_BYTES = 8  # Before each request and answer.
_PIPE_BYTES = 1 << 20  # The most that Linux grants by default. A child then works on while its parent is busy.
_PR_SET_PDEATHSIG = 1


def cores_to_fork_for() -> int:
    """Elsewhere than on Linux, system libraries don't survive a fork."""
    return core_count() if sys.platform == "linux" else 1


class Child:
    """It answers in the order asked. Only `exchange` sends and receives, so that neither side blocks the other."""

    def __init__(self, answer: Answerer) -> None:
        self.answers: deque[bytes] = deque()
        self.unanswered = 0
        self.unsent, self._received = bytearray(), bytearray()
        (requests, self.writing), (self.reading, answers) = _pipe(), _pipe()
        parent = os.getpid()
        # Ctrl-C reaches every process of the command. It stays blocked in a child, whose parent then ends it.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            # The one other thread draws the progress bar, which a child leaves alone.
            with warnings.catch_warnings(action="ignore"):
                self._process = os.fork()
                if not self._process:
                    _serve(answer, requests, answers, parent)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        os.close(requests)
        os.close(answers)
        os.set_blocking(self.writing, False)

    def ask(self, request: bytes) -> None:
        self.unsent += _framed(request)
        self.unanswered += 1

    def send(self) -> None:
        try:
            del self.unsent[: os.write(self.writing, self.unsent)]
        except BrokenPipeError:
            raise self._death() from None

    def receive(self) -> None:
        if not (content := os.read(self.reading, _PIPE_BYTES)):
            raise self._death()
        received = self._received
        received += content
        while len(received) >= (end := _LENGTH_BYTES + int.from_bytes(received[:_LENGTH_BYTES])):
            self.answers.append(bytes(memoryview(received)[_LENGTH_BYTES:end]))
            self.unanswered -= 1
            del received[:end]

    def end(self) -> None:
        if self._process:
            os.kill(self._process, signal.SIGKILL)
            os.waitpid(self._process, 0)
        os.close(self.reading)
        os.close(self.writing)

    def _death(self) -> ChildProcessError:
        process, self._process = self._process, 0
        code = os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
        how = "failed" if code >= 0 else f"was ended by signal {-code}"
        cure = " If the memory ran out, give the command fewer cores, as with taskset." * (code == -signal.SIGKILL)
        return ChildProcessError(f"Process {process}, which had a share of the work, {how}.{cure}")


@contextmanager
def forked(answerers: Iterable[Answerer]) -> Iterator[list[Child]]:
    """A child for each. None outlives the block, however that ends."""
    with ExitStack() as stack:
        children = []
        for answer in answerers:
            children.append(child := Child(answer))
            stack.callback(child.end)
        yield children


def exchange(children: list[Child], *, wait: bool) -> None:
    """Send and receive what the pipes can take or give; with `wait`, once one can. A dead child is an `OSError`."""
    poll, moves = select.poll(), {}
    for child in children:
        poll.register(child.reading, select.POLLIN)
        moves[child.reading], moves[child.writing] = child.receive, child.send
        if child.unsent:
            poll.register(child.writing, select.POLLOUT)
    for pipe, _ in poll.poll(None if wait else 0):
        moves[pipe]()


def last_answers(children: list[Child]) -> list[bytes]:
    """Each child's, once it has answered all that it was asked."""
    while any(child.unanswered for child in children):
        exchange(children, wait=True)
    return [child.answers.pop() for child in children]


def _serve(answer: Answerer, requests: int, answers: int, parent: int) -> NoReturn:
    try:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # For a parent that is killed outright.
        gc.freeze()  # A collection would write to every inherited object, and so copy the parent's memory.
        with os.fdopen(requests, "rb") as asked, os.fdopen(answers, "wb") as answered:
            while os.getppid() == parent and (length := asked.read(_LENGTH_BYTES)):
                answered.write(_framed(answer(asked.read(int.from_bytes(length)))))
                answered.flush()
    except Exception:
        os.write(2, traceback.format_exc().encode())  # The lock of sys.stderr may have been held at the fork.
    finally:
        os._exit(1)


def _framed(content: bytes) -> bytes:
    return len(content).to_bytes(_LENGTH_BYTES) + content


def _pipe() -> tuple[int, int]:
    import fcntl  # Windows has none.

    reading, writing = os.pipe()
    with suppress(PermissionError):  # The user's pipes hold all that they may.
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return reading, writing
