"""`rulstream compile`."""

from typing import Annotated

import typer

from streams.cli.common import say

_UNITS = 10
_LIFE = 60


def compile_models(
    models: Annotated[
        list[str] | None, typer.Argument(metavar="[MODEL...]", help="By default, all that are built in.")
    ] = None,
) -> None:
    """Compile the models' loops ahead of time, as in an image's build, so that workers start quickly."""
    from prognostics.catalogue import BUILT_IN, model_named
    from prognostics.simulation.scenarios import simulate
    from streams.kafka.rehearsal import rehearse
    from streams.offline.fitting import fit_fleet
    from streams.offline.simulated import fit_simulated, simulated_config

    for name in models or [name for name in BUILT_IN if name != "fusion"]:  # A fusion runs its members' loops.
        if model_named(name).takes_loads:  # A physical model needs no history.
            rehearse(fit_fleet([], [], simulated_config(simulate(name, units=1), name, model=name)))
        else:
            # Several sensors under changing conditions need loops that one margin does not.
            for scenario in ("mixed", "curved") if name == "growth" else ("mixed",):
                rehearse(fit_simulated(simulate(scenario, units=_UNITS, life=_LIFE), name, model=name))
        say(f"Compiled {name}.")
