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
    """Write a seeded synthetic fleet, with its truth and its settings beside it."""
    from prognostics.simulation import scenarios
    from streams.files.simulations import beside, check_simulated, write_readings, write_settings, write_truth

    if scenario is None:
        for name, description in scenarios.SCENARIOS.items():
            print(f"{name:16}{description}")
        return
    check_simulated(out)
    simulated = scenarios.simulate(scenario, units=units, seed=seed, life=life)
    write_readings(simulated, out)
    if out.is_file():
        truth, settings = beside(out)
        write_truth(simulated, truth)
        write_settings(simulated, settings, out)
        readings = sum(len(log.cycles) for log in simulated.logs)
        say(f"Wrote {readings:,} readings of {units:,} units to {out}, with {truth} and {settings}.")
