"""`rulstream simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from streams.cli.common import say


def simulate(
    scenario: Annotated[str | None, typer.Argument(help="Leave it out to list the scenarios.")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A CSV table, or messages if it ends in .jsonl.")] = Path(
        "-"
    ),
    units: Annotated[int, typer.Option(min=1, max=1_000_000)] = 40,
    seed: Annotated[int, typer.Option(min=0, help="Two seeds give a history and a live fleet of one kind.")] = 0,
    life: Annotated[float, typer.Option(help="The typical life, in cycles.")] = 300,
) -> None:
    """Write a seeded synthetic fleet, with its truth, its settings and any logs beside it."""
    from prognostics.simulation import scenarios
    from streams.files import simulations
    from streams.files.sources import STANDARD_INPUT

    if scenario is None:
        for name, description in scenarios.SCENARIOS.items():
            print(f"{name:16}{description}")
        return
    simulated = scenarios.simulate(scenario, units=units, seed=seed, life=life)
    logs = [] if out == STANDARD_INPUT or out.is_dir() else simulations.log_paths(simulated, out)
    simulations.check_simulated(out, logs)
    simulations.write_readings(simulated, out)
    if out.is_file():
        truth, settings = simulations.beside(out)
        if logs:
            simulations.write_logs(simulated, *logs)
        simulations.write_truth(simulated, truth)
        simulations.write_settings(simulated, settings, out)
        readings, others = sum(len(log.cycles) for log in simulated.logs), ", ".join(map(str, [*logs, truth]))
        say(f"Wrote {readings:,} readings of {units:,} units to {out}, with {others} and {settings}.")
    elif simulated.logs[0].declared:
        say("These are the readings alone. Give --out a file, and their logs are written beside it.")
