"""A backtest's costs in words and a table, the same for the terminal and the report."""

from streams.offline.backtest.costs import BEST_AGE, FORESIGHT, CostFigures, Interval, Policy
from streams.offline.backtest.tables import Table, cycles


def headline(figures: CostFigures) -> str:
    saving, over = figures.remove.saving, figures.remove.over_foresight
    verdict = f"{saving.value:.0%} less" if saving.value >= 0 else f"{-saving.value:.0%} more"
    return (
        f"Acting on the remove alert costs {verdict} than the best fixed age (a saving of {saving.low:.0%} to "
        f"{saving.high:.0%}), and {over.value:.1%} more than perfect foresight."
    )


def terms(figures: CostFigures, counts: str) -> str:
    costs = figures.costs
    given = (
        f"A failure costs {costs.failure:,.12g} and a removal {costs.removal:,.12g}, "
        f"{costs.lead:,g} {counts} after its order."
        if costs
        else "The sum over components, each at its own costs and removed alone."
    )
    return f"{given} The fixed age is chosen in hindsight. Intervals are 90%, from resampling units."


def policy_name(policy: Policy, figures: CostFigures) -> str:
    if policy.is_rule:
        return f"Alert {policy.policy}"
    age = f" ({cycles(figures.best_age)})" if policy.policy == BEST_AGE and figures.best_age else ""
    return policy.policy.capitalize() + age


def cost_table(figures: CostFigures, counts: str) -> Table:
    rows = [
        [
            policy_name(own, figures),
            _with_interval(own.cost_per_cycle, ",.0f" if own.cost_per_cycle.high >= 100 else ".3g"),
            "-" if (own.policy, own.is_rule) == (FORESIGHT, False) else _with_interval(own.over_foresight, ".1%"),
            f"{own.failures:,}",
            f"{own.removals:,}",
        ]
        for own in figures.policies
    ]
    return [["Policy", f"Cost per {counts.removesuffix('s')}", "Over foresight", "Failures", "Removals"], *rows]


def _with_interval(figure: Interval, shape: str) -> str:
    if f"{figure.low:{shape}}" == f"{figure.high:{shape}}":
        return f"{figure.value:{shape}}"
    return f"{figure.value:{shape}} ({figure.low:{shape}} to {figure.high:{shape}})"
