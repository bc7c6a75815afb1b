"""The plan, from events to its table, JSON, CSV and view."""

import csv
import io
import json
from itertools import product

import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect
from scipy import stats

from prognostics.decisions.costs import Costs, Economics
from prognostics.distribution import LEVELS
from prognostics.errors import InputError
from streams.core.costs import CostSettings
from streams.core.events import PLANNING_LEVELS, Planning, encode_event
from streams.offline.planning.parts import Request, UnitForecast
from streams.offline.planning.plan import make_plan
from streams.records.dates import as_days
from streams.web.access import Access
from streams.web.server import serve_page
from tests.cli import rulstream
from tests.services import request
from tests.streams.web.samples import HOSTILE, forecast, live_board, machine, maintenance

MONDAY, COSTS, NEW_LIFE = as_days("2026-03-02", None), Costs(10, 1, lead=4), stats.norm(300, 40)


def planning(left, spread=5.0, costs=COSTS):
    return Planning(costs, *(own.ppf(PLANNING_LEVELS).clip(0).tolist() for own in (stats.norm(left, spread), NEW_LIFE)))


def priced(unit, left, spread=5.0):
    """It flies two cycles a day."""
    event = forecast(unit, left=float(left))
    return replace(event, planning=planning(left, spread), cycles_per_day=2.0, time="2026-03-02T00:00:00Z")


def planned(events, slots=1, **more):
    return make_plan([UnitForecast(event) for event in events], Request([slots], **more), MONDAY)


def weeks_of(plan):
    return {own.component or own.unit: own.week for own in plan.removals}


@pytest.mark.parametrize("seed", range(4))
def test_the_plan_equals_brute_force_on_exact_costs(seed):
    rng, worth = np.random.default_rng(seed), Economics.of(COSTS, NEW_LIFE.ppf(LEVELS), 1000).worth
    lives = [stats.norm(rng.uniform(25, 90), rng.uniform(2, 6)) for _ in range(5)]

    def net(life, cycles):
        short = (cycles - life.mean()) / life.std()
        unflown = life.std() * (short * stats.norm.cdf(short) + stats.norm.pdf(short))
        return 9 * life.cdf(cycles) - worth * (cycles - unflown)

    costs = [[net(own, np.arange(56, 90)).min(), *(net(own, at) for at in (4, 14, 28, 42))] for own in lives]
    fitting = (own for own in product(range(5), repeat=5) if all(own.count(week) <= 1 for week in range(1, 5)))
    least = min(sum(row[week] for row, week in zip(costs, weeks, strict=True)) for weeks in fitting)
    weeks = weeks_of(planned([priced(str(at), own.mean(), own.std()) for at, own in enumerate(lives)], weeks=4))
    assert sum(row[weeks.get(str(at)) or 0] for at, row in enumerate(costs)) == pytest.approx(least, abs=1e-3)


def test_scarce_slots_bring_units_forward_and_what_does_not_fit_comes_with_its_risk():
    plan = planned([priced("a", 32), priced("b", 33), priced("c", 34), priced("young", 900)], weeks=2)
    assert weeks_of(plan) == {"c": None, "a": 1, "b": 2}
    unfit, first, second = plan.removals
    assert (unfit.status, unfit.risk) == ("no slot", pytest.approx(stats.norm(34, 5).cdf(28)))
    assert (first.best_week, first.date, second.date, second.due.p50) == (2, "2026-03-04", "2026-03-09", "2026-03-18")
    assert plan.expected_cost == pytest.approx(3 + 9 * plan.expected_failures)


def test_a_unit_that_will_fail_first_gets_the_first_slot_that_is_free():
    (removal,) = planned([priced("a", 1, 0.1)]).removals
    assert (removal.week, removal.risk, removal.status) == (1, 1, "late")


@pytest.mark.parametrize(("visit", "weeks"), [(0.0, {"hpt": 3, "hpc": 6}), (0.6, {"hpt": 3, "hpc": 3})])
def test_components_come_off_together_where_that_is_cheaper(visit, weeks):
    event = replace(machine(hpt=48.0, hpc=90.0, fan=600.0), cycles_per_day=2.0)
    for own in event.components.values():
        own.planning = planning(own.rul.p50, costs=replace(COSTS, visit=visit))
    plan = planned([event], weeks=10)
    assert (weeks_of(plan), sum(week.taken for week in plan.weeks)) == (weeks, len(set(weeks.values())))
    renewed = make_plan([UnitForecast(event, renewed=["hpt"])], Request([1], weeks=10), MONDAY)
    assert weeks_of(renewed) == {"hpc": 6}


def test_a_unit_has_flown_on_since_its_forecast():
    events = [priced("a", 76), replace(priced("b", 76), time="2026-02-16T00:00:00Z")]
    assert weeks_of(planned(events)) == {"a": 5, "b": 3}


@pytest.mark.parametrize(
    ("event", "more", "message"),
    [
        (priced("a", 50), {"slots": 0}, "no slots"),
        (priced("a", 50), {"weeks": 0}, "1 to 156 weeks"),
        (priced("a", 50), {"costs": {"": CostSettings(failure=-1)}}, "can't be negative"),
        (priced("a", 50), {"costs": {"": CostSettings(lead=1000)}}, "beyond the horizon"),
        (priced("a", 50), {"costs": {"": CostSettings(lead=400)}}, "the lead is longer"),
        (forecast(), {"cycles_per_day": 2}, "carry no costs"),
        (forecast(), {"cycles_per_day": 2, "costs": {"": CostSettings(failure=9)}}, "removal is missing"),
        (forecast(), {"costs": {"": CostSettings(9, 1)}}, "carry no dates"),
        (forecast(), {"cycles_per_day": 1e9, "costs": {"": CostSettings(9, 1)}}, "under a day"),
    ],
)
def test_what_cannot_be_planned_is_refused(event, more, message):
    with pytest.raises(InputError, match=message):
        planned([event], **more)


def test_the_command_plans_a_file_with_no_costs_as_a_table_json_and_csv(tmp_path):
    names = ["=1+1", "[red]E2", "gone"]
    events = [*(forecast(name, 200, left=60.0) for name in names), maintenance("retired", "gone", 200)]
    (file := tmp_path / "events.jsonl").write_bytes(b"\n".join(map(encode_event, events)))
    (tmp_path / "trent").mkdir()
    (tmp_path / "trent" / "fleet.toml").write_text("cycles_per_day = 2\n[costs]\nfailure = 10\nremoval = 1")
    asked = "plan", file, "--slots", 1, "--start", "2026-03-02"
    flags = "--failure", 10, "--removal", 1, "--cycles-per-day", 2
    plan = json.loads(rulstream(*asked, *flags, "--json").stdout)
    rows = list(csv.DictReader(io.StringIO(rulstream(*asked, "--fleet", tmp_path / "trent", "--csv").stdout)))
    assert sorted(row["unit"] for row in rows) == ["'=1+1", "[red]E2"]
    assert [row["date"] for row in rows] == [own["date"] for own in plan["removals"]] == ["2026-03-09", "2026-03-16"]
    assert "[red]E2" in rulstream(*asked, *flags).stdout
    assert rulstream(*asked[:-4], "--slots", "0,0,0,0,0,1", *asked[-2:], *flags).stdout.startswith("Late: ")
    file.write_text("unit,cycle\n")
    assert "line 1: it is no event" in rulstream(*asked, code=2).stderr


@pytest.mark.kafka
def test_the_command_reads_all_that_is_committed_on_kafka(empty_site):
    rulstream("demo", "--once", "--scenario", "steady", "--units", 3, *empty_site.options)
    plan = json.loads(rulstream("plan", "--slots", 3, "--json", *empty_site.options).stdout)
    assert [own["status"] for own in plan["removals"]] == ["late"] * 3  # Each was flown to its failure.


@pytest.mark.browser
def test_the_plan_view_follows_its_slots_and_names_stay_text(page):
    board = live_board(*(priced(name, 32 + place) for place, name in enumerate(HOSTILE)))
    with serve_page(board, Access(port=0)) as address:
        page.goto(address)
        page.get_by_role("link", name="Plan", exact=True).click()
        title, slots = page.get_by_role("heading", level=1), page.get_by_label("Slots a week")
        expect(title).to_contain_text("with no slot")
        for given, shown in ("0", "No plan yet"), ("5", "5 shop visits in 26 weeks"):
            slots.fill(given)
            slots.press("Enter")
            expect(title).to_have_text(shown)
        assert sorted(page.locator("#timeline a").all_inner_texts()) == sorted(HOSTILE)
        assert page.locator("main script, #plan img").count() == 0
        expect(page.locator("#demand .month").first).to_have_text("5.05–5From 2 Mar")
        with page.expect_download() as download:
            page.get_by_role("link", name="Export CSV").click()
        assert '"\'=1+1"' in download.value.path().read_text()
        page.get_by_role("link", name="=1+1").click()
        expect(title).to_have_text("=1+1")
        assert request(f"{address}api/plan?slots=1&lead=nan")[0] == 400
