"""Inputs past each stated limit, by the words of their refusal."""

import io
import json
import zipfile
import zlib

import pyarrow as pa
import pyarrow.parquet

from tests.streams.files.exports import HEADER, ROWS, as_csv, as_workbook, as_zip

MIB = 1 << 20


def gzipped(block, times):
    """One member, made by repeating a block that stands alone. Its checksum is never reached."""
    packer = zlib.compressobj(9, wbits=31)
    head = packer.compress(b"unit,cycle,x\n") + packer.flush(zlib.Z_FULL_FLUSH)
    return head + (packer.compress(block) + packer.flush(zlib.Z_FULL_FLUSH)) * times


def workbook(rows):
    archive = zipfile.ZipFile(io.BytesIO(as_workbook({"all": [HEADER, *ROWS[:3]]})))
    return as_zip(
        {name: archive.read(name).replace(b"</sheetData>", rows + b"</sheetData>") for name in archive.namelist()}
    )


def parquet(columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), file, compression="zstd", store_schema=False)
    return file.getvalue()


def columns(count):
    return as_csv(["unit", "cycle", *(f"s{at}" for at in range(count))], [["a", at, *[at] * count] for at in range(3)])


def nested(content, depth):
    return nested(as_zip({"inner.zip": content}), depth - 1) if depth else content


def oversized(scale):
    """Makers of files by name. A `scale` of 1 just passes the limits, and one of 40 makes gigabytes."""
    return {
        "line.csv": ("longer than the limit of 4 MiB", lambda: b"unit,cycle,x\n" + b"1," * (5 * MIB * scale // 2)),
        "line.json": ("limit of 128 MiB", lambda: b'[{"a":"' + b"x" * (128 + 2 * scale) * MIB),
        "bomb.csv.gz": ("unpacks to more than", lambda: gzipped(b"a,1,1\n" * (MIB // 6), 60 * scale)),
        "bomb.zip": ("unpacks to more than", lambda: as_zip({"a.csv": b"\n" * (50 + 5 * scale) * MIB})),
        "bomb.xlsx": ("unpacks to more than", lambda: workbook(b"<row><c><v>1</v></c></row>" * (2 + scale // 4) * MIB)),
        "far columns.xlsx": ("unpacks to more than", lambda: workbook(b'<row><c r="XFD9"/></row>' * 1000 * scale)),
        "far row.xlsx": ("more rows than the limit", lambda: workbook(b'<row r="999999999"><c><v>1</v></c></row>')),
        "long text.parquet": (
            "unpacks to more than",
            lambda: parquet({"unit": pa.DictionaryArray.from_arrays([0] * 100 * scale, ["x" * (MIB // 2)])}),
        ),
        "columns.csv": ("20,002 columns, and the limit is 10,000", lambda: columns(20_000)),
        "channels.csv": ("1,100 channels, and the limit is 1,000", lambda: columns(1100)),
        "short rows.csv": ("limit of one in 100", lambda: columns(5000) + "a,1\n" * 3000 * scale),
        "keys.jsonl": ("the limit is 10,000", lambda: json.dumps({f"s{at}": 1 for at in range(20_000)})),
        "deep.jsonl": ("limit of 50 levels", lambda: '{"a":' * 60 * scale**2 + "1" + "}" * 60 * scale**2),
        "deep.zip": ("more archives than the limit", lambda: nested(as_zip({"a.csv": as_csv(HEADER, ROWS)}), 3)),
        "deep.toml": ("limit of 50 levels", lambda: "name = " + "[" * 5000 * scale),
        "dotted.toml": ("limit of 50 levels", lambda: "a." * 5000 * scale + "a = 1"),
    }
