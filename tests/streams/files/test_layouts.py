"""Sources, layouts and cells, each of which must give the plain table's result."""

import io
import re
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest

from prognostics.errors import InputError
from streams.core.config import parse_config
from streams.files.expected import Expected
from streams.files.histories import read_history
from streams.files.reading import open_table
from tests.streams.files.exports import (
    HEADER,
    LIVES,
    ROWS,
    as_csv,
    as_parquet,
    as_rows,
    as_workbook,
    as_zip,
    day,
    fleet_rows,
    history,
    saved,
)

PLAIN = as_csv(HEADER, ROWS)
OWN = {unit: [row[1:] for row in ROWS if row[0] == unit] for unit in LIVES}


def part(rows, *columns):
    return as_csv([HEADER[at] for at in columns], [[row[at] for at in columns] for row in rows])


def of(unit):
    return [row for row in ROWS if row[0] == unit]


def merged_cells():
    book, file = openpyxl.load_workbook(io.BytesIO(as_workbook({"all": [HEADER, *ROWS]}))), io.BytesIO()
    first = 2
    for life in LIVES.values():
        book.active.merge_cells(f"A{first}:A{first + life - 1}")
        first += life
    book.save(file)
    return file.getvalue()


def missing_style():
    archive = zipfile.ZipFile(io.BytesIO(as_workbook({"all": [HEADER, *ROWS]})))
    return as_zip({name: archive.read(name).replace(b'r="B2"', b'r="B2" s="9"') for name in archive.namelist()})


def two_header_rows():
    cells = {(unit, cycle): values for unit, cycle, *values in ROWS}
    rows = [[cycle, *(own for unit in LIVES for own in cells.get((unit, cycle), [None] * 2))] for cycle in range(1, 50)]
    return as_csv(["", *(own for unit in LIVES for own in (unit, ""))], [["cycle", *["margin", "vib"] * 6], *rows])


SAME = {
    "a file for each unit": {f"{unit}.csv": as_csv(HEADER[1:], rows) for unit, rows in OWN.items()}
    | {"README.txt": "1 2"},
    "a folder for each unit": {f"{unit}/{HEADER[at]}.csv": part(of(unit), 1, at) for unit in LIVES for at in (2, 3)},
    "a file for each unit and channel": {
        f"{unit}_{HEADER[at]}.csv": part(of(unit), 1, at) for unit in LIVES for at in (2, 3)
    },
    "each unit's record in parts": {
        f"{unit}/{year}.csv": as_csv(HEADER[1:], own)
        for unit, rows in OWN.items()
        for year, own in ((2024, rows[:9]), (2025, rows[9:]))
    },
    "a sheet for each unit": as_workbook(
        {"About": [["Margins"]]} | {unit: [HEADER[1:], *rows] for unit, rows in OWN.items()}
    ),
    "an archive": as_zip({"hist.csv": PLAIN, "__MACOSX/._hist.csv": b"\0\1", "plot.png": b"\0"}),
    "partitions": {f"unit={unit}/0.parquet": as_parquet(HEADER[1:], rows) for unit, rows in OWN.items()}
    | {"_SUCCESS": ""},
    "channels apart": {"a.csv": part(ROWS, 0, 1, 2), "b.csv": part(ROWS[::-1], 1, 3, 0).replace("cycle", "CSN")},
    "two decimal marks": {
        "a.csv": as_csv(HEADER, ROWS[:99]),
        "b.csv": as_csv(HEADER, ROWS[99:], ";").replace(".", ","),
    },
    "names as bytes": as_parquet(HEADER, [[unit.encode(), *rest] for unit, *rest in ROWS]),
    "a far date": as_parquet([*HEADER, "valid_to"], [[*row, datetime.max] for row in ROWS]),
    "merged cells": merged_cells(),
    "a missing style": missing_style(),
    "two rows of headings": two_header_rows(),
    "measures in cells": as_csv(
        HEADER, [[unit, cycle, f"{margin} °C", f"{vib}mm/s"] for unit, cycle, margin, vib in ROWS]
    ),
    "a note of three lines": as_csv(
        [*HEADER, "note"], [[*row, "blades 1, 2, 3 worn\nvanes 4, 5 ok\nrecheck" * (row[1] == 21)] for row in ROWS]
    ),
    "a note on every row": as_csv([*HEADER, "note"], [[*row, "seen\nby the night\nshift"] for row in ROWS]),
    "a row number": as_csv(["pump", *HEADER[1:], "id"], [[*row, at] for at, row in enumerate(ROWS)]),
    "a zero-width space": PLAIN.replace("E1,2", "E\u200b1,2"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_it_reads_as_the_plain_table(tmp_path, content):
    table = history(tmp_path, content)
    assert (table.names, as_rows(table)) == (["margin", "vib"], ROWS)


def test_blocks_keep_their_rows_and_lines(tmp_path, monkeypatch):
    monkeypatch.setattr("streams.files.text.BLOCK_BYTES", 997)
    rows = fleet_rows({"E1": 900, "E2": 700})
    text = as_csv([*HEADER, "note"], [[*row, "a\nb, c" * (row[1] % 97 == 0)] for row in rows]).replace(
        "E2,9,", "\nE2,9,"
    )
    assert as_rows(history(tmp_path, text + "Total,1,2,3,\n")) == rows
    line = text[: text.index("E2,650,")].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: '6S0' is not a number"):
        history(tmp_path, text.replace("E2,650,", "E2,6S0,").replace("\n", "\r\n"))


@pytest.mark.parametrize("index", [["unit", "cycle"], "unit", "cycle"])
def test_a_frames_index_is_read(index):
    assert as_rows(read_history(pd.DataFrame(ROWS, columns=HEADER).set_index(index), parse_config({}))) == ROWS


def test_a_frame_with_dates_for_an_index_and_a_column_for_each_unit():
    frame = pd.DataFrame(
        {unit: pd.Series([row[1] for row in rows], [day(row[0]) for row in rows]) for unit, rows in OWN.items()}
    )
    assert as_rows(read_history(frame, parse_config({}))) == [
        [unit, cycle - 1, margin] for unit, cycle, margin, _ in ROWS
    ]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        (["Date", "Time"], lambda moment: [f"{moment:%m/%d/%Y}", f"{moment:%I:%M %p}"]),
        (["date", "hour"], lambda moment: [f"{moment:%Y%m%d}", moment.hour]),
        (["year", "month", "day", "hour"], lambda moment: [moment.year, moment.month, moment.day, moment.hour]),
        (["timestamp"], lambda moment: [f"{moment:%a, %d %b %Y %H:%M:%S} GMT"]),
        (
            ["timestamp"],
            lambda moment: [f"{moment - timedelta(hours=5 - moment.day % 2):%F %T} E{'SD'[moment.day % 2]}T"],
        ),
        (["timestamp"], lambda moment: [f"{moment:%F %T} Asia/Tokyo"]),
        (["date"], lambda moment: [moment.timestamp() / 86400 + 25569]),
        (["age (days)"], lambda moment: [(moment - day(1)) / timedelta(1)]),
    ],
)
def test_every_way_to_write_a_moment_gives_the_same_ages(tmp_path, headings, cells):
    rows = [[unit, *cells(day(1) + timedelta(hours=9 * (cycle - 1))), margin] for unit, cycle, margin, _ in ROWS]
    table = history(tmp_path, as_csv(["unit", *headings, "margin"], rows))
    assert as_rows(table) == [[unit, (cycle - 1) * 9 / 24, margin] for unit, cycle, margin, _ in ROWS]


@pytest.mark.parametrize("cell", ["27:30", "27:30:00", "1 day, 3:30:00", "PT27H30M", "27h 30m", "27.5 h"])
def test_durations_are_hours(tmp_path, cell):
    table = history(tmp_path, as_csv(["unit", "runtime", "x"], [["a", "0:30", 1], ["a", "2:15", 2], ["a", cell, 1]]))
    assert (table.logs[0].cycles.tolist(), table.conventions.clock.measure) == ([0.5, 2.25, 27.5], "hours")


@pytest.mark.parametrize("cell", ["Bad", "I/O Timeout", "12S4", "70 °F"])
def test_one_bad_cell_costs_only_its_own_channel(tmp_path, cell):
    rows = [
        [unit, cycle, cell if at == 7 else f"{margin} °C", vib] for at, (unit, cycle, margin, vib) in enumerate(ROWS)
    ]
    table = history(tmp_path, as_csv(HEADER, rows))
    assert as_rows(table) == [*ROWS[:7], ["E1", 8, None, ROWS[7][3]], *ROWS[8:]]
    assert re.search(f"1 of the cells of 'margin' as missing.*line 9: '{cell}'", table.notes[0])


def test_a_historians_bad_quality_is_missing(tmp_path):
    rows = [
        [f"Plant.{unit}.{name}", cycle, value, "Bad" if cycle == 3 else "Good", "°C"]
        for unit, cycle, *values in ROWS
        for name, value in zip(HEADER[2:], values, strict=True)
    ]
    table = history(tmp_path, as_csv(["TagName", "cycle", "Value", "Quality", "Unit"], rows))
    assert as_rows(table) == [[f"Plant.{unit}", at, *([None] * 2 if at == 3 else own)] for unit, at, *own in ROWS]


EQUAL = fleet_rows(dict.fromkeys(LIVES, 20))
TWO_WAYS = {
    "units or channels": (
        as_csv(["cycle", *LIVES], [[cycle, *(row[2] for row in EQUAL if row[1] == cycle)] for cycle in range(1, 21)]),
        {"layout": "wide"},
        6,
        {"layout": "long"},
        1,
    ),
    "tags": (
        as_csv(
            ["tag", "cycle", "value"],
            [[name, row[1], row[at]] for row in of("E1") for at, name in ((2, "a"), (3, "b"))],
        ),
        {"unit": "tag"},
        2,
        {"tag": "tag"},
        1,
    ),
    "parts or units": (
        {"a.csv": as_csv(HEADER[1:], OWN["E1"][:20]), "b.csv": as_csv(HEADER[1:], OWN["E1"][20:])},
        {"layout": "files"},
        2,
        {"layout": "long"},
        1,
    ),
    "moments that never repeat": (
        as_csv(
            ["Anlage", "timestamp", "margin"], [[row[0], day(at).isoformat(), row[2]] for at, row in enumerate(ROWS)]
        ),
        {"unit": "Anlage"},
        6,
        {"layout": "long"},
        1,
    ),
    "one name in two files": (
        {"a.csv": PLAIN, "b.csv": as_csv(HEADER, EQUAL)},
        {"layout": "files"},
        12,
        {"corrections": True},
        6,
    ),
}


@pytest.mark.parametrize(("content", "one", "units", "other", "other_units"), TWO_WAYS.values(), ids=TWO_WAYS)
def test_what_can_be_read_two_ways_names_the_settings(tmp_path, content, one, units, other, other_units):
    with pytest.raises(InputError) as refusal:
        history(tmp_path, content)
    assert all(f"columns.{key}" in str(refusal.value) for key in one | other)
    assert [len(history(tmp_path, content, columns=own).logs) for own in (one, other)] == [units, other_units]


@pytest.mark.parametrize(
    "header", [["cycle", "sensor_1", "sensor_2"], ["cycle", "temp1", "temp2"], ["cycle", "left", "right"]]
)
def test_one_units_like_channels_stay_channels(tmp_path, header):
    table = history(tmp_path, as_csv(header, [[cycle, margin, margin + vib] for cycle, margin, vib in OWN["E1"]]))
    assert (len(table.logs), table.names) == (1, header[1:])


def test_names_that_may_be_one_unit_get_a_warning(tmp_path):
    assert "'E1' and 'e-01'" in history(tmp_path, PLAIN.replace("E2,", "e-01,")).notes[0]


def test_a_log_and_a_register_open_with_no_channel(tmp_path):
    log = "datetime,machineID,failure\n2015-01-05 06:00,1,comp4\n2015-01-05 06:00,1,comp1\n1970-01-02,2,comp1\n"
    table = open_table(saved(tmp_path, {"log.csv": log}), Expected(), [])
    assert (table.units.tolist(), table.texts["failure"].tolist()) == (["1", "1", "2"], ["comp4", "comp1", "comp1"])
    assert (table.clock.kind, table.dates[2], table.numbers) == ("dates", 1, {})
    table = open_table(saved(tmp_path, {"units.csv": "name,model\nAda,big\nBob,big\n"}), Expected(clocked=False), [])
    assert (table.units.names, table.texts["model"].tolist(), table.clock) == (["Ada", "Bob"], ["big", "big"], None)


def test_a_name_that_is_spoilt_on_one_row_gets_a_warning(tmp_path):
    assert "may be others misspelt: '<b>E1</b>'" in history(tmp_path, PLAIN.replace("E1,", "<b>E1</b>,", 1)).notes[0]


@pytest.mark.parametrize(
    ("name", "settings"), [("K-10{}", {}), ("Engine {}", {}), ("10{}", {}), ("S{}", {"layout": "wide"})]
)
def test_a_column_for_each_unit_keeps_its_name(tmp_path, name, settings):
    margins = {(unit, cycle): margin for unit, cycle, margin, _ in ROWS}
    units = [name.format(unit[1]) for unit in LIVES]
    content = as_csv(["cycle", *units], [[at, *(margins.get((unit, at)) for unit in LIVES)] for at in range(1, 50)])
    if settings:
        with pytest.raises(InputError, match=r"columns\.layout"):
            history(tmp_path, content)
    assert as_rows(history(tmp_path, content, columns=settings)) == [
        [name.format(row[0][1]), *row[1:3]] for row in ROWS
    ]
