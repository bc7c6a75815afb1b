import json
import re
import time
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from deploy.kafka.broker import Cluster, free_ports
from streams.files.fleets import save_fleet
from streams.web.access import Access
from streams.web.server import serve_page
from tests.cli import COMMAND, rulstream
from tests.events import checked
from tests.services import eventually, get, running
from tests.streams.fleets import fitted, margins
from tests.streams.web.samples import HOSTILE, alert, drop, forecast, live_board, maintenance

pytestmark = pytest.mark.browser


def follow_a_washed_unit(page, address):
    """See a unit update in the list, open it, and find its detected wash in the log and on the chart."""

    def washed():
        units = get(f"{address}api/units?sort=rul")["units"]
        return [row for row in units if row["last_change"] and row["last_change"].get("maintenance") == "wash"]

    page.goto(address)
    unit = eventually(washed, "a wash")[-1]
    assert checked(unit["last_change"])["source"] == "detected"
    row = page.get_by_role("row").filter(has_text=unit["unit"])
    cycle = row.locator(".name small")
    expect(cycle).not_to_have_text(cycle.inner_text())
    row.get_by_role("link").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(unit["unit"])
    expect(page.locator("#unit-events")).to_contain_text(f"Wash detectedCycle {unit['last_change']['changed_at']}")
    expect(page.locator("#health-chart .annotation-text", has_text="Wash").first).to_be_visible()
    traces = page.evaluate("document.getElementById('health-chart').data")
    fan, readings = (next(trace for trace in traces if trace["name"] == name) for name in ("90%", "Reading"))
    assert (fan["x"][0], fan["y"][-1]) == (readings["x"][-1], 0)
    expect(page.locator("#connection")).to_have_text("Live")
    assert 'rulstream_changes_total{fleet="demo-mixed",kind="maintenance"' in get(f"{address}metrics")


def test_the_demo_shows_a_detected_wash(page):
    with running(COMMAND, "demo", "--scenario", "mixed", "--port", 0, "--units", 8) as demo:
        follow_a_washed_unit(page, demo.address)


@pytest.mark.kafka
def test_the_demo_shows_a_detected_wash_through_kafka(page, empty_site):
    with running(COMMAND, "demo", "--scenario", "mixed", "--port", 0, "--units", 8, *empty_site.options) as demo:
        follow_a_washed_unit(page, demo.address)
    empty_site.partitions = 6
    assert {checked(event)["type"] for event in empty_site.events()} == {"rul", "change", "alert"}


@pytest.mark.kafka
def test_the_dashboard_follows_the_topics_through_an_outage(page, java, tmp_path):
    save_fleet(fitted(), tmp_path / "fleet")
    readings = [reading | {"unit": HOSTILE[0]} for reading in margins(moves=[(100, 12)], count=150)]
    lines = "".join(json.dumps(reading) + "\n" for reading in readings)
    with Cluster(tmp_path / "kafka", free_ports(1)) as cluster:
        options = "--brokers", cluster.brokers
        rulstream("topics", "create", "--partitions", 1, *options)
        with running(COMMAND, "dashboard", "--port", 0, *options) as dashboard:
            page.goto(dashboard.address)
            expect(page.locator("#connection")).to_have_text("Live")
            cluster.kill(0)
            expect(page.locator("#banner")).to_contain_text("Kafka can’t be reached")
            cluster.start(0)
            expect(page.locator("#connection")).to_have_text("Live")
            with running(COMMAND, "worker", "--fleet", tmp_path / "fleet", "--metrics-port", 0, *options):
                rulstream("publish", "-", "--fleet", tmp_path / "fleet", *options, stdin=lines)
                expect(page.locator("#rows")).to_contain_text(f"{HOSTILE[0]}cycle 150")
                expect(page.locator("#rows")).to_contain_text("Wash detected")


@pytest.mark.parametrize("name", HOSTILE)
def test_names_stay_text(page, name):
    fleet = name.replace("/", "")
    board = live_board(
        forecast(name, fleet=fleet, rule=name),
        alert(name, fleet=fleet, rule=name, severity=name),
        drop(name, fleet=fleet, channel=name),
    )
    with serve_page(board, Access(port=0)) as address:
        page.goto(address)
        page.get_by_label("Fleet", exact=True).select_option(fleet)
        page.get_by_role("link", name=name).click()
        expect(page.get_by_role("heading", level=1)).to_have_text(name)
        expect(page.locator("#unit-events")).to_contain_text(f"Sudden drop in {name}")
        expect(page.locator("#rul-chart .point").first).to_be_visible()
        assert page.locator("main script, #list img, #unit img").count() == 0


def test_search_filters_pages_and_export(page):
    units = [forecast(f"E{number}", left=10.0 + number) for number in range(120)]
    with serve_page(live_board(*units, forecast("P1", fleet="pumps"), alert("E77")), Access(port=0)) as address:
        page.goto(address)
        names = page.locator("#rows a")
        expect(page.get_by_role("heading", level=1)).to_have_text("1 of 121 units needs attention")
        expect(names.first).to_have_text("E77")
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#position")).to_have_text("51 to 100 of 121")
        page.get_by_label("Fleet", exact=True).select_option("pumps")
        expect(names).to_have_text(["P1"])
        page.get_by_label("Search units").fill("e11")
        expect(page.locator("#no-match")).to_be_visible()
        page.get_by_label("Fleet", exact=True).select_option("")
        expect(names).to_have_count(11)
        with page.expect_download() as download:
            page.get_by_role("link", name="Export CSV").click()
        assert len(download.value.path().read_text().splitlines()) == 12
        names.first.click()
        page.get_by_role("link", name="All units").click()
        expect(names.last).to_be_visible()
        expect(page.get_by_label("Search units")).to_have_value("e11")


def test_empty_stale_disconnected_and_retired(page):
    board = live_board(stale_after=3600)
    title, connection = page.get_by_role("heading", level=1), page.locator("#connection")
    with serve_page(board, Access(port=0)) as address:
        page.goto(address)
        expect(title).to_have_text("No forecasts yet")
        board.add(forecast(), time.time() - 3 * 3600)
        expect(connection).to_have_text("Stale")
        expect(page.locator("tr.stale")).to_contain_text("3 h ago")
    expect(connection).to_have_text("Disconnected")
    expect(page.locator("#rows")).to_be_visible()
    board.add(forecast("E2"), time.time())
    with serve_page(board, Access(port=urlsplit(address).port)):
        expect(connection).to_have_text("Live")
        page.get_by_role("link", name="E1").click()
        expect(title).to_have_text("E1")
        board.add(maintenance("retired"), time.time())
        expect(title).to_have_text("No such unit")


def test_sparse_forecasts_are_shown_in_a_narrow_window(page):
    no_health, far = forecast("no health"), forecast("far " * 40)
    no_health.health = no_health.measured = no_health.failure_level = None
    no_health.risk = {}
    far.horizon = far.rul.p50 = far.rul.p75 = far.rul.p95 = 95.0
    page.set_viewport_size({"width": 360, "height": 740})
    with serve_page(live_board(no_health, far, alert("only an alert")), Access(port=0)) as address:
        for name, shown in ("no health", "#rul-chart svg"), ("far far", "text=95+"), ("only an", "#unit-alerts p"):
            page.goto(address)
            page.get_by_role("link", name=name).click()
            expect(page.locator("#unit").locator(shown).first).to_be_visible()
            expect(page.locator("main")).not_to_contain_text(re.compile("NaN|undefined|null"))
            assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_signing_in(page):
    token = "a-token-for-the-tests"
    with serve_page(live_board(forecast()), Access(port=0, token=token)) as address:
        page.goto(address)
        for offered, shown in ("wrong", "That is not the token."), (token, "E1"):
            page.get_by_label("token").fill(offered)
            page.get_by_role("button", name="Sign in").click()
            expect(page.get_by_text(shown)).to_be_visible()


def test_a_masked_sensor_is_marked_and_those_that_moved_are_named(page):
    masked, moved, *_ = HOSTILE
    event, fired = forecast(), alert(rule="sensor-fault")
    event.masked, event.moved, fired.evidence = [masked], {moved: 12.5}, {masked: -3.0}
    later = forecast(cycle=11)
    later.masked = [masked]
    with serve_page(live_board(event, later, fired), Access(port=0)) as address:
        page.goto(address)
        expect(page.locator("#rows .why")).to_contain_text(f"Not using {masked}")
        page.get_by_role("link", name="E1").click()
        expect(page.locator("#unit-moved li")).to_have_text(
            [f"{masked}Judged faulty, and not used", f"{moved}Has moved by +12.5 in this life"]
        )
        expect(page.locator("#unit-alerts")).to_contain_text(f"Moved: {masked} -3.")
