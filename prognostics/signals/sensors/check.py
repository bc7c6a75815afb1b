"""The sensor check: when a channel is masked, from which reading, and when it is used again."""

import math
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.signals.sensors import statistics as tests
from prognostics.signals.sensors.parity import UNEXPLAINED

Symptom = Literal["impossible", "stuck", "offset", "noisy", "none"]
_SYMPTOMS: tuple[Symptom, ...] = ("impossible", "stuck", "offset", "offset", "offset", "noisy")
_OWN_SYMPTOMS = _SYMPTOMS[: tests.STEP]

_LONGEST_ONSET = 32  # Readings. An older start of a fault was too slight to matter, or it would have been found.
_SHORTEST_CHANGE = 12  # Readings. A rise in noise can fail the quickest test that long after it began.
_AGREED = 0.65  # Of a threshold. Sound channels seldom pass half of it.
_CLEAR_LEAD, _CANNOT_WAIT = 6.0, 1.6  # Odds of twenty to one are awaited, until a score is this many thresholds.
_RIVAL = 0.75  # Channels that predict each other fail together. One with this share of the worst score is suspect.
# With no history, 24 moves of which a tenth repeat make 12 equal values a chance of under one in a hundred million.
_UNLEARNED_REPEATS, _UNLEARNED_MOVES = 0.1, 24
_SPARE_REPEATS = 0.2  # A few dozen readings may repeat this much more than twice the fleet's share, by chance.


class SensorPrior(msgspec.Struct, frozen=True, eq=False):
    """What a history showed of some channels. `thresholds` is (TESTS, channels), with 0 where a test is off.

    `repeats` is the usual share of readings that equal the one before. `covariance` is that of channels'
    smoothed departures from their unit's baseline, and is empty where channels can't be checked against each other.
    `spreads` are the usual sizes of isolation scores.
    """

    thresholds: Array
    repeats: Array
    covariance: Array
    spreads: Array


class SensorFault(msgspec.Struct, frozen=True, array_like=True):
    """A channel that is not used from the cycle `since` to before `until`.

    `found_at` and `cleared_at` are the cycles that showed the one and the other. The symptom "none" masks nothing:
    it records that many channels moved and were believed, so that the unit's baseline begins anew.
    """

    channel: int
    symptom: Symptom
    since: float
    found_at: float
    until: float = math.inf
    cleared_at: float = math.inf

    @property
    def standing(self) -> bool:
        return self.cleared_at == math.inf


def without_faults(cycles: Array, values: Array, faults: Sequence[SensorFault]) -> Array:
    """`values` (readings, channels) with NaN in the cells of these faults."""
    if faults:
        values = values.copy()
    for fault in faults:
        values[cycles.searchsorted(fault.since) : cycles.searchsorted(fault.until), fault.channel] = np.nan
    return values


def restarts(cycles: Array, faults: Sequence[SensorFault]) -> list[int]:
    """The rows at which many channels were believed."""
    believed = [fault.since for fault in faults if fault.symptom == "none" and fault.since >= cycles.item(0)]
    return [int(cycles.searchsorted(cycle)) for cycle in believed]


class SensorCheck:
    """Values outside a channel's `limits` are impossible. With no prior, only those and repeats are looked for.

    >>> cycles = np.arange(60.0)
    >>> margin = np.where(cycles < 40, 60 - 0.2 * cycles + np.sin(cycles**2), 52.0)
    >>> SensorCheck(None, [(0.0, 100.0)]).watch(cycles, margin[:, None])
    [SensorFault(channel=0, symptom='stuck', since=40.0, found_at=51.0, until=inf, cleared_at=inf)]
    """

    def __init__(self, prior: SensorPrior | None, limits: Sequence[tuple[float, float]]) -> None:
        count = len(limits)
        self.prior, self.table = prior, np.full((tests.THRESHOLDS + tests.TESTS, count), np.inf)
        self.table[[tests.LOW, tests.HIGH]] = np.transpose(limits)
        self.thresholds, self.precision = self.table[tests.THRESHOLDS :], np.empty((0, 0))
        if prior is None:
            self.table[tests.USUAL_REPEATS], self.table[tests.FEWEST_MOVES] = _UNLEARNED_REPEATS, _UNLEARNED_MOVES
            self.thresholds[: tests.STEP] = np.array(tests.SPANS[: tests.STEP])[:, None]
        else:
            self.table[tests.USUAL_REPEATS], self.table[tests.FEWEST_MOVES] = 2 * prior.repeats + _SPARE_REPEATS, 0
            self.thresholds[:] = np.where(prior.thresholds > 0, prior.thresholds, np.inf)
            if len(prior.covariance):
                self.table[tests.VARIANCE] = variances = prior.covariance.diagonal()
                scales = np.sqrt(np.outer(variances, variances))
                self.precision = np.linalg.inv(prior.covariance / scales) / scales
        self.compares = len(self.precision) > 0
        self.longest_onset = _LONGEST_ONSET if self.compares else tests.SPANS[tests.STUCK]
        # Sensors fail one at a time, and the more there are, the likelier it is that a few have: two of 6, three of 11.
        predicted = self.precision.diagonal() * self.table[tests.VARIANCE] * UNEXPLAINED > 1 if self.compares else []
        self.most_at_odds = math.isqrt(max(int(np.sum(predicted)) - 2, 0))
        self._none_masked, self._no_baseline = np.zeros(count), np.full(count, np.nan)

    def watch(
        self,
        cycles: Array,
        values: Array,
        first: int = 0,
        known: Sequence[SensorFault] = (),
        starts: Sequence[int] = (0,),
        baseline: Array | None = None,
    ) -> Sequence[SensorFault]:
        """The faults in `values` (readings, channels), judging each row from `first` on as it arrived.

        What `known` learned from those rows is undone first. A new baseline is taken at each row of `starts`, and
        `baseline` holds before them. Returns `known` itself where it is empty and stays so.
        """
        faults, row, values = known and _as_known_before(known, cycles.item(first)), first, values.copy()
        stored, count = self._no_baseline if baseline is None else baseline, len(cycles)
        while row < count:
            start, stop, sound, masked, edges = -1, count, values, self._none_masked, starts
            if faults:
                sound, masked = without_faults(cycles, values, faults), self.masked(faults)
                edges = [*starts, *restarts(cycles, faults)]
            for edge in edges:
                if start < edge <= row:
                    start = edge
                elif row < edge < stop:
                    stop = edge
            row = tests.next_news(values, sound, masked, row, stop, start, stored, self.table, self.precision)
            if row < stop:
                faults, row = _Verdict(self, cycles, values, row, start, stored).on(faults), row + 1
        return faults

    def passes_newest(self, rows: Array, column: int, baseline: Array | None) -> bool:
        """Whether `watch` would find nothing in the last of `rows`, whose channels begin at `column`.

        No fault may be known. Without a `baseline`, one is taken at the first row.
        """
        if not self.compares:
            return tests.newest_runs_pass(rows, column, self.table)
        if baseline is None:
            return tests.newest_passes(rows, column, 0, self._no_baseline, self.table, self.precision)
        return tests.newest_passes(rows, column, -1, baseline, self.table, self.precision)

    def baseline(self, sound: Array) -> Array:
        """The baseline of a life whose readings begin with these."""
        return tests.baseline_at(sound.copy(), len(sound), 0, self._no_baseline, self.table, self.precision)

    def possible(self, values: Array) -> Array:
        """One reading or many, with NaN for what is impossible."""
        return tests.possible(np.atleast_2d(values).copy(), self.table).reshape(values.shape)

    def masked(self, faults: Sequence[SensorFault]) -> Array:
        masked = self._none_masked.copy()
        for fault in faults:
            if fault.standing:
                masked[fault.channel] = max(masked[fault.channel], tests.AT_ODDS if _at_odds(fault) else tests.BROKEN)
        return masked


def _as_known_before(faults: Sequence[SensorFault], cycle: float) -> list[SensorFault]:
    return [
        replace(fault, until=math.inf, cleared_at=math.inf) if cycle <= fault.cleared_at < math.inf else fault
        for fault in faults
        if fault.found_at < cycle
    ]


class _Verdict:
    """What to make of one row at which a test failed, or a masked channel agreed again."""

    def __init__(self, check: SensorCheck, cycles: Array, values: Array, row: int, start: int, stored: Array) -> None:
        self.check, self.cycles, self.values, self.row = check, cycles, values, row
        self.against = start, stored, check.table, check.precision
        self.now, self.earliest = cycles.item(row), max(row + 1 - check.longest_onset, 0)

    def on(self, faults: Sequence[SensorFault]) -> list[SensorFault]:
        table, found = self.check.table, self._statistics(faults)
        sound = without_faults(self.cycles, self.values, faults)
        failed = (found[: tests.STEP] >= self.check.thresholds[: tests.STEP]) & (
            self.check.masked(faults) != tests.BROKEN
        )
        faults = [
            replace(fault, until=self.now, cleared_at=self.now)
            if fault.standing and tests.agrees_again(self.values, sound, self.row, fault.channel, table, found)
            else fault
            for fault in faults
        ]
        for test, channel in np.argwhere(failed).tolist():
            run = np.flatnonzero(~np.isnan(self.values[: self.row + 1, channel]))[-int(found[test, channel])]
            faults.append(SensorFault(channel, _SYMPTOMS[test], self.cycles.item(max(run, self.earliest)), self.now))
        return self._isolate(faults)

    def _isolate(self, faults: list[SensorFault]) -> list[SensorFault]:
        """Mask the worst channel until the rest agree. If that takes many, it is the unit that has changed."""
        supposed, dated, test, back = list(faults), list(faults), tests.STEP, self.cycles.item(self.earliest)
        while True:
            found, standing = self._statistics(supposed), self.check.masked(supposed)
            found[:, standing != tests.IN_USE] = found[: tests.STEP] = 0.0
            shares = found / self.check.thresholds
            if shares.max() < 1:
                # If the rest only just agree, the next readings will show whether they do.
                return dated if shares[test].max() < _AGREED else faults
            together = [fault for fault in supposed if _at_odds(fault) and fault.found_at >= back]
            if len(together) >= self.check.most_at_odds or np.mean(standing == tests.IN_USE) <= 1 / 2:
                kept = [
                    replace(own, until=max(own.since, back), cleared_at=self.now) if own in together else own
                    for own in faults
                ]
                return [*kept, SensorFault(0, "none", self.now, self.now, self.now, self.now)]
            # A drift may fail a quicker test first. If its own is well on the way too, it is judged as one.
            test = (
                tests.DRIFT
                if _AGREED < shares[tests.DRIFT].max() > shares.max() / 2
                else int(shares.max(axis=1).argmax())
            )
            channel, lead = self._culprit(found[test], test)
            if lead < _CLEAR_LEAD and shares.max() < _CANNOT_WAIT:
                return faults
            fault = SensorFault(channel, _SYMPTOMS[test], back, self.now)
            # A drift starts from nothing, well before its scores show it.
            dated.append(fault if test == tests.DRIFT else replace(fault, since=self._onset(channel, supposed)))
            supposed.append(fault)

    def _culprit(self, found: Array, test: int) -> tuple[int, float]:
        """Of channels at odds, the one that has most left its own path, and its lead as a chi-square."""
        view = tests.possible(
            self.values[max(self.row + 1 - tests.VIEW - _LONGEST_ONSET, 0) : self.row + 1], self.check.table
        )
        suspects: list[int] = np.flatnonzero(found >= _RIVAL * found.max()).tolist()
        evidence = [found[channel] ** 2 + _own_change(view[:, channel], test) for channel in suspects]
        *_, second, first = sorted([-math.inf, *evidence])
        return suspects[evidence.index(first)], first - second

    def _onset(self, channel: int, faults: list[SensorFault]) -> float:
        """The likeliest cycle from which scores z were larger than usual: the maximum of n (z̄² − 1 − log z̄²)."""
        assert self.check.prior is not None
        sound = without_faults(self.cycles, self.values, faults)
        scores = tests.recent_scores(self.values, sound, self.earliest, self.row, *self.against)[::-1, channel]
        counts = np.maximum(np.cumsum(np.isfinite(scores)), 1)
        sizes = np.maximum(np.nancumsum((scores / self.check.prior.spreads[channel]) ** 2) / counts, 1.0)
        return self.cycles.item(self.row - int((counts * (sizes - 1 - np.log(sizes))).argmax()))

    def _statistics(self, faults: Sequence[SensorFault]) -> Array:
        sound = without_faults(self.cycles, self.values, faults)
        return tests.statistics(self.values, sound, self.check.masked(faults), self.row, *self.against)


def _at_odds(fault: SensorFault) -> bool:
    return fault.standing and fault.symptom not in _OWN_SYMPTOMS


def _own_change(values: Array, test: int) -> float:
    """The chi-square of a recent step, kink or doubling of variance, against a line through one channel alone."""
    span = max(tests.SPANS[test], _SHORTEST_CHANGE)
    values = values[np.isfinite(values)][-span * 10 // 3 :]  # Over more, a worn unit's path is not straight.
    noise = float(np.diff(values[:-span]).std()) / math.sqrt(2) if len(values) > span + 2 else 0.0
    if not noise:
        return 0.0
    back, onsets = np.arange(len(values))[::-1, None], np.arange(2, span * 2)
    shapes = np.hstack([back < onsets, np.maximum(onsets - back, 0)])
    line = np.linalg.qr(np.vander(back[:, 0], 2))[0]
    shapes = shapes - line @ (line.T @ shapes)
    moved = np.max((values @ shapes) ** 2 / ((shapes**2).sum(axis=0) + 1e-9))
    return float(max(moved, np.sum(np.diff(values[-span:]) ** 2) / 2 - 2 * span * noise**2) / noise**2)
