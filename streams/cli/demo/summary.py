"""What `demo --once` prints: the events of a run, held against the simulation's truth."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean, median

from rich import box
from rich.table import Table

from prognostics.simulation.scenarios import SCENARIOS
from streams.cli.common import stdout
from streams.cli.demo.traffic import Traffic
from streams.core.config import SENSOR_RULE
from streams.core.events import AlertEvent, ChangeEvent, Event, RulEvent, RulFigures
from streams.core.fleet import Fleet

_STAGES = (0.25, 0.5, 0.75, 0.9)
_SAME_CHANGE = 20  # Cycles between a true change and the date given to it.
_KINDS = {
    "maintenance": "Wash",
    "drop": "Sudden drop",
    "slope": "Faster wear",
    "covariate": "Covariate step",
    "sensor": "Faulty sensor",
}


class Summary:
    def __init__(self, traffic: Traffic, fleet: Fleet) -> None:
        self._traffic, self._fleet = traffic, fleet
        self._truth = {truth.unit: truth for truth in traffic.live.truth}
        self._flying = set(self._truth)
        self._forecasts = 0
        self._at_stage: dict[float, dict[str, tuple[float, RulFigures]]] = {stage: {} for stage in _STAGES}
        self._changes: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
        self._notice: defaultdict[str, dict[str, float]] = defaultdict(dict)

    @property
    def whole(self) -> bool:
        """Whether every unit's last forecast has come."""
        return not self._flying

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.fleet != self._fleet.name or event.unit not in self._truth or event.cycle is None:
                continue
            truth = self._truth[event.unit]
            left = truth.failure - event.cycle
            if isinstance(event, RulEvent):
                self._forecasts += 1
                for stage, forecasts in self._at_stage.items():
                    if event.cycle <= stage * truth.failure:
                        forecasts[event.unit] = left, event.rul
                if left == 0:
                    self._flying.discard(event.unit)
            elif isinstance(event, ChangeEvent) and event.source == "detected":
                self._changes[event.unit, event.kind].append(event.changed_at)
            elif isinstance(event, AlertEvent) and event.state == "firing":
                self._notice[event.rule].setdefault(event.unit, left)
                if event.rule == SENSOR_RULE:
                    self._changes[event.unit, "sensor"].append(event.cycle)

    def print(self) -> None:
        traffic = self._traffic
        stdout.print(f"{traffic.scenario}: {SCENARIOS[traffic.scenario]}.")
        models = " and ".join(dict.fromkeys(own.model.name for own in self._fleet.learning.values()))
        parts = f", for each of {' and '.join(self._fleet.components)}" if self._fleet.components else ""
        stdout.print(f"The {models} model learned from {len(traffic.history.logs)} past units{parts}.")
        stdout.print(f"{traffic.units:,} new units then flew to failure, and gave {self._forecasts:,} forecasts.")
        for table in self._forecast_table(), self._alert_table(), self._change_table():
            if table.rows:
                stdout.print()
                stdout.print(table)

    def _forecast_table(self) -> Table:
        table = _table("Forecast made at", "Cycles left", "Median's error", "90% interval held")
        for stage, forecasts in self._at_stage.items():
            if pairs := forecasts.values():
                table.add_row(
                    f"{stage:.0%} of life",
                    f"{fmean(left for left, _ in pairs):.0f}",
                    f"{fmean(abs(rul.p50 - left) for left, rul in pairs):.1f}",
                    f"{sum(rul.p05 <= left <= rul.p95 for left, rul in pairs)} of {len(pairs)}",
                )
        if any(kind == "maintenance" for truth in self._truth.values() for _, kind in truth.changes):
            table.caption = "The median assumes no further wash; the interval allows for one."
        return table

    def _alert_table(self) -> Table:
        table = _table("Alert", "Fired before failure", "Median cycles ahead", "Fewest")
        for rule, _ in self._fleet.rules:
            ahead = [left for left in self._notice[rule.name].values() if left > 0]
            figures = (f"{median(ahead):.0f}", f"{min(ahead):.0f}") if ahead else ("", "")
            table.add_row(rule.name, f"{len(ahead)} of {len(self._truth)}", *figures)
        return table

    def _change_table(self) -> Table:
        table = _table("Unreported change", "Happened", "Detected", "False or misdated")
        for kind, name in _KINDS.items():
            happened = detected = told = 0
            for unit, truth in self._truth.items():
                dates = [cycle for cycle, true_kind in truth.changes if true_kind == kind]
                found = self._changes[unit, kind]
                happened, told = happened + len(dates), told + len(found)
                detected += sum(any(abs(date - other) <= _SAME_CHANGE for other in found) for date in dates)
            if happened or told:
                table.add_row(name, str(happened), str(detected), str(told - detected))
        return table


def _table(subject: str, *figures: str) -> Table:
    table = Table(subject, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in figures:
        table.add_column(heading, justify="right")
    return table
