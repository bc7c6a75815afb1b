"""Decide: which alerts a forecast fires, and which it resolves."""

from copy import copy

import numpy as np
from msgspec.structs import replace

from prognostics.changepoint.marks import MAINTENANCE_KINDS
from prognostics.decisions.costs import Economics, by_times, usual_gap
from prognostics.distribution import RulDistribution
from streams.core.config import DROP_RULE, REMOVE_RULE, SENSOR_RULE
from streams.core.edit import Edit
from streams.core.events import AlertEvent, plain_number
from streams.core.stages import evidence
from streams.core.stages.check import standing_faults
from streams.core.stages.order import oldest_open_cycle
from streams.core.stages.predict import Forecast
from streams.core.state import CYCLE

# To resolve, the risk over a span this much longer must be below this share of the rule's probability.
# A narrow forecast swings from no risk to certainty in a few cycles, so a margin on probability alone would flap.
_LONGER_SPAN = 1.25
_SHARE_OF_PROBABILITY = 0.5

# An order stands while it would be given with a lead this many times as long, and this many readings longer.
# The smallest risks swing most from one reading to the next, and an order that is taken back costs trust.
_LONGER_LEAD, _MORE_READINGS = 2, 8

_SYMPTOMS = {
    "impossible": "has read far outside the fleet's range",
    "stuck": "is stuck",
    "offset": "disagrees with the other channels",
    "noisy": "is far noisier than the other channels",
}


def alerts(edit: Edit, forecasts: list[Forecast]) -> None:
    for forecast in forecasts:
        _on_rules(forecast.part, forecast.rul, forecast.risks)
    if edit.state.sensor_faults or edit.state.firing:
        on_sensors(edit)
    if edit.state.components:
        _on_refit(edit)


def _on_refit(edit: Edit) -> None:
    """Resolve what fired before a new fit gave the unit components, or took one away."""
    state, fleet = edit.state, edit.fleet
    if fleet.components and state.firing:
        _resolve(edit, [rule for rule in state.firing if rule != SENSOR_RULE], "Each component has its own alerts now.")
    for name in sorted(state.components.keys() - fleet.components.keys()):
        gone = replace(edit, fleet=copy(fleet), state=replace(state.components[name]))
        gone.fleet.component = name
        _resolve(gone, list(gone.state.firing), "The component is no longer in the fleet.")
        state.components = {other: own for other, own in state.components.items() if other != name}


def _on_rules(edit: Edit, rul: RulDistribution, risks: dict[str, float]) -> None:
    state, fleet = edit.state, edit.fleet
    for rule, within in fleet.rules:
        risk, was_firing = risks[rule.name], rule.name in state.firing
        if was_firing:
            longer = min(within * _LONGER_SPAN, (within + fleet.horizon) / 2)  # At the horizon, any risk is 1.
            firing = rul.probability_within(longer) >= rule.probability * _SHARE_OF_PROBABILITY
        else:
            firing = risk >= rule.probability
        if firing != was_firing:
            summary = (
                f"{edit.subject} has a failure risk of {risk:.0%} within {within:,g} {fleet.counts}; "
                f"its median life left is {_figure(rul.quantile(0.5))}."
            )
            why = evidence.of_wear(edit) if firing else None
            _send(edit, rule.name, rule.severity, risk, summary, firing=firing, why=why)
    if fleet.orders_removals and fleet.economics:
        _on_costs(edit, rul, fleet.economics)
    if state.marks or DROP_RULE in state.firing:
        _on_drops(edit)
    if state.firing and not state.firing.keys() <= risks.keys():
        _on_removed_rules(edit, risks)


def _on_removed_rules(edit: Edit, risks: dict[str, float]) -> None:
    built_in = (DROP_RULE, SENSOR_RULE, REMOVE_RULE) if edit.fleet.orders_removals else (DROP_RULE, SENSOR_RULE)
    gone = [name for name in edit.state.firing if name not in risks and name not in built_in]
    _resolve(edit, gone, "The rule was removed.")


def _on_costs(edit: Edit, rul: RulDistribution, economics: Economics) -> None:
    """Order the removal once waiting for another reading is expected to cost more than the life that it gains."""
    state, fleet, lead = edit.state, edit.fleet, economics.costs.lead
    # At the horizon every part looks alike, so no span may reach it.
    gap = min(usual_gap(state.rows[:, CYCLE], fleet.prior.spacing), (fleet.horizon - lead) / 2)
    is_due = economics.waiting_costs_more(rul.quantiles, lead, gap)
    if REMOVE_RULE in state.firing:
        longer = min(_LONGER_LEAD * lead + _MORE_READINGS * gap, (lead + fleet.horizon) / 2)
        if not (is_due or economics.waiting_costs_more(rul.quantiles, longer, gap)):
            _resolve(edit, [REMOVE_RULE], f"{edit.subject} is worth keeping in service again.")
    elif is_due:
        risks, flown = by_times(rul.quantiles, np.array([lead, lead + gap]), fleet.horizon)
        added, gained = risks[1] - risks[0], flown[1] - flown[0]
        reason = (
            f"Even so, it has a {risks[0]:.0%} chance of failing first."
            if risks[0] >= 0.5
            else f"Waiting for the next reading adds a {_figure(100 * added)}% chance of failure, at an expected cost "
            f"of {_figure(economics.loss * added)}, to gain {_span(gained, fleet.counts)} worth "
            f"{_figure(economics.worth * gained)}."
        )
        when, median = f"in {_span(lead, fleet.counts)}" if lead else "now", _figure(rul.quantile(0.5))
        summary = f"{edit.subject} should come off {when}. {reason} Its median life left is {median}."
        _send(edit, REMOVE_RULE, "warning", float(risks[1]), summary, firing=True, why=evidence.of_wear(edit))


def _span(cycles: float, counts: str) -> str:
    figure = _figure(cycles)
    return f"{figure} {counts.removesuffix('s') if figure == '1' else counts}"


def _figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def on_sensors(edit: Edit) -> None:
    """The alert stands while any channel is masked. A rule of the user's own with its name takes its place."""
    state, fleet = edit.state, edit.fleet
    if not (state.sensor_faults or SENSOR_RULE in state.firing) or any(
        rule.name == SENSOR_RULE for rule, _ in fleet.rules
    ):
        return
    if not (faults := standing_faults(state, fleet)):
        _resolve(edit, [SENSOR_RULE], f"Every channel of {state.unit} is in use again.")
    elif SENSOR_RULE not in state.firing:
        found = [
            f"{name} {_SYMPTOMS[fault.symptom]} since cycle {fault.since:.15g}" for name, (_, fault) in faults.items()
        ]
        more = f", and {len(found) - 3} more are faulty" if len(found) > 3 else ""
        summary = (
            f"On {state.unit}, {', '.join(found[:3])}{more}. Forecasts go on without {'them' if found[1:] else 'it'}."
        )
        _send(edit, SENSOR_RULE, "warning", 1.0, summary, firing=True, why=evidence.of_sensor_faults(state, fleet))


def on_overhaul(parts: list[Edit]) -> None:
    """An engine in the shop sends no reading that could resolve its alerts. Only readings can clear a sensor."""
    for part in parts:
        masked = bool(standing_faults(part.state, part.fleet))
        rules = [rule for rule in part.state.firing if not (masked and rule == SENSOR_RULE)]
        _resolve(part, rules, f"{part.subject} was overhauled.")


def on_retirement(edit: Edit, parts: list[Edit]) -> None:
    for part in [*parts, edit]:
        _resolve(part, list(part.state.firing), f"{edit.state.unit} was retired.")


def _on_drops(edit: Edit) -> None:
    """A drop's alert stands until maintenance, or until the drop leaves the window."""
    state = edit.state
    moves = [
        mark for mark in state.marks if mark.kind in (*MAINTENANCE_KINDS, "drop") and mark.cycle <= state.now.cycle
    ]
    last = max(moves, key=lambda mark: mark.cycle, default=None)
    if not (last and last.kind == "drop" and last.cycle >= oldest_open_cycle(state.rows, edit.fleet.config.window)):
        _resolve(edit, [DROP_RULE], f"The drop on {state.unit} is no longer recent, or was put right.")
    elif DROP_RULE not in state.firing:
        where = f", most of all in {last.channel}" if last.channel else ""
        summary = f"{edit.subject} lost health suddenly at cycle {last.cycle:.15g}{where}."
        _send(edit, DROP_RULE, "warning", 1.0, summary, firing=True, why=evidence.of_wear(edit, last.cycle))


def _resolve(edit: Edit, rules: list[str], summary: str) -> None:
    for rule in rules:
        if rule in edit.state.firing:
            _send(edit, rule, edit.state.firing[rule], 0.0, summary, firing=False)


def _send(
    edit: Edit,
    rule: str,
    severity: str,
    risk: float,
    summary: str,
    *,
    firing: bool,
    why: dict[str, float] | None = None,
) -> None:
    state = edit.state
    others = {name: its_severity for name, its_severity in state.firing.items() if name != rule}
    state.firing = {**others, rule: severity} if firing else others
    event = AlertEvent(
        schema=1,
        id=edit.event_id(f"alert/{rule}"),
        fleet=edit.fleet.name,
        unit=state.unit,
        cycle=plain_number(max(state.now.cycle, edit.cycle)),
        rule=rule,
        state="firing" if firing else "resolved",
        severity=severity,
        risk=risk,
        summary=summary,
        time=edit.time,
        evidence=why,
        component=edit.fleet.component or None,
    )
    edit.outcome.events.append(event)
