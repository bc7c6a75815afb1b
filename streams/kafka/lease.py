"""A worker's hold on a partition, or on the learner's role, and what it does when Kafka fails it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

from aiokafka import errors

_RETRY_SECONDS = 3  # Some heartbeats: a worker that was fenced has heard by then whether the role is still its own.
_FINISH_SECONDS = 5
_MOST_FAILURES = 5
_LASTING = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.IncompatibleBrokerVersion,
)

log = logging.getLogger(__name__)


class Lease:
    """Whoever serves a lease sets `ready` once restored, and clears `failures` at each commit."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.ended = asyncio.Event()
        self.ready = False
        self.failures = 0

    async def hold(self, serve: Callable[["Lease"], Awaitable[None]]) -> None:
        """Serve until the lease has ended, and the batch in hand is committed or overdue."""
        work = asyncio.create_task(self._serve_again_and_again(serve))
        ending = asyncio.create_task(self.ended.wait())
        try:
            await asyncio.wait([work, ending], return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait([work], timeout=_FINISH_SECONDS if self.ready else 0)
        finally:
            ending.cancel()
            work.cancel()
        with suppress(asyncio.CancelledError):
            await work

    async def _serve_again_and_again(self, serve: Callable[["Lease"], Awaitable[None]]) -> None:
        """Each try starts from what Kafka has committed, just as a new worker would."""
        told = ""
        while not self.ended.is_set():
            try:
                await serve(self)
            except _LASTING:
                raise
            except (errors.KafkaError, TimeoutError) as error:
                if self.ended.is_set():
                    return
                # An outage is waited out. But what restores well and then fails, time after time, needs a person.
                self.failures += self.ready
                if self.failures >= _MOST_FAILURES:
                    raise ConnectionError(
                        f"{self.name} failed {self.failures} times in a row: {_why(error)}"
                    ) from error
                if self.ready or _why(error) != told:
                    told = _why(error)
                    log.warning("%s starts again from its last commit: %s", self.name, told)
                self.ready = False
                await asyncio.sleep(_RETRY_SECONDS)


def _why(error: BaseException) -> str:
    error = error.__cause__ if isinstance(error.__cause__, errors.KafkaError) else error
    if isinstance(error, errors.ProducerFenced | errors.InvalidProducerEpoch):
        return "another worker took it over, or its transaction timed out."
    if isinstance(error, TimeoutError | errors.KafkaConnectionError):
        return "Kafka does not answer."
    return f"{error}."
