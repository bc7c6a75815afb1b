"""When alerts fire and resolve."""

import msgspec

from prognostics.distribution import RulDistribution
from streams.core.config import DROP_RULE
from streams.core.fleet import Fleet
from streams.core.marks import LEVEL_KINDS
from streams.core.state import UnitState
from streams.core.window import oldest_open_cycle

# To resolve, the risk over a span this much longer must be below this share of the rule's probability.
# A narrow forecast swings from no risk to certainty in a few cycles, so a margin on probability alone would flap.
_LONGER_SPAN = 1.25
_SHARE_OF_PROBABILITY = 0.5


class Turn(msgspec.Struct):
    """A rule that begins or ceases to fire."""

    rule: str
    firing: bool
    severity: str
    risk: float
    summary: str


def turns(state: UnitState, rul: RulDistribution, risks: dict[str, float], fleet: Fleet) -> list[Turn]:
    """The alerts that this forecast fires or resolves."""
    found = []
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
            found.append(Turn(rule.name, firing, rule.severity, risk, summary))
    if state.marks or state.firing:
        found += _drop_turns(state, fleet)
        removed = [name for name in state.firing if name not in risks and name != DROP_RULE]
        found += resolutions(state, removed, "The rule was removed.")
    return found


def resolutions(state: UnitState, rules: list[str], summary: str) -> list[Turn]:
    return [Turn(rule, False, state.firing[rule], 0.0, summary) for rule in rules]


def _drop_turns(state: UnitState, fleet: Fleet) -> list[Turn]:
    """A drop's alert stands until maintenance, or until the drop leaves the window."""
    moves = [mark for mark in state.marks if mark.kind in LEVEL_KINDS and mark.cycle <= state.now.cycle]
    last = max(moves, key=lambda mark: mark.cycle, default=None)
    if last and last.kind == "drop" and last.cycle >= oldest_open_cycle(state.rows, fleet.config.window):
        summary = f"{state.unit} lost health suddenly at cycle {last.cycle:.15g}, most of all in {last.channel}."
        return [] if DROP_RULE in state.firing else [Turn(DROP_RULE, True, "warning", 1.0, summary)]
    standing = [DROP_RULE] if DROP_RULE in state.firing else []
    return resolutions(state, standing, f"The drop on {state.unit} is no longer recent, or was put right.")
