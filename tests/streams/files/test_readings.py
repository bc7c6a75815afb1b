"""Readings are held to what `fit` found in the history."""

import json
import re
from functools import cache

import pytest
from msgspec import UNSET
from msgspec.structs import replace

from prognostics.errors import InputError
from streams import api
from streams.core.fleet import Fleet
from streams.files.readings import read_messages
from streams.records.columns import Columns
from streams.records.conventions import Clock, Conventions
from streams.records.rows import RowReader
from tests.streams.files.exports import HEADER, ROWS, as_csv, day, fleet_rows, saved
from tests.streams.fleets import edited, last_forecast, run

LIVE = fleet_rows({"E1": 40}, seed=5)[:20]
CLOCKS = {
    "cycle": lambda cycle: cycle,
    "hours": lambda cycle: 5 * cycle,
    "timestamp": lambda cycle: int(day(cycle).timestamp()),
}


def by(clock, rows, cells=None):
    cells = cells or CLOCKS[clock]
    return ["unit", clock, *HEADER[2:]], [[unit, cells(cycle), *rest] for unit, cycle, *rest in rows]


def as_mapping(header, rows):
    return dict(zip(header, zip(*rows, strict=True), strict=True))


@cache
def fleet(clock="cycle", **columns):
    channels = {"health": ["margin"], "covariates": ["vib"]}
    return api.fit(as_mapping(*by(clock, ROWS)), model="linear", channels=channels, columns=columns)


@pytest.fixture
def read(tmp_path):
    def read(content, fleet):
        notes = []
        path = saved(tmp_path, content if isinstance(content, dict) else {"live.csv": content})
        return [json.loads(payload) for payload, _ in read_messages(path, fleet, notes=notes)], " ".join(notes)

    return read


def cycles(messages):
    return [message["cycle"] for message in messages]


@pytest.mark.parametrize(
    ("fitted", "clock", "cells"),
    [
        ("cycle", "hours", None),
        ("cycle", "timestamp", None),
        ("hours", "cycle", None),
        ("hours", "days", CLOCKS["cycle"]),
        ("timestamp", "hours", None),
    ],
)
def test_another_kind_of_clock_is_refused_by_both_names(read, fitted, clock, cells):
    content = as_csv(*by(clock, LIVE, cells))
    with pytest.raises(InputError, match=f"'{clock}'.*'{fitted}'.*columns.cycle"):
        read(content, fleet(fitted))
    assert len(read(content, edited(fleet(fitted), columns={"cycle": clock}))[0]) == 20


@pytest.mark.parametrize(
    ("fitted", "clock", "cells"),
    [
        ("cycle", "CSN", CLOCKS["cycle"]),
        ("cycle", "Flüge", CLOCKS["cycle"]),
        ("cycle", "kilocycles", lambda cycle: cycle / 1000),
        ("hours", "TSN", lambda cycle: f"{5 * cycle}:00"),
        ("hours", "time (min)", lambda cycle: 300 * cycle),
        ("timestamp", "timestamp", lambda cycle: f"{day(cycle):%F %T}"),
        ("timestamp", "ts", lambda cycle: 1000 * CLOCKS["timestamp"](cycle)),
    ],
)
def test_the_same_count_is_converted_whatever_its_name(read, fitted, clock, cells):
    messages, notes = read(as_csv(*by(clock, LIVE, cells)), fleet(fitted))
    plain, _ = read(as_csv(*by(fitted, LIVE)), fleet(fitted))
    key = "time" if fitted == "timestamp" else "cycle"
    assert ([own[key] for own in messages], notes) == ([own[key] for own in plain], "")


def test_a_fleet_that_stored_no_conventions_reads_as_the_first_release_did(read):
    def bare(own):
        return Fleet(
            replace(own.config, columns=replace(own.config.columns, epoch=None)), replace(own.prior, conventions=UNSET)
        )

    messages, notes = read(as_csv(*by("hours", LIVE)), bare(fleet()))
    assert (cycles(messages)[:2], notes[:7]) == ([5, 10], "Warning")
    messages, notes = read(as_csv(*by("timestamp", LIVE)), bare(fleet("timestamp", epoch=False)))
    assert (cycles(messages)[:2], notes) == ([0, 86400], "")


@pytest.mark.parametrize("told_on", [43, 44], ids=["the last old row", "the first new row"])
def test_a_counter_that_restarts_at_an_overhaul_is_followed(read, told_on):
    lives = [["E1", *row[1:]] for row in ROWS[:48]]
    header = [*HEADER, "maintenance"]
    restarting = [[*row, "overhaul" * (at == told_on)] for at, row in enumerate(lives, 1)]
    going_on = [["E1", at, *row[2:], "overhaul" * (at == 44)] for at, row in enumerate(lives, 1)]
    assert read(as_csv(header, restarting), fleet())[0] == read(as_csv(header, going_on), fleet())[0]
    with pytest.raises(InputError, match="restarts"):
        read(as_csv(HEADER, lives), fleet())


def test_a_notice_that_comes_late_is_no_restart(read):
    rows = [*([*row, ""] for row in LIVE), ["E1", 1, "", "", "overhaul"]]
    assert max(cycles(read(as_csv([*HEADER, "maintenance"], rows), fleet())[0])) == 20


@pytest.mark.parametrize("header", ["unit,date,margin,vib", "date,margin,vib,censored"])
def test_a_file_of_ragged_rows_alone_gives_dead_letters(read, header):
    messages, _ = read(header + "\nE1,2025-01-02,06,57.01,0.99" * 3 + "\n", fleet("timestamp"))
    assert [event["type"] for event in run(fleet("timestamp"), messages)] == ["dead_letter"] * 3


def test_snapshots_are_not_taken_for_corrections(read):
    rows = [
        [unit, at, margin + more, vib, phase]
        for unit, at, margin, vib in LIVE
        for more, phase in ((0, "takeoff"), (20, "cruise"))
    ]
    with pytest.raises(InputError, match="snapshots"):
        read(as_csv([*HEADER, "phase"], rows), fleet())


@pytest.mark.parametrize("convert", [lambda value: 1.8 * value + 32, lambda value: value + 273.15], ids=["°F", "K"])
@pytest.mark.parametrize("form", ["table", "messages"])
def test_another_measure_gets_a_warning_with_both_ranges(read, convert, form):
    values, past = [convert(row[2]) for row in LIVE], [row[2] for row in ROWS]
    messages = ({"unit": "E1", "cycle": at, "values": {"margin": own}} for at, own in enumerate(values))
    table = as_csv(HEADER[:3], [["E1", *pair] for pair in enumerate(values)])
    notes = read(table if form == "table" else "\n".join(map(json.dumps, messages)), fleet())[1]
    figures = re.search(r"Warning: 'margin' reads (\S+) to (\S+), and read (\S+) to (\S+) in", notes).groups()
    assert list(map(float, figures)) == pytest.approx([min(values), max(values), min(past), max(past)], rel=1e-3)


def test_the_historys_conventions_settle_what_readings_leave_open(read, tmp_path):
    rows = [[unit, f"{100 * at:,}".replace(",", "."), str(margin).replace(".", ",")] for unit, at, margin, _ in ROWS]
    api.save_fleet(api.fit(saved(tmp_path, {"eu.csv": as_csv(HEADER[:3], rows, ";")}), model="linear"), tmp_path / "eu")
    assert cycles(read("unit;cycle;margin\nE1;1.000;47\nE1;1.100;46\n", api.load_fleet(tmp_path / "eu"))[0]) == [
        1000,
        1100,
    ]


@pytest.mark.parametrize(
    "content",
    [
        as_csv(HEADER, [[*row[:3], "Bad"] for row in LIVE]),
        as_csv(["unit", "cycle", "margin (°C)", "vib"], LIVE),
        as_csv(["Tag", "cycle", "Value"], [["E1.margin", *row[1:3]] for row in LIVE]),
        {
            "E1_margin.csv": as_csv(HEADER[1:3], [row[1:3] for row in LIVE]),
            "E1_vib.csv": as_csv(HEADER[1::2], [row[1::2] for row in LIVE]),
        },
    ],
    ids=["a bad covariate", "a measure in the header", "one tag", "two files"],
)
def test_the_forecast_is_that_of_the_plain_readings(read, content):
    messages = read(content, fleet())[0]
    assert {message["unit"] for message in messages} == {"E1"}
    plain = [{"unit": unit, "cycle": at, "values": {"margin": margin}} for unit, at, margin, _ in LIVE]
    assert last_forecast(run(fleet(), messages)) == last_forecast(run(fleet(), plain))


@pytest.mark.parametrize("clock", ["cycle", "timestamp"])
@pytest.mark.parametrize("order", [1, -1], ids=["in order", "newest first"])
def test_a_large_table_gives_in_blocks_what_it_gives_whole(read, monkeypatch, clock, order):
    content = as_csv(*by(clock, fleet_rows({"E1": 900, "E2": 700})[::order])).replace("E2,", "E2,x", 1)
    whole = read(content, fleet(clock))
    for module in ("text", "readings"):
        monkeypatch.setattr(f"streams.files.{module}.BLOCK_BYTES", 2000)
    assert read(content, fleet(clock)) == whole


def test_a_flat_record_is_read_by_the_rules_of_a_table():
    header = ["ESN", "ts", "minutes", "Margin (°C)", "vib", "maintenance"]
    cells = ["007", 86_400_000.0 * 10_000, "90", "12,5 °C", "Bad", "Compressor wash"]
    common = {"fleet": "f", "unit": "007", "maintenance": "wash", "values": {"margin": 12.5}}

    def message(clock):
        return RowReader(
            header, "f", ["margin", "vib"], None, Columns(cycle=clock.name), Conventions(clock, decimal=",")
        ).message(cells)

    assert message(Clock("hours", "count", "hours")) == common | {"cycle": 1.5}
    assert message(Clock("ts", "dates", "days")) == common | {"time": "1997-05-19T00:00:00Z"}
    with pytest.raises(InputError, match="minutes"):
        message(Clock("cycle", "count", "cycles"))
