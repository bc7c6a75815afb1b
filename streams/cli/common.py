"""What the commands share. Commands import the rest of the product when they run, so `--help` is quick."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

# Users' names pass through these, so nothing in them may be read as markup.
stdout = Console(markup=False, highlight=False, emoji=False)
stderr = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)

FleetFolders = Annotated[
    list[Path], typer.Option("--fleet", metavar="DIR", help="A folder written by `fit`. Repeat it for more fleets.")
]
Readings = Annotated[
    list[Path], typer.Argument(help="Tables, folders, archives or JSON Lines of messages; - is standard input.")
]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="Settings shaped like fleet.toml; all are optional.")
]
Failures = Annotated[
    list[Path] | None,
    typer.Option("--failures", metavar="FILE", help="A log of failures: unit, cycle or date, and perhaps component."),
]
Maintenance = Annotated[
    list[Path] | None,
    typer.Option("--maintenance", metavar="FILE", help="A log of washes, and of overhauls of what had not failed."),
]
Units = Annotated[
    list[Path] | None,
    typer.Option("--units", metavar="FILE", help="A row for each unit: its attributes, and its entry into service."),
]
ModelName = Annotated[
    str | None, typer.Option("--model", help="auto, a model's name, or several with commas to fuse them.")
]
Horizon = Annotated[float | None, typer.Option("--horizon", help="Every figure describes min(RUL, horizon).")]
Frozen = Annotated[bool, typer.Option("--frozen", help="Keep the prior fixed: learn nothing from live units.")]


def printable(text: str) -> str:
    """Users' text with control characters spelled out, so that it can't drive the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def say(sentence: str) -> None:
    """A line for the person at the terminal, apart from the results on standard output."""
    stderr.print(printable(sentence))


def say_new(notes: list[str], said: set[str]) -> None:
    """The notes that have not been said yet, so that a warning need not wait for the end of a long run."""
    for sentence in notes:
        if sentence not in said:
            say(sentence)
            said.add(sentence)


@contextmanager
def progress(description: str) -> Iterator[Callable[..., None]]:
    """A bar on standard error, if that is a terminal. Yields `update(description=, completed=, total=)`."""
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=stderr,
        transient=True,
        redirect_stdout=False,
        disable=not stderr.is_terminal,
    ) as bar:
        task, process = bar.add_task(description, total=None), os.getpid()

        def update(description: str | None = None, completed: int | None = None, total: int | None = None) -> None:
            if os.getpid() == process:  # In a fork, the bar's lock may be held for good.
                bar.update(task, description=description, completed=completed, total=total)

        yield update


def print_table(rows: list[list[str]]) -> None:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(rows[0]):
        table.add_column(printable(heading), justify="right" if place else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*map(printable, row))
    stdout.print(table)
