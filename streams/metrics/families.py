"""Plain numbers, cheap enough to keep at every step, and their conversion for Prometheus at a scrape."""

from bisect import bisect_left
from collections.abc import Mapping
from itertools import accumulate
from typing import TypeVar

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

Labels = TypeVar("Labels", bound=tuple[str, ...])


class Histogram:
    """One thread observes and any thread reads, so it needs none of the locks that the client library's takes.

    >>> sizes = Histogram(1, 10)
    >>> sizes.observe(0.5, 1, 20)
    >>> sizes.buckets(), sizes.total
    ([('1.0', 2), ('10.0', 2), ('+Inf', 3)], 21.5)
    """

    def __init__(self, *bounds: float) -> None:
        self._bounds = [float(bound) for bound in bounds]
        self._counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def observe(self, *values: float) -> None:
        for value in values:
            self._counts[bisect_left(self._bounds, value)] += 1
        self.total += sum(values)

    def buckets(self) -> list[tuple[str, float]]:
        """Each upper bound, with how many values were at or below it."""
        return list(zip([*map(str, self._bounds), "+Inf"], accumulate(self._counts.copy()), strict=True))


def counter(name: str, meaning: str, labels: list[str], values: Mapping[Labels, float]) -> CounterMetricFamily:
    family = CounterMetricFamily(f"rulstream_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family


def gauge(name: str, meaning: str, labels: list[str], values: Mapping[Labels, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"rulstream_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family


def histogram(name: str, meaning: str, labels: list[str], values: Mapping[Labels, Histogram]) -> HistogramMetricFamily:
    family = HistogramMetricFamily(f"rulstream_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value.buckets(), value.total)
    return family
