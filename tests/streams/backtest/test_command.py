import json

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from prognostics.simulation.scenarios import simulate
from streams.files.simulations import write_readings, write_truth
from tests.browser import browser, page  # noqa: F401
from tests.cli import rulstream

MARKUP = "</script><b>[red]&amp;"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtest")
    history, live = simulate("steady", units=6, life=50), simulate("steady", units=4, life=50, seed=1)
    logs = [replace(log, unit=log.unit + MARKUP) for log in history.logs]
    write_readings(replace(history, logs=logs), folder / "history.csv")
    write_truth(live, folder / "truth.csv")
    logs = [replace(log, cycles=log.cycles[:25], values=log.values[:25]) for log in live.logs]
    write_readings(replace(live, logs=logs), folder / "test.csv")
    (folder / "fleet.toml").write_text(f'[failure]\nthreshold = 0\n[[alerts]]\nname = "{MARKUP}"\nwithin = 8\n')
    return folder


@pytest.fixture(scope="module")
def compared(folder):
    options = "--config fleet.toml --model linear --model linear,age --folds 2 --report report.html"
    return rulstream("backtest", "history.csv", *options.split(), cwd=folder)


def test_the_table_compares_models_and_keeps_names_as_text(compared):
    assert compared.stdout.split()[:3] == ["linear", "linear,age", "age"]
    assert all(figure in compared.stdout for figure in ("RMSE", "Brier skill", "False alerts", "stated"))
    assert MARKUP in compared.stdout


def test_a_test_set_gives_json_alone_on_standard_output(folder):
    options = "--test test.csv --truth truth.csv --model linear --cap 40 --json"
    result = json.loads(rulstream("backtest", "history.csv", *options.split(), cwd=folder).stdout)
    assert (result["model"], result["forecasts"], result["folds"], result["cap"]) == ("linear", 4, None, 40)
    assert 0 < result["crps"] < result["rmse"] < result["models"][1]["rmse"]


@pytest.mark.parametrize(
    ("options", "message"), [("--test test.csv", "go together"), ("--report history.csv", "would be overwritten")]
)
def test_a_mistake_is_named_before_any_work(folder, options, message):
    assert message in rulstream("backtest", "history.csv", *options.split(), cwd=folder, code=2).stderr


@pytest.mark.browser
@pytest.mark.usefixtures("compared")
def test_the_report_draws_every_chart_with_no_network(folder, page):  # noqa: F811
    page.goto((folder / "report.html").as_uri())
    expect(page.locator("#residuals .box")).to_have_count(3 * 4)
    expect(page.locator("#scatter .scatterlayer .point")).to_have_count(6 * 4)
    expect(page.locator("#calibration .legendtext")).to_have_text(["linear", "linear,age", "age"])
    expect(page.locator("#reliability-0 .legendtext")).to_have_text(["linear", "linear,age", "age"])
    expect(page.locator("#fans .js-plotly-plot")).to_have_count(6)
    expect(page.locator("#fans h2").first).to_contain_text(MARKUP)
    expect(page.locator("h2", has_text="Alert")).to_contain_text(MARKUP)

    median = "document.querySelector('#fans .chart').data[2].y"
    first = page.evaluate(median)
    page.select_option("#model", "age")
    assert page.evaluate(median) != first
