"""Decide: which alerts a forecast fires, and which it resolves."""

from prognostics.changepoint.marks import LEVEL_KINDS
from prognostics.distribution import RulDistribution
from streams.core.config import DROP_RULE
from streams.core.edit import Edit
from streams.core.events import AlertEvent, plain_number
from streams.core.stages.order import oldest_open_cycle

# To resolve, the risk over a span this much longer must be below this share of the rule's probability.
# A narrow forecast swings from no risk to certainty in a few cycles, so a margin on probability alone would flap.
_LONGER_SPAN = 1.25
_SHARE_OF_PROBABILITY = 0.5


def alerts(edit: Edit, rul: RulDistribution, risks: dict[str, float]) -> None:
    state, fleet = edit.state, edit.fleet
    for rule, within in fleet.rules:
        risk, was_firing = risks[rule.name], rule.name in state.firing
        if was_firing:
            longer = min(within * _LONGER_SPAN, (within + fleet.horizon) / 2)  # At the horizon, any risk is 1.
            firing = rul.probability_within(longer) >= rule.probability * _SHARE_OF_PROBABILITY
        else:
            firing = risk >= rule.probability
        if firing != was_firing:
            median = rul.quantile(0.5)
            summary = (
                f"{state.unit} has a failure risk of {risk:.0%} within {within:,g} cycles; "
                f"its median life left is {median:{',.0f' if median >= 10 else '.2g'}}."
            )
            _send(edit, rule.name, rule.severity, risk, summary, firing=firing)
    if state.marks or state.firing:
        _on_drops(edit)
        _resolve(
            edit, [name for name in state.firing if name not in risks and name != DROP_RULE], "The rule was removed."
        )


def resolve_all(edit: Edit, why: str) -> None:
    _resolve(edit, list(edit.state.firing), f"{edit.state.unit} was {why}.")


def _on_drops(edit: Edit) -> None:
    """A drop's alert stands until maintenance, or until the drop leaves the window."""
    state = edit.state
    moves = [mark for mark in state.marks if mark.kind in LEVEL_KINDS and mark.cycle <= state.now.cycle]
    last = max(moves, key=lambda mark: mark.cycle, default=None)
    if not (last and last.kind == "drop" and last.cycle >= oldest_open_cycle(state.rows, edit.fleet.config.window)):
        _resolve(edit, [DROP_RULE], f"The drop on {state.unit} is no longer recent, or was put right.")
    elif DROP_RULE not in state.firing:
        summary = f"{state.unit} lost health suddenly at cycle {last.cycle:.15g}, most of all in {last.channel}."
        _send(edit, DROP_RULE, "warning", 1.0, summary, firing=True)


def _resolve(edit: Edit, rules: list[str], summary: str) -> None:
    for rule in rules:
        if rule in edit.state.firing:
            _send(edit, rule, edit.state.firing[rule], 0.0, summary, firing=False)


def _send(edit: Edit, rule: str, severity: str, risk: float, summary: str, *, firing: bool) -> None:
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
    )
    edit.outcome.events.append(event)
