"""A backtest in words and tables, the same for the terminal and the report."""

from collections import Counter

from prognostics.selection.checks import SHARES_OF_LIFE
from streams.offline.backtest.alerts import AlertFigures
from streams.offline.backtest.figures import Figures
from streams.offline.backtest.run import Backtest

Table = list[list[str]]
"""Rows of text, the first of them the headings."""

_NOTHING = "-"
_BAR = 20  # Characters, which keeps a line of the plot within 80.


def protocol(result: Backtest) -> str:
    lives = f"{result.failed_lives:,} failed and {result.censored_lives:,} censored lives"
    *early, last = (f"{100 * share:g}" for share in SHARES_OF_LIFE)
    shares = f"{', '.join(early)} and {last}% of life"
    how = (
        f"A test set of {result.units:,} units, each scored at its last reading."
        if result.folds is None
        else f"{result.folds} folds of {result.units:,} units ({lives}), scored at {shares}."
    )
    return how + (f" Forecasts and truth are capped at {result.cap:g} {result.counts}." if result.cap else "")


def model_table(result: Backtest) -> Table:
    columns = [
        {
            "": figures.model,
            "Fitted": _fitted(figures),
            "Forecasts scored": f"{figures.forecasts:,}",
            f"RMSE ({result.counts})": cycles(figures.rmse),
            "Error (share of life)": _shaped(figures.relative_error, ".3f"),
            "Bias (share of life)": _shaped(figures.bias, "+.3f"),
            "PHM08 score": _shaped(figures.phm08_score, ",.0f" if (figures.phm08_score or 0) < 1e7 else ".1e"),
            f"CRPS ({result.counts})": cycles(figures.crps),
            "90% interval: coverage": _shaped(figures.coverage, ".1%"),
            f"90% interval: width ({result.counts})": cycles(figures.width),
            "Within 20% of true RUL (alpha-lambda)": _shaped(figures.alpha_lambda, ".1%"),
            f"Prognostic horizon ({result.counts})": cycles(figures.prognostic_horizon),
            "Censored: 95th percentile outlived": _shaped(figures.outlived, ".1%"),
        }
        for figures in result.models
    ]
    return _side_by_side(columns)


def alert_tables(result: Backtest) -> dict[str, Table]:
    """Under a sentence that states each rule, how it would have served."""
    tables = {}
    for place, rule in enumerate(result.models[0].alerts):
        columns = [
            {
                "": figures.model,
                "Missed failures": f"{alert.missed_failures:,} of {alert.failures:,}",
                f"Median lead time ({result.counts})": cycles(alert.lead_time),
                f"Shortest lead time ({result.counts})": cycles(alert.shortest_lead_time),
                "Life thrown away": _shaped(alert.life_thrown_away, ".1%"),
                "Alerts on censored lives": f"{alert.alerts_on_censored:,}" if result.censored_lives else _NOTHING,
                "Warned of within the span": f"{alert.warned_within_span:,} of {alert.failures:,}",
                "False alerts": f"{alert.false_alerts:,}",
                "Readings falsely at risk": f"{alert.false_readings:,}",
                "Brier skill of the risk": _shaped(alert.brier_skill, ".3f"),
            }
            for figures in result.models
            for alert in [figures.alerts[place]]
        ]
        chance = f"a {100 * rule.probability:g}% chance of failure within {rule.within:g} {result.counts}"
        tables[f"Alert {rule.rule!r}: {chance}"] = _side_by_side(columns)
    return tables


def reliability_plot(alert: AlertFigures) -> list[str]:
    """Lines of text: for each band of risk, a bar as long as the share that failed, and a mark at the stated risk."""
    lines = []
    for band in alert.reliability:
        bar = list(("#" * round(_BAR * band.observed)).ljust(_BAR + 1, "."))
        bar[round(_BAR * band.stated)] = "|"
        shares = f"stated {band.stated:6.1%}, failed {band.observed:6.1%}"
        lines.append(f"  {shares}  {''.join(bar)}  of {band.readings:,} readings")
    return lines


def _side_by_side(columns: list[dict[str, str]]) -> Table:
    """A column a model. A figure that no model has is left out."""
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return [row for row in rows if set(row[1:]) != {_NOTHING}]


def cycles(number: float | None) -> str:
    return _shaped(number, ",.0f" if (number or 0) >= 1000 else ".4g")


def _shaped(number: float | None, shape: str) -> str:
    return _NOTHING if number is None else format(number, shape)


def _fitted(figures: Figures) -> str:
    counts = Counter(name.replace(",", "+") for name in figures.chosen).most_common()
    return counts[0][0] if len(counts) == 1 else ", ".join(f"{name} ({count})" for name, count in counts)
