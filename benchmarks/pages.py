"""The tables of docs/ that benchmarks fill in. Each follows a comment that names it."""

import re
from collections.abc import Iterable
from pathlib import Path

_DOCS = Path(__file__).parents[1] / "docs"


def _body(page: str, table: str) -> re.Match[str]:
    text = (_DOCS / page).read_text("utf-8")
    found = re.search(rf"<!-- {table} -->\n+(?:\|.*\n){{2}}((?:\|.*\n)*)", text)
    if found is None:
        raise SystemExit(f"docs/{page} has no table under <!-- {table} -->.")
    return found


def rows_of(page: str, table: str) -> list[list[str]]:
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in _body(page, table)[1].splitlines()]


def replace_rows(page: str, table: str, rows: Iterable[Iterable[object]]) -> None:
    found = _body(page, table)
    lines = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    (_DOCS / page).write_text(found.string[: found.start(1)] + lines + found.string[found.end(1) :], "utf-8")
