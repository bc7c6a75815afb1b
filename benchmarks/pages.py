"""The tables of docs/ that benchmarks fill in. Each follows a comment that names it."""

import re
import sys
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

_DOCS = Path(__file__).parents[1] / "docs"


def asked_for(known: Collection[str]) -> list[str]:
    """The names on the command line, or else all that are known."""
    if unknown := [name for name in sys.argv[1:] if name not in known]:
        sys.exit(f"There is no {unknown[0]!r}. Choose from: {', '.join(known)}.")
    return sys.argv[1:] or list(known)


def _body(page: str, table: str) -> re.Match[str]:
    text = (_DOCS / page).read_text("utf-8")
    found = re.search(rf"<!-- {table} -->\n+(?:\|.*\n){{2}}((?:\|.*\n)*)", text)
    if found is None:
        raise SystemExit(f"docs/{page} has no table under <!-- {table} -->.")
    return found


def replace_rows(page: str, table: str, rows: Iterable[Iterable[object]]) -> None:
    found = _body(page, table)
    lines = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    (_DOCS / page).write_text(found.string[: found.start(1)] + lines + found.string[found.end(1) :], "utf-8")


def update_rows(page: str, table: str, rows: list[list[str]], order: Callable[[str], int | str] = str) -> None:
    """Replace only the rows that begin as one of these does. The table is sorted by the `order` of its first cells."""
    old = [[cell.strip() for cell in line.split("|")[1:-1]] for line in _body(page, table)[1].splitlines()]
    others = [row for row in old if row[0] not in {own[0] for own in rows}]
    replace_rows(page, table, sorted(others + rows, key=lambda row: order(row[0])))
