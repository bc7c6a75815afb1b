"""A history of a million rows and ten channels, read into logs, beside Arrow reading it into a table."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.speed.histories import as_table, parse_csv, worn_units, write_csv
from benchmarks.speed.timing import Ratio, in_turns
from streams.core.config import FleetConfig
from streams.files.histories import read_history


def measure() -> list[Ratio]:
    logs = worn_units(4000, 10, life=250)
    by_unit = as_table(logs)
    seconds = np.concatenate([1_700_000_000 + 86_400 * log.cycles + unit for unit, log in enumerate(logs)])
    by_time = by_unit.set_column(1, "timestamp", pa.array(seconds.astype("datetime64[s]"))).sort_by("timestamp")
    return [_ratio("unit by unit", by_unit), _ratio("dated, in order of time", by_time)]


def _ratio(order: str, table: pa.Table) -> Ratio:
    with tempfile.TemporaryDirectory() as folder:
        write_csv(table, path := Path(folder) / "history.csv")
        ours, arrow = in_turns([(lambda: read_history(path, FleetConfig()), 1), (lambda: parse_csv(path), 1)], rounds=7)
    return Ratio(f"A million rows of ten channels, {order}: ours / Arrow", ours, arrow, "s", at_most=2)
