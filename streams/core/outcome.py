"""What one step gives back, and the writing of its events."""

import math
from operator import itemgetter
from typing import Literal

import msgspec

from prognostics.distribution import LEVELS, RulDistribution
from streams.core.alerts import Turn, turns
from streams.core.events import AlertEvent, ChangeEvent, Event, RulEvent, RulFigures, Time, plain_number
from streams.core.fleet import Fleet, digest
from streams.core.learner import Summary
from streams.core.marks import WEAR_KINDS, Mark
from streams.core.state import UnitState
from streams.core.window import Placement

Result = Placement | Literal["wild", "empty", "too_late", "cycle_jump"]

_reported = itemgetter(*LEVELS.searchsorted([0.05, 0.25, 0.5, 0.75, 0.95]).tolist())


class Outcome(msgspec.Struct):
    """`state` is None for a retired unit, and the very object that was passed in when nothing changed.

    `results` says what became of each reading, `surprises` how far each lay from the unit's trend in
    standard deviations, and `rul` is the last forecast in full.
    """

    state: UnitState | None
    events: list[Event] = []
    summaries: list[Summary] = []
    results: list[Result] = []
    surprises: list[float] = []
    rul: RulDistribution | None = None


class Cause(msgspec.Struct):
    """The reading or notice behind some events. Their ids follow from it alone."""

    fleet: Fleet
    state: UnitState
    source: str
    cycle: float
    time: Time | None

    def event_id(self, what: str) -> str:
        unit = self.state.unit
        text = f"{self.fleet.name}/{len(unit)}:{unit}/{self.source}/{self.cycle}/{self.state.revisions}/{what}"
        return digest(text.encode())


def tell_forecast(outcome: Outcome, cause: Cause) -> None:
    """Add the unit's forecast, and the alerts that it fires or resolves."""
    fleet, state, life = cause.fleet, cause.state, cause.state.now
    outcome.rul = rul = fleet.forecast(life)
    mean = rul.mean
    if not math.isfinite(mean):
        raise ArithmeticError("the forecast is not finite")
    risks = {rule.name: rul.probability_within(within) for rule, within in fleet.rules}
    measured = state.rows.item(-1, fleet.health_columns.start) if len(fleet.health) == 1 else None
    event = RulEvent(
        schema=1,
        id=cause.event_id("rul"),
        fleet=fleet.name,
        unit=state.unit,
        cycle=plain_number(life.cycle),
        life=life.number,
        model=fleet.model.name,
        regime="fast" if life.fast else "normal",
        prior_version=fleet.prior_version,
        health=_plain(fleet.model.health(life.model)),
        rul=RulFigures(mean, rul.mode, *_reported(rul.quantiles.tolist())),
        risk=risks,
        horizon=fleet.horizon,
        failure_level=_plain(fleet.model.failure_level),
        measured=_plain(measured),
        time=cause.time,
        note=rul.note,
        shares=rul.shares and {source: _plain(share) or 0.0 for source, share in rul.shares.items()},
    )
    state.median = event.rul.p50
    outcome.events.append(event)
    for turn in turns(state, rul, risks, fleet):
        tell_alert(outcome, cause, turn)


def _plain(number: float | None) -> float | None:
    """A model may give NumPy's floats or NaN, and JSON has neither."""
    return float(number) if number is not None and math.isfinite(number) else None


def tell_alert(outcome: Outcome, cause: Cause, turn: Turn) -> None:
    state = cause.state
    others = {rule: severity for rule, severity in state.firing.items() if rule != turn.rule}
    state.firing = {**others, turn.rule: turn.severity} if turn.firing else others
    event = AlertEvent(
        schema=1,
        id=cause.event_id(f"alert/{turn.rule}"),
        fleet=cause.fleet.name,
        unit=state.unit,
        cycle=plain_number(max(state.now.cycle, cause.cycle)),
        rule=turn.rule,
        state="firing" if turn.firing else "resolved",
        severity=turn.severity,
        risk=turn.risk,
        summary=turn.summary,
        time=cause.time,
    )
    outcome.events.append(event)


def tell_change(outcome: Outcome, cause: Cause, mark: Mark | None) -> None:
    """Add a change event; without a mark, the unit's retirement."""
    event = ChangeEvent(
        schema=1,
        id=cause.event_id(f"change/{mark and (mark.kind, mark.cycle)}"),
        fleet=cause.fleet.name,
        unit=cause.state.unit,
        cycle=plain_number(cause.cycle),
        kind="maintenance",
        source="reported",
        channel=None,
        changed_at=plain_number(cause.cycle),
        action="retire",
        maintenance="retired",
        time=cause.time,
    )
    if mark is not None:
        event.channel, event.changed_at = mark.channel, plain_number(mark.cycle)
        event.source = "reported" if mark.found_at is None or cause.source == mark.kind else "detected"
        event.action = "reconfigure" if mark.kind in WEAR_KINDS else "reset"
        if mark.kind == "wash" or mark.kind == "overhaul":
            event.maintenance = mark.kind
        else:
            event.kind, event.maintenance = mark.kind, None
    outcome.events.append(event)
