"""Measures the named parts, or all of them, and rewrites their rows of docs/speed.md."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before NumPy loads: we and the peers get one core each.

from benchmarks.pages import replace_rows
from benchmarks.speed.timing import Ratio

_PARTS = ["flights", "fitting", "reading", "particles", "cores", "scale", "startup", "kafka"]
_PEERS = ["progpy", "surpyval"]


def _figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def _row(ratio: Ratio) -> list[str]:
    limits = [f"{sign} {limit:,g}" for sign, limit in (("≥", ratio.at_least), ("≤", ratio.at_most)) if limit]
    met = (ratio.at_least or 0) <= ratio.value <= (ratio.at_most or ratio.value)
    figures = f"{_figure(ratio.numerator)} / {_figure(ratio.denominator)} {ratio.unit}"
    return [ratio.name, figures, _figure(ratio.value), " and ".join(limits) + ("" if met else ", **missed**")]


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(_PARTS):
        sys.exit(f"There is no part {unknown.pop()!r}. The parts are: {', '.join(_PARTS)}.")
    missing = [peer for peer in _PEERS if not find_spec(peer)]
    if missing:
        print(f'Without {", ".join(missing)}, the page is left as it is. To add them: pip install -e ".[peers]"')
    for part in sys.argv[1:] or _PARTS:
        rows = [_row(ratio) for ratio in import_module(f"benchmarks.speed.{part}").measure()]
        print(*(" | ".join(row) for row in rows), sep="\n", flush=True)
        if not missing:
            replace_rows("speed.md", part, rows)


if __name__ == "__main__":
    main()
