"""What a driver reports, as Prometheus metrics."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import filterfalse
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest

from streams.core.edit import Result
from streams.core.events import ChangeEvent, DeadLetter, Reason
from streams.core.fleet import Fleet
from streams.core.observer import Observer, Steps
from streams.core.state import UnitState
from streams.metrics.families import Histogram, counter, gauge, histogram
from streams.metrics.units import HeldUnit, unit_families

STALLED_AFTER = 300.0
"""Seconds without a word from the driver, after which it counts as hung."""

_RESULTS = [result for group in get_args(Result) for result in get_args(group)]
_CHANGES = [
    ("maintenance", "reported"),
    *((kind, "detected") for kind in ("maintenance", "drop", "slope", "covariate")),
]
_LARGEST_SURPRISE = 100.0  # One wild value would swamp the histogram's sum for good.


class FleetMetrics(Observer):
    """One thread reports, and any thread may scrape. Every label's values follow from the fleets' settings.

    The exception is `unit_gauges`, the number of units nearest to failure that get a series of their own.
    A unit is silent once it has sent nothing for `silent_after` seconds.
    """

    def __init__(self, fleets: Iterable[Fleet], *, unit_gauges: int = 0, silent_after: float = 86_400.0) -> None:
        self._fleets = {fleet.name: fleet for fleet in fleets}
        self._unit_gauges, self._silent_after = unit_gauges, silent_after
        self.is_ready = False
        self._heard_from_driver = time.monotonic()

        # Counters start at zero, since a rate misses the first count of a series that appears with it.
        self._readings = {(fleet, result): 0 for fleet in self._fleets for result in _RESULTS}
        self._changes = Counter({(fleet, kind, source): 0 for fleet in self._fleets for kind, source in _CHANGES})
        parts = [(name, component) for name, fleet in self._fleets.items() for component in fleet.components]
        self._component_changes = Counter({(*part, *change): 0 for part in parts for change in _CHANGES})
        self._ignored = {(fleet,): 0 for fleet in self._fleets}
        self._letters = {(reason,): 0 for reason in get_args(Reason)}
        self._transactions = {("committed",): 0, ("aborted",): 0}
        self._forwarded = 0
        self._surprises = {(fleet,): Histogram(0.5, 1, 2, 3, 4, 6, 10) for fleet in self._fleets}
        self._steps = Histogram(5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.5, 2.5)
        self._commits = Histogram(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
        self._restores = Histogram(0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)

        self._partitions: defaultdict[int, dict[tuple[str, str], HeldUnit]] = defaultdict(dict)
        self._lags: dict[tuple[str, str], tuple[int, float]] = {}
        self._group: dict[tuple[str], int] = {}
        self._priors = {name: (fleet.prior_version, time.time()) for name, fleet in self._fleets.items()}

        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    @property
    def is_alive(self) -> bool:
        """Whether the driver has lately committed, restored a unit, or reported its lag or readiness."""
        return time.monotonic() - self._heard_from_driver < STALLED_AFTER

    def exposition(self) -> bytes:
        """Every metric, in Prometheus's text format."""
        return generate_latest(self.registry)

    def share_in(self, prefix: str, partitions: int) -> None:
        """Say which deployment this worker is of, and how many partitions its workers must hold together."""
        self._group = {(prefix,): partitions}

    def stepped(self, partition: int, fleet: str, steps: Steps) -> None:
        self._steps.observe(*steps.seconds)
        for result, count in Counter(steps.results).items():
            self._readings[fleet, result] += count
        known = filterfalse(math.isnan, steps.surprises)
        self._surprises[fleet,].observe(*[size if size < _LARGEST_SURPRISE else _LARGEST_SURPRISE for size in known])
        self._ignored[fleet,] += steps.ignored
        for event in steps.events:
            if type(event) is ChangeEvent:
                self._changes[fleet, event.kind, event.source] += 1
                if event.component:
                    self._component_changes[fleet, event.component, event.kind, event.source] += 1
            elif type(event) is DeadLetter:
                self.refused(event)
        held = self._partitions[partition]
        for unit, state in steps.states.items():
            if state is None or state.vacant:
                held.pop((fleet, unit), None)
            else:
                held[fleet, unit] = HeldUnit.of(self._fleets[fleet], state, time.time())

    def refused(self, letter: DeadLetter) -> None:
        self._letters[letter.reason,] += 1

    def forwarded(self) -> None:
        self._forwarded += 1

    def unit_restored(self, partition: int, fleet: str, state: UnitState, written_at: float) -> None:
        self._heard_from_driver = time.monotonic()
        if fleet in self._fleets:
            held = HeldUnit.of(self._fleets[fleet], state, written_at)
            self._partitions[partition][fleet, state.unit] = held

    def partition_restored(self, partition: int, seconds: float) -> None:
        self._partitions.setdefault(partition, {})
        self._restores.observe(seconds)

    def partition_lost(self, partition: int) -> None:
        self._partitions.pop(partition, None)
        self._lags = {labels: lag for labels, lag in self._lags.items() if labels[1] != str(partition)}

    def committed(self, seconds: float) -> None:
        self._heard_from_driver = time.monotonic()
        self._transactions["committed",] += 1
        self._commits.observe(seconds)

    def aborted(self) -> None:
        self._transactions["aborted",] += 1

    def lagging(self, topic: str, partition: int, messages: int, blocked_seconds: float = 0.0) -> None:
        self._heard_from_driver = time.monotonic()
        self._lags[topic, str(partition)] = messages, blocked_seconds

    def prior_in_use(self, fleet: str, version: int, made_at: float) -> None:
        self._priors[fleet] = version, made_at

    def ready(self, ready: bool) -> None:
        self._heard_from_driver = time.monotonic()
        self.is_ready = ready

    def collect(self) -> Iterator[Metric]:
        """What the registry calls at a scrape. Whatever may grow meanwhile is copied first, which is atomic."""
        yield from self._stream_families()
        yield from self._worker_families()
        units = [unit for held in self._partitions.copy().values() for unit in held.copy().values()]
        yield from unit_families(units, self._fleets, time.time() - self._silent_after, self._unit_gauges)

    def _stream_families(self) -> Iterator[Metric]:
        yield counter("readings", "Readings, by what became of them.", ["fleet", "outcome"], self._readings)
        yield counter("ignored_fields", "Unknown fields and channels in messages.", ["fleet"], self._ignored)
        yield counter("dead_letters", "Messages that could not be used.", ["reason"], self._letters)
        yield counter("changes", "Maintenance and faults.", ["fleet", "kind", "source"], dict(self._changes))
        labels = ["fleet", "component", "kind", "source"]
        yield counter("component_changes", "Those of each component.", labels, dict(self._component_changes))
        meaning = "How far readings lay from their unit's trend, in standard deviations."
        yield histogram("reading_surprise", meaning, ["fleet"], self._surprises)
        priors = self._priors.copy().items()
        versions = {(fleet,): version for fleet, (version, _) in priors}
        yield gauge("prior_version", "The prior in use; 1 is the fitted one.", ["fleet"], versions)
        ages = {(fleet,): max(time.time() - made_at, 0.0) for fleet, (_, made_at) in priors}
        yield gauge("prior_age_seconds", "Time since the prior in use was learned or loaded.", ["fleet"], ages)

    def _worker_families(self) -> Iterator[Metric]:
        yield histogram("step_duration_seconds", "Time to apply one message to its unit.", [], {(): self._steps})
        yield histogram("commit_duration_seconds", "Time to commit one transaction.", [], {(): self._commits})
        yield histogram("restore_duration_seconds", "Time to restore one partition.", [], {(): self._restores})
        yield counter("transactions", "Transactions, committed or aborted.", ["outcome"], self._transactions)
        yield counter("forwarded_messages", "Messages sent on to their unit's partition.", [], {(): self._forwarded})
        lanes, labels = self._lags.copy().items(), ["topic", "partition"]
        lags, blocked = ({lane: figures[place] for lane, figures in lanes} for place in (0, 1))
        yield gauge("consumer_lag_messages", "Messages waiting on an input.", labels, lags)
        yield gauge("input_blocked_seconds", "Time for which an input has been held up.", labels, blocked)
        yield gauge("group_partitions", "Partitions that all the workers must hold together.", ["prefix"], self._group)
        yield gauge("partitions", "Partitions that this worker holds.", [], {(): len(self._partitions)})
        yield gauge("ready", "1 when in the group, with every partition restored.", [], {(): self.is_ready})
