import csv
import io
import json
import re
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest

from prognostics.errors import InputError
from streams.web.access import Access
from streams.web.board import Board
from streams.web.server import serve_page
from tests.events import checked
from tests.services import get, request
from tests.streams.web.samples import HOSTILE, alert, drop, forecast, live_board

TOKEN = "a-token-for-the-tests"


@pytest.fixture(scope="module")
def address():
    events = [forecast(cycle=9), forecast(risk=0.5), alert(), drop(), *map(forecast, HOSTILE)]
    with serve_page(live_board(*events), Access(port=0)) as served:
        yield served


@pytest.fixture(scope="module")
def guarded():
    with serve_page(live_board(forecast()), Access(port=0, token=TOKEN), lambda: b"up 1\n") as served:
        yield served


def table(url):
    return list(csv.DictReader(io.StringIO(get(url).removeprefix("\ufeff"))))


def test_the_api_gives_events_as_the_topics_do(address):
    listed = get(f"{address}api/units?limit=1")
    (row,) = listed["units"]
    assert listed["matched"] == get(f"{address}api/status")["fleets"]["trent"]["all"] == 6
    assert [checked(event)["type"] for event in (row["forecast"], *row["firing"], row["last_change"])] == [
        "rul",
        "alert",
        "change",
    ]
    assert get(f"{address}api/unit?fleet=trent&unit=E1")["history"]["cycle"] == [9, 10]


def test_the_manuals_requests_are_answered():
    manual = (Path(__file__).parents[3] / "docs" / "page.md").read_text()
    listing, history = re.findall(r"^curl 'http://127.0.0.1:8000/(.+)'$", manual, re.MULTILINE)
    board = live_board(forecast("ESN-1001", fleet="demo-engines"), alert("ESN-1001", fleet="demo-engines"))
    with serve_page(board, Access(port=0)) as served:
        (row,) = get(served + listing)["units"]
        assert all(f"`{field}`" in manual for field in row)
        assert [point["cycle"] for point in table(served + history)] == ["10.0"]


@pytest.mark.parametrize("name", HOSTILE)
def test_any_name_can_be_asked_for(address, name):
    assert get(f"{address}api/unit?{urlencode({'fleet': 'trent', 'unit': name})}")["unit"] == name


def test_csv_holds_every_match_and_no_formula(address):
    rows = table(f"{address}api/units.csv?limit=1")
    assert {row["unit"] for row in rows} == {"E1", "'=1+1", *HOSTILE} - {"=1+1"}
    assert (rows[0]["firing"], rows[0]["rul_p50"], rows[0]["risk_plan"]) == ("plan", "100.0", "0.5")
    (point,) = table(f"{address}api/unit.csv?fleet=trent&unit=%3D1%2B1")
    assert (point["unit"], point["measured"]) == ("'=1+1", "21.0")


@pytest.mark.parametrize("name", ["+1", "-1", "@A1", "\t=1", " =1", "\r\n=1"])
def test_every_start_of_a_formula_is_disarmed(name):
    board = live_board(forecast(name, fleet=name, rule=name), alert(name, fleet=name, rule=name))
    with serve_page(board, Access(port=0)) as served:
        (row,) = table(f"{served}api/units.csv")
    assert row["fleet"] == row["unit"] == row["firing"] == f"'{name}"


@pytest.mark.parametrize(
    ("path", "status", "word"),
    [
        ("api/units?limit=5000", 400, "limit"),
        ("api/units?offset=-1", 400, "offset"),
        ("api/units?sort=age", 400, "sort"),
        ("api/units?flet=trent", 400, "flet"),
        ("api/unit?unit=E1", 400, "fleet"),
        ("api/unit?fleet=trent&unit=E9", 404, "no such unit"),
        ("metrics", 404, "worker"),
    ],
)
def test_a_bad_request_is_explained(address, path, status, word):
    answer = request(address + path)
    assert answer[0] == status
    assert word in json.loads(answer[2])["error"]


def test_only_assets_are_served_and_nothing_can_be_written(address):
    assert "script-src 'self';" in request(address)[1]["Content-Security-Policy"]
    assert request(f"{address}static/..%2Fserver.py")[0] == 404
    assert request(f"{address}api/units", data=b"{}")[0] == 405


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:8000", 200), ("[::1]:80", 200), ("rebound.invalid", 403), ("127.0.0.1.rebound.invalid:80", 403)],
)
def test_with_no_token_the_host_must_be_loopback(address, host, status):
    assert request(f"{address}api/status", {"Host": host})[0] == status


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"host": "0.0.0.0"}, "--no-auth"),
        ({"host": ""}, "--no-auth"),
        ({"host": "::"}, "--no-auth"),
        ({"host": "0.0.0.0", "token": ""}, "16 characters"),
        ({"token": TOKEN, "no_auth": True}, "only one"),
    ],
)
def test_unsafe_access_is_refused(options, cure):
    with pytest.raises(InputError, match=cure):
        Access(**options)


def test_a_token_or_the_opt_out_allows_any_address():
    assert Access("0.0.0.0", token=TOKEN).host == Access("0.0.0.0", no_auth=True).host
    with serve_page(live_board(), Access(port=0, no_auth=True)) as served:
        assert request(served, {"Host": "proxy.invalid"})[0] == 200


@pytest.mark.parametrize(
    "path", ["", "api/status", "api/units", "api/units.csv", "api/unit?fleet=trent&unit=E1", "metrics"]
)
def test_the_token_guards_all_data(guarded, path):
    for headers in {}, {"Authorization": "Bearer wröng"}, {"Cookie": f"rulstream={TOKEN}"}:
        assert request(guarded + path, headers)[0] == 401
    assert request(guarded + path, {"Authorization": f"Bearer {TOKEN}"})[0] == 200


def test_probes_need_no_token():
    board = Board()
    with serve_page(board, Access(port=0, token=TOKEN)) as served:
        assert (request(f"{served}healthz")[0], request(f"{served}readyz")[0]) == (200, 503)
        board.report("live")
        assert request(f"{served}readyz")[0] == 200


def test_a_port_in_use_is_explained(address):
    with pytest.raises(OSError, match=r"in use.*--port"), serve_page(Board(), Access(port=urlsplit(address).port)):
        pass
