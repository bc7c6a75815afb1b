"""Logs of failures, maintenance and codes, the register, flags and snapshots, as they are read."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

from prognostics.errors import InputError
from prognostics.history import Visit
from streams import api
from streams.core.config import parse_config
from streams.core.messages import decode
from streams.files.histories import read_history
from streams.files.logbooks.entries import LogFiles
from streams.files.readings import read_messages
from streams.offline.fitting import prepare_fleet
from streams.records.rows import RowReader

CYCLES = np.arange(1, 21)
READINGS = pd.DataFrame(
    {
        "esn": np.repeat(["E1", "E2"], 20),
        "cycle": np.tile(CYCLES, 2),
        "date": [f"2026-01-{day:02}" for day in np.tile(CYCLES + 10, 2)],
        "wear": np.random.default_rng(0).normal(np.tile(CYCLES, 2), 0.3),
    }
)
DATED = READINGS.drop(columns="cycle")


@pytest.fixture
def files(tmp_path):
    def files(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text.replace("|", "\n") + "\n")
        return LogFiles.of(**{name: tmp_path / f"{name}.csv" for name in texts})

    return files


def history(readings=READINGS, files=None, **settings):
    return read_history(readings, parse_config(settings), files)


def sent(readings, fleet, files=None):
    return [json.loads(payload) for payload, _ in read_messages(readings, fleet, files=files)]


def failure(cycle, component=""):
    return Visit(cycle, "overhaul", component, True)


@cache
def fleet(*, dated=False):
    return api.fit(DATED if dated else READINGS, model="age")


@pytest.mark.parametrize(
    "text",
    [
        "esn,cycle,what|E1,5,hpt|E1,9,hpc|E1,15,hpt|E1,15,HPT.|E1,9,hpc",
        "id,part,CSN,motor,technician|1,hpt,5,E1,Al|2,hpc,9,E1,Al|3,hpt,15,E1,Al",
        "date,esn,failure,hours|2026-01-15,E1,hpt,3|2026-01-19,E1,hpc,40|2026-01-25,E1,hpt,2",
        "esn;date;what;kind;notes|E1;15.01.2026;hpt;planned;x|E1;19.01.2026;hpc;planned;x|E1;25.01.2026;hpt;;x",
        "esn,cycle,what,done|E1,5,hpt,Replaced|E1,9,hpc,Replaced|E1,15,hpt,Replaced|E1,15,hpt,Replaced",
    ],
)
def test_a_log_is_read_whatever_its_columns_are_called(files, text):
    first, second = history(files=files(failures=text)).logs
    assert first.maintenance == (failure(5, "hpt"), failure(9, "hpc"), failure(15, "hpt"))
    assert (second.maintenance, first.declared, second.declared) == ((), True, True)


@pytest.mark.parametrize(
    ("texts", "cure"),
    [
        ({"failures": "esn,cycle,a,b|E1,5,hpt,Al|E1,9,hpt,Al"}, "columns.component"),
        ({"failures": "esn,cycle|E1,5|E1,x5"}, "line 3"),
        ({"failures": "esn,hours|E1,5"}, "Add a column 'cycle'"),
        ({"failures": "esn,date|E1,01/02/2026"}, "columns.day_first"),
        ({"maintenance": "esn,cycle,kind|E1,5,wash|E1,9,oil"}, "columns.maintenance_words"),
        ({"units": "esn,thrust|E1,5|E1,6"}, "another 'thrust'"),
    ],
)
def test_a_log_that_is_in_doubt_is_refused(files, texts, cure):
    with pytest.raises(InputError, match=cure):
        history(files=files(**texts))


def test_maintenance_is_no_failure_unless_it_says_so_or_shares_its_time_with_one(files):
    work = "esn,cycle,module,job|E1,3,,Core wash|E1,5,hpt,overhaul|E1,5,hpc,|E1,8,hpc,failure|E1,9,,inspection"
    log = history(files=files(failures="esn,date,x|E1,2026-01-15,hpt|E2,2026-01-15,hpt", maintenance=work)).logs[0]
    assert set(log.maintenance) == {
        Visit(3, "wash"),
        Visit(5, "overhaul", "hpc", False),
        failure(5, "hpt"),
        failure(8, "hpc"),
    }
    log = history(files=files(maintenance="esn,cycle|E1,5")).logs[0]
    assert (log.maintenance, log.declared) == ((Visit(5, "overhaul", "", False),), False)


def test_a_unit_with_no_readings_gets_a_warning_with_its_likely_spelling(files):
    notes = " ".join(history(files=files(failures="esn,cycle|E1,5|e-02,5|E7,5")).notes)
    assert "have no readings: 'E7', 'e-02'. Spell each unit one way: 'e-02' may be 'E2'" in notes


def test_a_row_that_is_skipped_gets_a_warning(files):
    notes = history(files=files(failures="esn,cycle,module|E1,5,hpt|E1,,hpt")).notes
    assert notes[0].startswith("Warning: skipped the headings, remarks or totals on line 3")


def test_a_failure_with_no_time_of_day_follows_that_days_readings(files):
    log = history(DATED.assign(date=DATED.date + " 09:00"), files(failures="esn,date|E1,2026-01-15")).logs[0]
    assert log.maintenance == (failure(log.cycles[4]),)


@pytest.mark.parametrize("entered", ["E1,2026-01-06|E2,2026-01-01", "E1,46028|E2,46023"], ids=["ISO", "Excel"])
def test_cycle_0_is_the_first_date_heard_in_a_history_and_in_the_step(files, entered):
    logs = files(maintenance="esn,date|E1,2026-01-04", units=f"esn,in service|{entered}")
    assert [log.cycles[0] for log in history(DATED, logs).logs] == [7, 10]
    events = api.replay(DATED, fleet(dated=True), maintenance=logs.maintenance, units=logs.units)
    assert [event["cycle"] for event in events if event["type"] == "rul"][:2] == [7, 10]


def test_a_dated_life_may_come_in_many_files():
    whole = sent(DATED[:20], fleet(dated=True))
    assert whole == sent(DATED[:9], fleet(dated=True)) + sent(DATED[9:20], fleet(dated=True))
    assert "cycle" not in whole[0]


def test_a_failure_follows_the_reading_of_its_cycle_and_other_work_precedes_it(files):
    logs = files(failures="esn,cycle|E1,2", maintenance="esn,cycle,maintenance|E1,2,wash|E1,2,overhaul")
    told = [(own["unit"], own["cycle"], own.get("maintenance")) for own in sent(READINGS, fleet(), logs)]
    assert told[2:7] == [("E1", 2, "wash"), ("E1", 2, None), ("E2", 2, None), ("E1", 2, "overhaul"), ("E1", 3, None)]


def test_a_flag_marks_moments_in_a_history_and_in_readings():
    flagged = READINGS.assign(failed=READINGS.cycle.isin([6, 13, 14]) & (READINGS.esn == "E1"))
    assert [log.maintenance for log in history(flagged).logs] == [(failure(6), failure(14)), ()]
    assert [at for at, own in enumerate(sent(flagged, fleet())) if own.get("failed")] == [6, 15]


@pytest.mark.parametrize("flag", [[1] * 20, [0] * 15 + [1] * 5, [1] + [None] * 19], ids=["all", "late", "merged"])
@pytest.mark.parametrize("threshold", [None, 15.0])
def test_a_flag_that_stays_set_is_one_failure_at_the_end(flag, threshold):
    flagged, config = READINGS.assign(failed=flag + [0] * 20), parse_config({"failure": {"threshold": threshold}})
    table = read_history(flagged, config)
    lives = [life.life for life in prepare_fleet(table.logs, table.names, config)[1].histories]
    assert lives == ([20, None] if threshold is None else pytest.approx([15, 15], abs=0.6))
    assert [own["cycle"] for own in sent(flagged, fleet()) if own.get("failed")] == [20]


def test_a_flag_that_stays_set_from_block_to_block_is_one_failure(tmp_path, monkeypatch):
    cycles = np.arange(2000)
    table = pd.DataFrame({"esn": "E1", "cycle": cycles, "wear": 5, "failed": (cycles // 500) % 2})
    table.to_csv(tmp_path / "long.csv", index=False)
    for module in ("text", "readings"):
        monkeypatch.setattr(f"streams.files.{module}.BLOCK_BYTES", 2000)
    assert [own["cycle"] for own in sent(tmp_path / "long.csv", fleet()) if own.get("failed")] == [999, 1999]


def test_attributes_come_from_fixed_columns_and_from_the_register(files):
    each = {"site": ["north", "south"], "celsius": [40, 60], "maker": ["a", "a"], "failure_mode": ["crack", "rub"]}
    readings = READINGS.assign(**{name: np.repeat(own, 20) for name, own in each.items()})
    logs = files(units="esn,model,thrust|E1,737,72|E2,A320,")
    table = history(readings, logs)
    assert [log.attributes for log in table.logs] == [
        {"celsius": 40, "site": "north", "model": "737", "thrust": 72},
        {"celsius": 60, "site": "south", "model": "A320"},
    ]
    assert table.names == ["wear", "celsius"]
    kept = api.fit(readings, units=logs.units, model="age", channels={"attributes": ["site", "model"]})
    register, reading, *_ = sent(readings[:20], kept, files(units="esn,model,thrust|E1,737,72"))
    assert (register["attributes"], reading["values"]["site"]) == ({"model": "737"}, "north")
    with pytest.warns(UserWarning, match="'model', and got none for 'E1', 'E2'"):
        list(api.replay(readings, kept))


def test_an_attribute_may_be_a_channel_too():
    readings = READINGS.assign(celsius=np.repeat([40, 60], 20))
    both = api.fit(readings, model="age", channels={"covariates": ["celsius"], "attributes": ["celsius"]})
    (flight,) = decode(next(read_messages(readings, both))[0], "", {both.name: both}).items
    assert (flight.values[-1], flight.attributes) == (40, {"celsius": 40})


def test_snapshots_are_found_by_name_and_evidence():
    both = pd.concat([READINGS.assign(phase="Takeoff"), READINGS.assign(phase="cruise", wear=READINGS.wear - 9)])
    assert history(both).logs[0].snapshots == ("Takeoff", "cruise") * 20
    assert history(READINGS.assign(phase=["a", "b"] * 20)).logs[0].snapshots == ()
    pooled = api.fit(both, model="age")
    assert [own["snapshot"] for own in sent(both, pooled)[:4]] == ["Takeoff", "Takeoff", "cruise", "cruise"]
    reader = RowReader(["esn", "cycle", "Phase", "wear"], "f", ["wear"], None, pooled.config.columns, None)
    assert reader.message(["E1", 1.0, "cruise", 2.0])["snapshot"] == "cruise"
    with pytest.raises(InputError, match="which snapshot"):
        sent(READINGS, pooled)
    with pytest.raises(InputError, match=r"columns\.snapshot"):
        history(both.rename(columns={"phase": "what"}))


def test_a_code_is_counted_at_the_next_reading_in_a_history_and_in_readings():
    times = ["2026-01-12", "2026-01-12 01:00", "2026-01-12 23:00", "2026-01-13", "2026-01-30 01:00", "2025-06-01"]
    codes = pd.DataFrame({"esn": "E1", "date": times, "what": ["hot", "hot", "hot", "low", "low", "low"]})
    table = history([READINGS, codes])
    assert table.names == ["wear", "hot", "low"]
    assert table.logs[0].values[:, 1:].tolist() == [[0, 0], [1, 0], [2, 1]] + [[0, 0]] * 17
    counting = api.fit([READINGS, codes], model="age", channels={"health": table.names})
    values = [own["values"] for own in sent([READINGS, codes[:3]], counting)[:3]]
    assert [(own["hot"], own["low"]) for own in values] == [(0, 0), (1, 0), (2, 0)]


@pytest.mark.data
def test_real_codes_give_their_published_daily_counts(data):
    daily = pd.read_csv(data / "azure/daily_errors.csv")
    published = history(daily)
    counted = history([daily[["machineID", "datetime"]].assign(volt=1.5), data / "azure/errors.csv"])
    assert counted.names[1:] == published.names
    for ours, theirs in zip(counted.logs, published.logs, strict=True):
        assert np.array_equal(ours.values[:, 1:], theirs.values)
