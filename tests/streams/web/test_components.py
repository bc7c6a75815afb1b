"""Units with components, on the board, in CSV, in `watch` and on the page."""

import csv
import io

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from streams.cli.watch import _line
from streams.core.events import encode_event
from streams.web import views
from streams.web.access import Access
from streams.web.export import history_csv, units_csv
from streams.web.server import serve_page
from tests.streams.web.samples import HOSTILE, alert, live_board, machine, maintenance


def of(component, event):
    return replace(event, component=component)


def shown(board):
    return views.detail(board, "trent", "E1", 0.0)


def table(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def test_alerts_are_kept_apart_by_component():
    events = machine(hpt=5.0, hpc=9.0), of("hpt", alert()), of("hpc", alert()), of("hpt", alert(state="resolved"))
    assert [own.component for own in shown(live_board(*events)).firing] == ["hpc"]


def test_a_components_overhaul_leaves_the_unit_limited_by_the_next():
    board = live_board(machine(hpt=5.0, hpc=90.0), of("hpt", maintenance("overhaul", cycle=11)))
    unit = shown(board)
    assert (unit.overhauled, unit.renewed) == (False, ["hpt"])
    assert (unit.forecast.limited_by, unit.forecast.rul.p50) == ("hpc", 90)
    board.add(replace(of("hpc", maintenance("overhaul")), failed=True), 0.0)
    assert shown(board).overhauled
    board.add(machine(cycle=12, hpt=100.0, hpc=200.0), 0.0)
    assert (shown(board).renewed, shown(board).histories["hpt"]["p50"]) == ([], [5, 100])


def test_csv_has_each_components_figures_under_a_name_that_stays_text():
    board = live_board(machine(**{"=1+1": 5.0, "hpc": 90.0}), of("hpc", alert()))
    (row,) = table(units_csv(views.rows(board, views.Query(), 0.0)[1]))
    assert (row["limited_by"], row["firing"]) == ("'=1+1", "hpc.plan")
    assert (row["'=1+1.rul_p50"], row["hpc.rul_p50"]) == ("5.0", "90.0")
    history = [(own["component"], own["rul_p50"]) for own in table(history_csv(shown(board)))]
    assert history == [("", "5.0"), ("'=1+1", "5.0"), ("hpc", "90.0")]


def test_watch_names_the_component():
    events = machine(hpt=5.0, hpc=90.0), of("hpt", alert()), of("hpt", maintenance("overhaul"))
    for event, words in zip(events, ("limited by hpt", "plan of hpt", "overhaul of hpt"), strict=True):
        assert words in _line(encode_event(event)).plain


@pytest.mark.browser
def test_the_page_names_the_limit_and_charts_each_component(page):
    first, second, *_ = HOSTILE
    event = replace(machine(**{first: 5.0, second: 90.0}), masked=["t25"], moved={"t45": 12.5})
    with serve_page(live_board(event, of(first, alert())), Access(port=0)) as address:
        page.goto(address)
        expect(page.locator("#rows .limit")).to_have_text(f"{first}{second} in 90")
        page.get_by_role("link", name="E1").click()
        expect(page.locator("#components h2")).to_have_text([first, second])
        expect(page.locator("#components .js-plotly-plot")).to_have_count(4)
        expect(page.locator("#unit-moved strong")).to_have_text(["t25", "t45"])
        assert page.locator("main script, #unit img").count() == 0
