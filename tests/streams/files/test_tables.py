"""Every way of saving a table gives the clean file's result, or a message that names the cause."""

import gzip
import io
import json
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prognostics.errors import InputError
from prognostics.history import Visit
from streams.core.config import parse_config
from streams.files.histories import read_history
from streams.files.readings import read_messages
from streams.records.numbers import as_number
from tests.streams.fleets import fitted, run

HEADER = ["unit", "cycle", "tgt_margin"]
ROWS = [[unit, cycle, 1260.25 - 1.5 * cycle] for unit in ("007", "Müller 2", "NA") for cycle in range(0, 40, 4)]
ROWS[3][2] = None


def text(rows=ROWS, header=HEADER, separator=",", blank="", number=str, newline="\n"):
    lines = [header] + [[unit, str(cycle), blank if value is None else number(value)] for unit, cycle, value in rows]
    return "".join(separator.join(cells) + newline for cells in lines)


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def excel():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in [["Margins"], [], HEADER, *ROWS]:
        sheet.append(row)
    for (cell,) in sheet["A4:A13"]:
        cell.value, cell.number_format = 7, "000"
    book.save(file)
    return file.getvalue()


def dated(pattern):
    rows = [[unit, (date(2025, 1, 2) + timedelta(cycle)).strftime(pattern), value] for unit, cycle, value in ROWS]
    return text(rows, ["unit", "Date", "tgt_margin"], ";")


def json_lines(nested):
    records = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
    for record in records if nested else []:
        record["values"] = {"tgt_margin": record.pop("tgt_margin")}
    return "".join(json.dumps(record) + "\n" for record in records)


SAVED = {
    "tabs": text(separator="\t"),
    "pipes with padding": text(separator=" | "),
    "decimal commas": text(separator=";", number=german),
    "quoted thousands": text(number=lambda value: f'"{value:,}"'),
    "windows": text(newline="\r\n").encode("utf-8-sig"),
    "old mac": text(newline="\r"),
    "utf-16": text(separator="\t").encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-be"),
    "windows-1252": text().encode("cp1252"),
    "titles": "sep=,\nEngine margins\nDate,2025-01-01\n\n" + text(),
    "blank rows": text(newline="\n,,\n\n"),
    "units of measure and a total": text().replace("\n", "\n,flights,K\n", 1) + "Total,540,36000\n",
    "two files joined": text(ROWS[:15]) + text(ROWS[15:]),
    "capitals": text(header=["ESN", "Cycles Since New", "TGT Margin"]),
    "NA": text(blank="#N/A"),
    "newest first": text(ROWS[::-1]),
    "gzip": gzip.compress(text().encode()),
    "excel": excel(),
    "parquet": pd.DataFrame(ROWS, columns=HEADER).to_parquet(),
    "data frame with its index": pd.DataFrame(ROWS, columns=HEADER).to_csv(),
    "flat JSON Lines": json_lines(nested=False),
    "JSON with NaN, laid out": json.dumps(pd.DataFrame(ROWS, columns=HEADER).to_dict("records"), indent=2),
    **{f"dates {pattern}": dated(pattern) for pattern in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%Y%m%d"]},
}


def saved(folder, content):
    path = folder / "table.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def history(folder, content, **settings):
    return read_history(saved(folder, content), parse_config(settings))


def as_rows(table):
    return [
        [log.unit, cycle, None if np.isnan(value) else value]
        for log in table.logs
        for cycle, (value,) in zip(log.cycles, log.values, strict=True)
    ]


@pytest.mark.parametrize("content", [*SAVED.values(), json_lines(nested=True)], ids=[*SAVED, "messages"])
def test_as_a_history(tmp_path, content):
    assert as_rows(history(tmp_path, content)) == ROWS


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_as_readings(tmp_path, content):
    messages = [json.loads(payload) for payload, _ in read_messages(saved(tmp_path, content), fitted())]
    rows = [[message["unit"], message["cycle"], message["values"].get("tgt_margin")] for message in messages]
    assert sorted(rows, key=lambda row: row[0]) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("unit,cycle,margin\n", "no rows"),
        ("1,1,5.0\n1,2,4.0\n", "has no header"),
        (text().replace("007,4,", ",4,"), "line 3: the unit needs a name"),
        (text().replace("007,4,", "007,,"), "line 3: cycle must be a number"),
        (text().replace("007,4,", '"007,4,'), "line 3: a quotation mark is never closed"),
        (text().replace("1254.25", "1254,25"), "line 3: there are 4 cells under 3 headings"),
        (text(header=["unit", "cycle", "Cycle"]), "two columns are called 'cycle'"),
        ("unit;cycle;x\na;1;1,234\na;2;1,567\n", "columns.decimal"),
        ("unit,date,x\na,01/02/2025,1\na,01/03/2025,2\n", "columns.day_first"),
        (text().replace("Müller", "Мотор").encode("cp1251"), "line 12: the text is not in the encoding UTF-8"),
        (text().encode().replace(b"ller", b"\xe9", 1), "line 12: the text is not in the encoding UTF-8"),
        (text(ROWS + [[unit, cycle, 0.5] for unit, cycle, _ in ROWS]), "repeat a cycle with other values"),
        (gzip.compress(text().encode())[:-20], "cut short"),
        (excel()[:-50], "damaged"),
        (b"PAR1 and no more", "damaged Parquet"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        history(tmp_path, content)


def test_settings_settle_what_is_ambiguous(tmp_path):
    content = "unit;date;x\nМотор;01/02/2025;1,234\nМотор;01/03/2025;1,567\n".encode("cp1251")
    table = history(tmp_path, content, columns={"decimal": ",", "day_first": True, "encoding": "cp1251"})
    assert as_rows(table) == [["Мотор", 0, 1.234], ["Мотор", 28, 1.567]]


def test_unit_and_cycle_are_found_by_content_under_unknown_names(tmp_path):
    table = history(tmp_path, text(header=["Triebwerk", "Flüge", "Marge"]))
    assert (table.columns.unit, table.columns.cycle, as_rows(table)) == ("Triebwerk", "Flüge", ROWS)


def test_maintenance_censoring_and_groups_are_no_channels(tmp_path):
    content = "unit,cycle,x,maintenance,censored,operator\na,1,5,,no,north\na,2,6,Wash,YES,north\nb,1,5,,0,south\n"
    table = history(tmp_path, content, channels={"group": "operator"})
    assert table.names == ["x"]
    logs = [(log.maintenance, log.censored, log.group) for log in table.logs]
    assert logs == [((Visit(2, "wash"),), True, "north"), ((), False, "south")]


def test_cmapss_text_needs_no_header(tmp_path):
    table = history(tmp_path, "".join(f"1 {cycle} " + "0.5 " * 24 + " \n" for cycle in (1, 2)))
    assert (table.names[0], table.names[-1], table.logs[0].cycles.tolist()) == ("setting_1", "sensor_21", [1, 2])


def test_an_unreadable_row_of_readings_becomes_a_dead_letter(tmp_path):
    path = saved(tmp_path, "unit,cycle,tgt_margin\na,1,60.5\na,2O,60\na,3,60\n")
    first, letter, last = run(fitted(), [payload for payload, _ in read_messages(path, fitted())])
    assert (first["cycle"], last["cycle"]) == (1, 3)
    assert "'2O' is not a number" in letter["detail"]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_reads_back_under_either_decimal_mark(value):
    assert as_number(f"{value:,}", ".") == as_number(german(value), ",") == value


@given(
    units=st.lists(st.from_regex(r'[0-9A-Z][0-9A-Z ,;|"é]{0,5}[0-9]', fullmatch=True), min_size=1, unique=True),
    values=st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=6),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_whatever_pandas_writes_reads_back(tmp_path_factory, units, values, separator, encoding):
    rows = [[unit, cycle, value] for unit in units for cycle, value in enumerate(values)]
    content = pd.DataFrame(rows, columns=HEADER).to_csv(index=False, sep=separator).encode(encoding)
    assert sorted(as_rows(history(tmp_path_factory.mktemp("table"), content))) == sorted(rows)


@given(content=st.sampled_from(list(SAVED.values())), at=st.integers(0, 300), damage=st.binary(min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, content, at, damage):
    content = content if isinstance(content, bytes) else content.encode()
    try:
        table = history(tmp_path_factory.mktemp("table"), content[:at] + damage + content[at + 1 :])
    except InputError:
        return
    assert all((np.diff(log.cycles) > 0).all() for log in table.logs)


@pytest.mark.parametrize("first", ["Total", "average", "# checked", " Sum", "Grand total"])
def test_a_remark_far_down_a_plain_table_is_skipped(tmp_path, first):
    rows = [f"E{row // 100},{row % 100},{row}.5" for row in range(900)]
    (tmp_path / "long.csv").write_text("\n".join(["unit,cycle,egt", *rows[:800], f"{first},1,2.5", *rows[800:]]))
    table = read_history(tmp_path / "long.csv", parse_config({}))
    assert len(table.logs) == 9
    assert "on line 802 of" in " ".join(table.notes)
