"""`rulstream backtest`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prognostics.errors import InputError
from streams.cli.common import ConfigFile, Failures, Horizon, Maintenance, Units, print_table, printable, progress, say

if TYPE_CHECKING:
    from streams.offline.backtest.run import Backtest


def backtest(
    history: Annotated[list[Path], typer.Argument(help="Tables of unit, cycle and channels, or folders or archives.")],
    config: ConfigFile = None,
    model: Annotated[
        list[str] | None, typer.Option(help="auto, a model's name, or several with commas to fuse. Repeat to compare.")
    ] = None,
    horizon: Horizon = None,
    cap: Annotated[float | None, typer.Option(help="Score min(RUL, cap), in forecasts and truth alike.")] = None,
    folds: Annotated[int, typer.Option(min=2, help="How many groups of units are held out in turn.")] = 4,
    test: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Score these units at their last cycle, in place of folds.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The test units' RUL: a number a line, or unit and RUL.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page of charts as well.")] = None,
    failures: Failures = None,
    maintenance: Maintenance = None,
    units: Units = None,
) -> None:
    """Measure forecasts and alerts on units that the fit has not seen."""
    if (test is None) != (truth is None):
        raise InputError("--test and --truth go together: the test units' readings, and their true RUL.")
    if report is not None and (report.is_dir() or str(report) == "-"):
        raise InputError(f"--report needs a file to write, such as report.html, and {report} is not one.")

    from streams.cli.forking import folds_on_all_cores
    from streams.files.histories import read_history
    from streams.files.limits import release_memory
    from streams.files.logbooks.entries import LogFiles
    from streams.files.output import check_output, open_output
    from streams.files.settings import read_config
    from streams.files.truth import read_truth
    from streams.offline.backtest import run
    from streams.offline.backtest.folds import HeldOut
    from streams.offline.backtest.tables import alert_tables, model_table, protocol, reliability_plot
    from streams.web.report import report_page

    files = LogFiles.of(failures, maintenance, units)
    check_output(report, [*history, *files.inputs, config, test, truth], "--report")
    settings = read_config(config, horizon=horizon)
    models = [read_config(None, model=name).model for name in model or []]
    with progress("Reading the history") as update, folds_on_all_cores():
        table, held_out = read_history(history, settings, files), None
        notes = list(table.notes)
        if test is not None and truth is not None:
            tested = read_history(test, settings, LogFiles.of(units=units), like=table)
            notes += tested.notes
            held_out = HeldOut(tested.logs, tested.names, read_truth(truth, tested.logs, tested.columns, notes))
        release_memory()
        dated = table.conventions is not None and table.conventions.clock.kind == "dates"
        result = run.backtest(
            table.logs,
            table.names,
            settings,
            models=models,
            folds=folds,
            cap=cap,
            test=held_out,
            dated=dated,
            progress=update,
        )

    for sentence in [*notes, protocol(result)]:
        say(sentence)
    if as_json:
        print(json.dumps(result.summary(), indent=2, allow_nan=False))
    else:
        for component, own in (result.components or {"": result}).items():
            if component:
                print(printable(f"{component}: {own.failed_lives:,} failed and {own.censored_lives:,} censored lives"))
            print_table(model_table(own))
            for alert, (title, rows) in zip(own.models[0].alerts, alert_tables(own).items(), strict=True):
                print(printable(title))
                print_table(rows)
                if alert.reliability:
                    heading = (
                        f"Did the risks of {own.models[0].model} come true? | is the stated risk, and # what failed."
                    )
                    print(printable(heading), *reliability_plot(alert), "", sep="\n")
        _print_costs(result)
    for sentence in result.notes:
        say(sentence)
    if report is not None:
        with open_output(report) as file:
            file.write(report_page(result, settings.name or history[0].name).encode(errors="replace"))
        say(f"Wrote the report to {report}.")


def _print_costs(result: "Backtest") -> None:
    from streams.offline.backtest.cost_tables import cost_table, headline, terms

    for title, own in [*((f"Costs of {name}", own) for name, own in result.components.items()), ("Costs", result)]:
        if own.costs:
            print(printable(f"{title}. {terms(own.costs, own.counts)}"))
            print_table(cost_table(own.costs, own.counts))
            print(headline(own.costs), end="\n\n")
