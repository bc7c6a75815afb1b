"""Predict: the unit's forecast, as a `rul` event."""

import math
from operator import itemgetter

from prognostics.distribution import LEVELS, RulDistribution
from streams.core.edit import Edit
from streams.core.events import RulEvent, RulFigures, plain_number
from streams.core.fleet import Fleet
from streams.core.stages import evidence
from streams.core.stages.check import sound, standing_faults
from streams.core.state import SCREEN, UnitState

_reported = itemgetter(*LEVELS.searchsorted([0.05, 0.25, 0.5, 0.75, 0.95]).tolist())
_MOVED_EVERY = 16  # Readings. It costs a fifth of a flight, and changes slowly.


def forecast(edit: Edit) -> tuple[RulDistribution, dict[str, float]]:
    """Returns the forecast in full, and each rule's risk."""
    fleet, state, life = edit.fleet, edit.state, edit.state.now
    edit.outcome.rul = rul = fleet.forecast(life)
    mean = rul.mean
    if not math.isfinite(mean):
        raise ArithmeticError("the forecast is not finite")
    event = RulEvent(
        schema=1,
        id=edit.event_id("rul"),
        fleet=fleet.name,
        unit=state.unit,
        cycle=plain_number(life.cycle),
        life=life.number,
        model=fleet.model.name,
        regime="fast" if life.fast else "normal",
        prior_version=fleet.prior_version,
        health=_plain(fleet.model.health(life.model)),
        rul=RulFigures(mean, rul.mode, *_reported(rul.quantiles.tolist())),
        risk={rule.name: rul.probability_within(within) for rule, within in fleet.rules},
        horizon=fleet.horizon,
        failure_level=_plain(fleet.model.failure_level),
        measured=_plain(_measured(state, fleet)),
        time=edit.time,
        note=rul.note,
        shares=rul.shares and {source: _plain(share) or 0.0 for source, share in rul.shares.items()},
    )
    if state.sensor_faults:
        event.masked = list(standing_faults(state, fleet)) or None
    if len(fleet.health) > 1 and life.readings % _MOVED_EVERY == 0:
        event.moved = evidence.of_wear(state, fleet)
    state.median = event.rul.p50
    edit.outcome.events.append(event)
    return rul, event.risk


def _measured(state: UnitState, fleet: Fleet) -> float | None:
    if len(fleet.health) == 1:
        return state.rows.item(-1, fleet.slots.health.start)
    return (
        None if state.rows.item(-1, SCREEN) else fleet.model.measured(sound(state.rows[-1:], "health", state, fleet)[0])
    )


def _plain(number: float | None) -> float | None:
    """A model may give NumPy's floats or NaN, and JSON has neither."""
    return float(number) if number is not None and math.isfinite(number) else None
