"""The entry point: the commands, and how their errors become exit codes."""

import atexit
import gc
import io
import logging
import os
import sys

import typer

from prognostics.errors import InputError
from streams.cli import (
    backtest,
    dashboard,
    doctor,
    fit,
    inspect,
    plan,
    publish,
    redrive,
    replay,
    simulate,
    topics,
    watch,
    worker,
)
from streams.cli.common import printable, stderr
from streams.cli.compile import compile_models
from streams.cli.demo.command import demo
from streams.metrics.logs import logs_as_json

_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000

app = typer.Typer(
    help="Remaining-useful-life forecasts and alerts from a fleet's telemetry.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo)
app.command()(inspect.inspect)
app.command()(fit.fit)
app.command()(replay.replay)
app.command()(backtest.backtest)
app.command()(plan.plan)
app.command()(simulate.simulate)
app.add_typer(topics.app, name="topics")
app.command()(publish.publish)
app.command()(worker.worker)
app.command()(watch.watch)
app.command()(dashboard.dashboard)
app.command()(doctor.doctor)
app.command()(redrive.redrive)
app.command("compile")(compile_models)


def main() -> None:
    """Exits with 0 when done, 1 on a failure while running, and 2 on bad input or usage."""
    # The matrices are small: BLAS threads would only fight our own for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Walking the loaded modules for garbage, as they load and again at the exit, is a third of a short command's time.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack a letter of a name, or of our own sentences.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="rulstream")
    except (InputError, OSError) as error:
        if logs_as_json():
            logging.getLogger(__name__).error("%s", error)
        else:
            stderr.print(f"Error: {printable(str(error))}")
        sys.exit(2 if isinstance(error, InputError) else 1)
