"""The report's chart of costs: a bar for each policy, with its interval."""

from html import escape

from streams.offline.backtest.cost_tables import policy_name
from streams.offline.backtest.costs import CostFigures, Policy


def cost_bars(figures: CostFigures) -> str:
    top = max(own.cost_per_cycle.high for own in figures.policies)

    def bar(policy: Policy) -> str:
        cost, ours = policy.cost_per_cycle, " ours" if policy is figures.remove else ""
        return (
            f'<span class="name{ours}">{escape(policy_name(policy, figures))}</span><span class="track{ours}">'
            f'<i style="width:{cost.value / top:.2%}"></i>'
            f'<b style="left:{cost.low / top:.2%};width:{(cost.high - cost.low) / top:.2%}"></b></span>'
            f'<span class="times{ours}">{1 + policy.over_foresight.value:.2f}×</span>'
        )

    return f'<div class="bars">{"".join(map(bar, figures.policies))}</div>'
