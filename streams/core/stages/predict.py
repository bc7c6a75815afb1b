"""Predict: the unit's forecast, as a `rul` event. With components, it is that of the first failure of any."""

import math
from operator import itemgetter

import msgspec

from prognostics.distribution import LEVELS, RulDistribution, figures_of, first_of
from prognostics.signals.datum import LEVEL
from streams.core.edit import Edit
from streams.core.events import PLANNING_LEVELS, ComponentForecast, Planning, RulEvent, RulFigures, plain_number
from streams.core.stages import clock, due, evidence
from streams.core.stages.check import sound, standing_faults
from streams.core.state import SCREEN

_planned = itemgetter(*LEVELS.searchsorted(PLANNING_LEVELS).tolist())
_MOVED_EVERY = 16  # Readings. It is costly, and changes slowly.


class Forecast(msgspec.Struct, gc=False):
    """One part's forecast in full, and each rule's risk."""

    part: Edit
    rul: RulDistribution
    risks: dict[str, float]


def forecast(edit: Edit, parts: list[Edit]) -> list[Forecast]:
    fleet, state = edit.fleet, edit.state
    if fleet.components:
        forecasts = [_forecast_of(part) for part in parts]
        first, whole = max(forecasts, key=_urgency), _first_failure(edit, forecasts)
    else:
        first = whole = _forecast_of(edit)
        forecasts = [whole]
    part, rul = first.part, whole.rul
    model, life = part.fleet.model, part.state.now
    event = RulEvent(
        schema=1,
        id=edit.event_id("rul"),
        fleet=fleet.name,
        unit=state.unit,
        cycle=plain_number(state.now.cycle),
        life=state.now.number,
        model=model.name,
        regime="fast" if life.fast else "normal",
        prior_version=part.fleet.prior_version,
        health=_plain(model.health(life.model)),
        rul=_figures(rul),
        risk=whole.risks,
        horizon=fleet.horizon,
        failure_level=_plain(model.failure_level),
        measured=_plain(_measured(part)),
    )  # With over 15 keywords, Python would build a dict for the call.
    event.time = edit.time if state.origin is None else clock.date_of(state, state.now.cycle)
    if first.rul.note is not None:
        event.note = first.rul.note
    if rul.shares is not None:
        event.shares = {source: _plain(share) or 0.0 for source, share in rul.shares.items()}
    if fleet.components:
        event.limited_by = part.fleet.component
        event.components = {own.part.fleet.component: _of_component(own) for own in forecasts}
        edit.outcome.components = {own.part.fleet.component: own.rul for own in forecasts}
    elif fleet.economics:
        event.planning = _planning(first)
    if fleet.counts != "cycles":
        event.counts = fleet.counts
    if event.time is not None or state.dates or fleet.config.cycles_per_day:
        due.dates(edit, event)
    if state.sensor_faults:
        event.masked = list(standing_faults(state, fleet)) or None
    if state.now.readings % _MOVED_EVERY == 0 and len(fleet.health) > 1:
        event.moved = evidence.of_wear(part)
    state.median, edit.outcome.rul = event.rul.p50, rul
    edit.outcome.events.append(event)
    return forecasts


def _forecast_of(part: Edit) -> Forecast:
    rul, risks = part.fleet.forecast(part.state.now), {}
    for rule, within in part.fleet.rules:
        risks[rule.name] = rul.probability_within(within)
    return Forecast(part, rul, risks)


def _first_failure(edit: Edit, forecasts: list[Forecast]) -> Forecast:
    risks = {rule: 1 - math.prod(1 - own.risks[rule] for own in forecasts) for rule in forecasts[0].risks}
    return Forecast(edit, first_of([own.rul for own in forecasts]), risks)


def _urgency(own: Forecast) -> tuple[float, float]:
    """A risk that meets a rule comes first, since a sudden warning may hardly move the median."""
    met = [own.risks[rule.name] for rule, _ in own.part.fleet.rules if own.risks[rule.name] >= rule.probability]
    return max(met, default=0.0), -own.rul.quantile(0.5)


def _figures(rul: RulDistribution) -> RulFigures:
    figures = RulFigures(*figures_of(rul.quantiles))
    if not math.isfinite(figures.mean):
        raise ArithmeticError("the forecast is not finite")
    return figures


def _of_component(own: Forecast) -> ComponentForecast:
    model, state = own.part.fleet.model, own.part.state
    figures = _figures(own.rul)
    state.median = figures.p50
    return ComponentForecast(
        life=state.now.number,
        health=_plain(model.health(state.now.model)),
        rul=figures,
        risk=own.risks,
        model=model.name,
        regime="fast" if state.now.fast else "normal",
        failure_level=_plain(model.failure_level),
        measured=_plain(_measured(own.part)),
        planning=_planning(own),
    )


def _planning(own: Forecast) -> Planning | None:
    fleet = own.part.fleet
    if fleet.economics is None:
        return None
    rul, new_life = (list(_planned(quantiles.tolist())) for quantiles in (own.rul.quantiles, fleet.new_life))
    return Planning(fleet.economics.costs, rul, new_life)


def _measured(part: Edit) -> float | None:
    state, fleet = part.state, part.fleet
    if len(fleet.wear_columns) == 1:
        level = 0.0 if state.now.datum is None else state.now.datum.item(LEVEL)
        return state.rows.item(-1, fleet.slots.health.start + fleet.wear_columns[0]) - level
    health = sound(state.rows[-1:], "health", state, fleet)[0]
    wear = health[fleet.wear_columns] if fleet.precursor_columns else health
    return None if state.rows.item(-1, SCREEN) else fleet.model.measured(wear)


def _plain(number: float | None) -> float | None:
    """A model may give NumPy's floats or NaN, and JSON has neither."""
    return float(number) if number is not None and math.isfinite(number) else None
