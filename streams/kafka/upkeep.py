"""What a running worker does for its topics now and then: look for changed settings, and trim `forwarded`."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from threading import Event

from kafka.errors import KafkaError

from prognostics.errors import InputError
from streams.kafka.admin import SEE_RIGHTS, Admin, open_admin
from streams.kafka.checks import find_problems, refuse_fatal
from streams.kafka.partition import Job

_ROUND_SECONDS = 60

log = logging.getLogger(__name__)


class Upkeep:
    """A running worker only warns, even of what it would refuse at its start: to stop reading would lose more."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._warn_once = cache(lambda text: log.warning("%s", text))

    def run_once(self, *, trim: bool, starting: bool = False) -> None:
        with open_admin(self.job.connection) as admin:
            found = admin.require()
            self.job.caps.update({name: topic.largest for name, topic in found.items()})
            problems = [*find_problems(admin, found), *self.job.sources.problems(admin)]
            if starting:
                refuse_fatal(problems)
            for problem in problems:
                self._warn_once(problem.text)
            if trim and found["forwarded"].settings.get("retention.ms") == "-1":
                self._trim_forwarded(admin)

    def keep_on(self, trims: Callable[[], bool], stopped: Event) -> None:
        """For a thread of its own, since the admin client blocks for as long as Kafka is away."""
        while not stopped.wait(_ROUND_SECONDS):
            try:
                with suppress(OSError):  # The partitions tell of an outage.
                    self.run_once(trim=trims())
            except InputError as error:
                self._warn_once(str(error))

    def _trim_forwarded(self, admin: Admin) -> None:
        """The group's offsets are committed with the positions, so they are never ahead of them."""
        topic = self.job.connection.topic("forwarded")
        read = {partition: at.offset for partition, at in admin.workers_offsets().items() if partition.topic == topic}
        try:
            if read:
                admin.client.delete_records(read)
        except KafkaError as error:
            if not error.retriable:
                why = type(error).__name__
                self._warn_once(f"{topic} grows, since what was read of it can't be deleted ({why}). {SEE_RIGHTS}")
