"""One small fleet, and the many ways in which an operator might export it."""

import csv
import gzip
import io
import json
import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet

from streams.core.config import parse_config
from streams.files.histories import read_history

LIVES = {"E1": 43, "E2": 45, "E3": 33, "E4": 37, "E5": 29, "E6": 49}
HEADER = ["unit", "cycle", "margin", "vib"]
START = datetime(2025, 1, 2, 6, tzinfo=UTC)


def fleet_rows(lives=LIVES, seed=0):
    """Margins that fall from 60 to 0 over each life, and a vibration that stays flat."""
    random = np.random.default_rng(seed)
    return [
        [unit, cycle, round(60 - 60 * cycle / life + random.normal(0, 0.7), 2), round(random.normal(1, 0.05), 2)]
        for unit, life in lives.items()
        for cycle in range(1, life + 1)
    ]


ROWS = fleet_rows()


def day(cycle):
    return START + timedelta(cycle - 1)


def as_csv(header, rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def as_workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def as_parquet(header, rows):
    def column(cells):
        mixed = len({isinstance(cell, str) for cell in cells if cell is not None}) > 1
        return [cell if cell is None or not mixed else str(cell) for cell in cells]

    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(list(map(column, zip(*rows, strict=True))), names=header), file)
    return file.getvalue()


def as_zip(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def saved(folder, files):
    """The path of the one file, or the folder of several."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / next(iter(files)) if len(files) == 1 else folder


def history(folder, content, **settings):
    """Of one file's content, or of several files' by name."""
    files = content if isinstance(content, dict) else {"table.dat": content}
    return read_history(saved(folder, files), parse_config(settings))


def as_rows(table):
    return [
        [log.unit, cycle, *(None if np.isnan(value) else value for value in values)]
        for log in table.logs
        for cycle, values in zip(log.cycles.tolist(), log.values.tolist(), strict=True)
    ]


# The headings, the cells of a cycle, and the age that they stand for.
CLOCKS = {
    "cycles": (["cycle"], lambda cycle: [cycle], lambda cycle: cycle),
    "another name": (["Cycles Since New"], lambda cycle: [cycle], lambda cycle: cycle),
    "unknown name": (["Zyklus"], lambda cycle: [10 * cycle], lambda cycle: 10 * cycle),
    "h:mm": (["TSN"], lambda cycle: [f"{3 * cycle // 2}:{cycle % 2 * 30:02}"], lambda cycle: 1.5 * cycle),
    **{
        name: (headings, cells, lambda cycle: cycle - 1)
        for name, (headings, cells) in {
            "ISO": (["timestamp"], lambda cycle: [day(cycle).isoformat()]),
            "zone": (["Date"], lambda cycle: [f"{day(cycle):%Y-%m-%d %H:%M} EST"]),
            "day first": (["date"], lambda cycle: [f"{day(cycle):%d/%m/%Y}"]),
            "apart": (["Date", "Time"], lambda cycle: [f"{day(cycle):%d.%m.%Y}", f"{day(cycle):%H:%M:%S}"]),
            "epoch": (["time"], lambda cycle: [int(day(cycle).timestamp())]),
            "milliseconds": (["ts"], lambda cycle: [1000 * int(day(cycle).timestamp())]),
        }.items()
    },
}
LAYOUTS = ["long", "by time", "filled down", "wide", "wide sheets", "narrow", "tags", "stacked", "files", "channels"]
FORMATS = ["csv", "german", "tabs", "gzip", "zip", "xlsx", "parquet", "jsonl"]
CELLS = ["plain", "measure in cells", "measure in header", "bad"]


@dataclass
class Export:
    """`rows` are what it should be read as, and `answers` the settings that would settle any question."""

    style: tuple
    files: dict
    rows: list
    answers: dict


def random_export(random):
    style = clock, layout, form, cells = tuple(random.choice(list(own)) for own in (CLOCKS, LAYOUTS, FORMATS, CELLS))
    # Short lives leave the order of day and month open, and equal ones leave open what a wide table's columns are.
    lives = random.choice([LIVES, LIVES, {"E1": 9, "E2": 7, "E3": 10}, dict.fromkeys(LIVES, 20)])
    rows = fleet_rows(lives, random.randrange(1000))
    headings, moment, age = CLOCKS[clock]
    clean = [[unit, age(cycle), *values] for unit, cycle, *values in rows]
    for row in rows:
        row[2:] = [str(value).replace(".", ",") for value in row[2:]] if form == "german" else row[2:]
        row[2] = f"{row[2]} °C" if cells == "measure in cells" else row[2]
    if cells == "bad":
        rows[4][2], clean[4][2] = random.choice(["Bad", "I/O Timeout", "#N/A", "12S4"]), None
    channels = ["margin (°C)" if cells == "measure in header" else "margin", "vib"]
    tables = _laid_out(layout, rows, headings, moment, channels)
    if layout == "stacked":
        clean = [[unit.removeprefix("E"), *rest] for unit, *rest in clean]
    answers = {"day_first": True, "layout": "wide" if layout.startswith("wide") else "files", "tag": "parameter"}
    return Export(style, _in_format(form, tables), clean, answers)


def _laid_out(layout, rows, clock, moment, channels):
    """Tables by name, each a header and its rows."""
    units, cycles = (list(dict.fromkeys(row[at] for row in rows)) for at in (0, 1))
    cell = {
        (unit, cycle, name): own for unit, cycle, *values in rows for name, own in zip(channels, values, strict=True)
    }

    def wide(pairs):
        return [[*moment(cycle), *(cell.get((unit, cycle, name)) for unit, name in pairs)] for cycle in sorted(cycles)]

    pairs = [(unit, name) for unit in units for name in channels]
    long = [[unit, *moment(cycle), *values] for unit, cycle, *values in rows]
    return {
        "long": lambda: {"all": [["unit", *clock, *channels], *long]},
        "by time": lambda: {
            "all": [
                ["Anlage", *clock, *channels],
                *(own for _, own in sorted(zip((row[1] for row in rows), long, strict=True), key=lambda pair: pair[0])),
            ]
        },
        "filled down": lambda: {
            "all": [
                ["ESN", *clock, *channels],
                *([own[0] if row[1] == 1 else None, *own[1:]] for row, own in zip(rows, long, strict=True)),
            ]
        },
        "wide": lambda: {"all": [[*clock, *map(".".join, pairs)], *wide(pairs)]},
        "wide sheets": lambda: {name: [[*clock, *units], *wide([(unit, name) for unit in units])] for name in channels},
        "narrow": lambda: {
            "all": [
                ["asset", *clock, "parameter", "value"],
                *([unit, *moment(at), name, own] for (unit, at, name), own in cell.items()),
            ]
        },
        "tags": lambda: {
            "all": [
                ["Tag", *clock, "Value"],
                *([f"{unit}_{name}", *moment(at), own] for (unit, at, name), own in cell.items()),
            ]
        },
        "stacked": lambda: {"all": [[*clock, *channels], *(row[1:] for row in long)]},
        "files": lambda: {unit: [[*clock, *channels], *(row[1:] for row in long if row[0] == unit)] for unit in units},
        "channels": lambda: {
            name: [["unit", *clock, name], *([*row[:-2], row[at - 2]] for row in long)]
            for at, name in enumerate(channels)
        },
    }[layout]()


def _in_format(form, tables):
    if form == "xlsx":
        return {"book.xlsx": as_workbook(tables)}
    if form == "zip":
        return {"all.zip": as_zip({f"export/{name}.csv": as_csv(own[0], own[1:]) for name, own in tables.items()})}
    ending, write = {
        "csv": ("csv", as_csv),
        "german": ("csv", lambda header, rows: as_csv(header, rows, ";")),
        "tabs": ("txt", lambda header, rows: as_csv(header, rows, "\t").encode("utf-16")),
        "gzip": ("csv.gz", lambda header, rows: gzip.compress(as_csv(header, rows).encode())),
        "parquet": ("parquet", as_parquet),
        "jsonl": (
            "jsonl",
            lambda header, rows: "".join(json.dumps(dict(zip(header, row, strict=True))) + "\n" for row in rows),
        ),
    }[form]
    return {f"{name}.{ending}": write(own[0], own[1:]) for name, own in tables.items()}
