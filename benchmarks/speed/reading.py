"""A history of a million rows and ten channels, read into logs, beside Arrow reading it into a table."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.speed.histories import parse_csv, write_csv
from benchmarks.speed.timing import Ratio, in_turns
from streams.core.config import FleetConfig
from streams.files.histories import read_history

_UNITS, _CYCLES, _CHANNELS = 4000, 250, 10


def measure() -> list[Ratio]:
    random = np.random.default_rng(0)
    units, cycles = np.divmod(np.arange(_UNITS * _CYCLES), _CYCLES)
    channels = {f"sensor_{at}": random.normal(500 - cycles / 10, 3).round(4) for at in range(_CHANNELS)}
    names = pa.array([f"ESN-{unit}" for unit in range(_UNITS)]).take(units)
    by_unit = pa.table({"unit": names, "cycle": cycles + 1, **channels})
    moments = (1_700_000_000 + 86_400 * cycles + units).astype("datetime64[s]")
    by_time = by_unit.set_column(1, "timestamp", pa.array(moments)).sort_by("timestamp")
    return [_ratio("unit by unit", by_unit), _ratio("dated, in order of time", by_time)]


def _ratio(order: str, table: pa.Table) -> Ratio:
    with tempfile.TemporaryDirectory() as folder:
        write_csv(table, path := Path(folder) / "history.csv")
        ours, arrow = in_turns([(lambda: read_history(path, FleetConfig()), 1), (lambda: parse_csv(path), 1)], rounds=7)
    return Ratio(f"A million rows of ten channels, {order}: ours / Arrow", ours, arrow, "s", at_most=2)
