"""A backtest as one page that needs no network."""

import json
from base64 import b64encode
from html import escape
from importlib.resources import files

from prognostics.catalogue import BASELINE
from streams.offline.backtest.cost_tables import cost_table, headline, terms
from streams.offline.backtest.run import Backtest
from streams.offline.backtest.tables import Table, alert_tables, cycles, model_table, protocol
from streams.web.report_charts import chart_data
from streams.web.report_costs import cost_bars

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:"
_ON_MODELS = "Each was fitted without the units that it is scored on."
_ON_ALERTS = "Lead time and life thrown away are as if each unit had been removed at its first alert."
_ON_RELIABILITY = "Readings grouped by this rule's risk. Above the diagonal, more failed than was stated."


def report_page(result: Backtest, title: str) -> str:
    web = files("streams.web")
    icon = "data:image/svg+xml;base64," + b64encode((web / "static" / "icon.svg").read_bytes()).decode()
    style = (web / "static" / "page.css").read_text("utf-8") + (web / "report.css").read_text("utf-8")
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    data = json.dumps(chart_data(result), allow_nan=False).replace("<", "\\u003c")  # A name must not end the script.
    banners = "".join(
        f'<p class="banner {"warning" if note.startswith("Warning") else ""}">{escape(note)}</p>'
        for note in result.notes
    )
    alerts = "".join(
        _table(title, _ON_ALERTS, rows) + _chart(f"reliability-{place}", "Do the risks come true?", _ON_RELIABILITY)
        for place, (title, rows) in enumerate(alert_tables(result).items())
    )
    options = "".join(f"<option>{escape(figures.model)}</option>" for figures in result.models)
    stage = "true RUL" if result.folds is None else "share of life"
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>Backtest of {escape(title)}</title>
<link rel="icon" href="{icon}">
<style>{style}</style>
</head>
<body>
<header class="top"><span class="brand"><img src="{icon}" alt="">rulstream</span></header>
<main>
<div class="heading">
<div><h1>Backtest of {escape(title)}</h1><p class="quiet">{escape(protocol(result))}</p></div>
</div>
{_costs(result)}{banners}{_tiles(result)}
<div class="pair">
{_table("Models", _ON_MODELS, model_table(result))}
{_chart("calibration", "Do the intervals hold?", "Below the diagonal they are too narrow, and above it too wide.")}
{_chart("residuals", f"Errors by {stage}", "Median less truth. Above zero, failure came sooner than forecast.")}
{_chart("scatter", "Forecast against truth", "Medians, with their 90% intervals.")}
</div>
<div class="pair">{alerts}</div>
{"".join(_component(name, own) for name, own in result.components.items())}
<div class="heading lives">
<div><h2>Lives, from the best forecast to the worst</h2>
<p class="quiet">The median with its 50% and 90% intervals. The dashed line is the truth.</p></div>
<label class="quiet">Model <select id="model">{options}</select></label>
</div>
<div id="fans" class="fans"></div>
</main>
<script id="data" type="application/json" data-counts="{result.counts}">{data}</script>
<script>{plotly}</script>
<script>{(web / "report.js").read_text("utf-8")}</script>
</body>
</html>
"""


def _component(name: str, result: Backtest) -> str:
    lives = f"{result.failed_lives:,} failed and {result.censored_lives:,} censored lives"
    alerts = "".join(_table(title, _ON_ALERTS, rows) for title, rows in alert_tables(result).items())
    return (
        f'<div class="heading lives"><div><h2>Component {escape(name)}</h2><p class="quiet">{lives}</p></div></div>'
        f'{_costs(result)}<div class="pair">{_table("Models", _ON_MODELS, model_table(result))}{alerts}</div>'
    )


def _costs(result: Backtest) -> str:
    if (costs := result.costs) is None:
        return ""
    caption = _caption("What each policy costs", "As a multiple of perfect foresight.")
    return (
        f'<p class="banner saving {"good" if costs.remove.saving.low > 0 else "warning"}">{headline(costs)}</p>'
        f'<div class="pair costs"><figure class="card">{caption}{cost_bars(costs)}</figure>'
        f"{_table('Costs', escape(terms(costs, result.counts)), cost_table(costs, result.counts))}</div>"
    )


def _tiles(result: Backtest) -> str:
    first = result.models[0]
    if first.relative_error is None or first.coverage is None:
        return ""
    baseline = next((figures for figures in result.models[1:] if figures.model == BASELINE), None)
    tiles = [
        ("Typical error", f"{first.relative_error:.1%}", "of life"),
        ("RMSE", cycles(first.rmse), result.counts + (f"; {cycles(baseline.rmse)} by age alone" if baseline else "")),
        ("90% intervals held", f"{first.coverage:.0%}", f"of {first.forecasts:,} forecasts"),
        *(
            ("Missed failures", f"{alert.missed_failures} of {alert.failures}", f"by {alert.rule}")
            for alert in first.alerts[:1]
        ),
        *(
            ("Brier skill", f"{alert.brier_skill:.2f}", "of its risk; 1 is perfect")
            for alert in first.alerts[:1]
            if alert.brier_skill is not None
        ),
    ]
    cards = "".join(
        f'<div class="card tile"><span>{name}</span><strong>{figure}</strong><small>{escape(remark)}</small></div>'
        for name, figure, remark in tiles
    )
    return f'<div class="tiles">{cards}</div>'


def _table(title: str, remark: str, rows: Table) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in rows[0])
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows[1:])
    table = f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    return f'<figure class="card">{_caption(title, remark)}{table}</figure>'


def _chart(name: str, title: str, remark: str) -> str:
    return f'<figure class="card">{_caption(title, remark)}<div id="{name}" class="chart"></div></figure>'


def _caption(title: str, remark: str) -> str:
    return f'<figcaption><h2>{escape(title)}</h2><span class="quiet">{remark}</span></figcaption>'
