"""How cost grows with a unit's age, its channels and components, the size of the fleet and the length of a file."""

import json
import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks.speed.commands import rulstream
from benchmarks.speed.fleets import margin_fleet
from benchmarks.speed.histories import names_of, worn_machines, worn_units
from benchmarks.speed.timing import Ratio, in_turns
from prognostics.history import Log
from prognostics.simulation.scenarios import simulate
from streams.core.config import FleetConfig
from streams.core.fleet import Fleet
from streams.core.learner import Learner, Summary
from streams.core.messages import Message
from streams.core.state import UnitState
from streams.core.step import step
from streams.core.storage import dump_state
from streams.files.fleets import save_fleet
from streams.files.simulations import write_readings
from streams.offline.fitting import fit_fleet
from streams.offline.replay import Replay, log_messages
from streams.offline.simulated import fit_simulated


def measure() -> list[Ratio]:
    return [
        *_age(),
        *_width("channels", 6, "growth", lambda count, seed: worn_units(30, count, life=200, seed=seed)),
        *_width("components", 2, "linear", lambda count, seed: worn_machines(8, 30, count, life=150, seed=seed)),
        *_learner(),
        *_replay_memory(),
    ]


def _age() -> list[Ratio]:
    """One margin and one covariate, at every cycle of a very long life."""
    history = simulate("covariate-step", units=6, life=200_000)
    thinned = [replace(log, cycles=log.cycles[::100], values=log.values[::100]) for log in history.logs]
    fleet = fit_simulated(replace(history, logs=thinned), "long", model="linear")
    log = max(history.logs, key=lambda log: len(log.cycles))
    messages = list(islice(log_messages(log, history.health + history.covariates, fleet), 100_200))
    young = _after(None, messages[:100], fleet)
    old = _after(young, messages[100:100_000], fleet)
    flights = partial(_after, young, messages[100:300], fleet), partial(_after, old, messages[100_000:], fleet)
    at_100, at_100_000 = (seconds / 200 for seconds in in_turns([(work, 1) for work in flights], rounds=40))
    return [
        Ratio("A flight at cycle 100,000 / at cycle 100", 1e6 * at_100_000, 1e6 * at_100, "µs", at_most=1.1),
        Ratio("That unit's state, uncompressed / the limit", len(dump_state(old)), 8000, "bytes", at_most=1),
    ]


def _width(what: str, few: int, model: str, logs_of: Callable[[int, int], list[Log]]) -> list[Ratio]:
    """`logs_of` gives a fleet from the number of its channels or components, and a seed."""
    fits, works, states, flights = [], [], [], []
    for count in (few, 10 * few, few):  # The first loads the compiled code.
        history, log = logs_of(count, 0), logs_of(count, 1)[0]
        names, start = names_of(log.values.shape[1]), time.process_time()
        fleet = fit_fleet(history, names, FleetConfig(model=model))
        fits.append(time.process_time() - start)
        if len(fleet.components or fleet.health) != count:
            raise RuntimeError(f"The fit left out some of the {count} {what}.")
        messages = list(log_messages(log, names, fleet))
        works.append((partial(_after, None, messages, fleet), 1))
        states.append(len(dump_state(_after(None, messages, fleet))))
        flights.append(len(messages))
    seconds = in_turns(works[1:], rounds=3)
    name = f"{10 * few} {what} / {few}"
    return [
        Ratio(f"A flight of `{model}`: {name}", *(1e6 * np.divide(seconds, flights[1:])), "µs", at_most=12),
        Ratio(f"A unit's state: {name}", *states[1:], "bytes", at_most=12),
        Ratio(f"The fit: {name}", *fits[1:], "s", at_most=12),
    ]


def _after(state: UnitState | None, messages: list[Message], fleet: Fleet) -> UnitState:
    for message in messages:
        state = step(state, message, fleet).state
    if state is None:
        raise RuntimeError("No reading was accepted.")
    return state


def _learner() -> list[Ratio]:
    fleet = margin_fleet()
    driver, real = Replay([fleet], frozen=True), []
    for log in simulate("steady", units=100, seed=1).logs:
        outcomes = [driver.apply(message) for message in islice(log_messages(log, fleet.health, fleet), 96)]
        real.append(outcomes[-1].summaries[0])

    def learn(units: int) -> None:
        learner = Learner(fleet)
        for number in range(units):
            like = real[number % len(real)]
            learner.add(Summary(fleet.name, str(number), 1, False, like.layout, np.array(like.numbers).tolist()))
        learner.refit()

    def peak_megabytes(units: int) -> float:
        tracemalloc.start()
        learn(units)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6

    large, small = in_turns([(partial(learn, 100_000), 1), (partial(learn, 10_000), 10)], rounds=3)
    return [
        Ratio("The learner's time: 100,000 units / 10,000", large, small, "s", at_most=13),
        Ratio(
            "The learner's memory: 100,000 units / 10,000", *map(peak_megabytes, (100_000, 10_000)), "MB", at_most=11
        ),
    ]


def _replay_memory() -> list[Ratio]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save_fleet(fit_simulated(simulate("steady", units=6, life=20_000), "long", model="linear"), folder)
        write_readings(simulate("steady", units=20, seed=1, life=20_000), folder / "all.jsonl")
        # Both files begin with a wash, since the first change loads the code that dates it.
        margins = np.random.default_rng(0).normal(np.repeat([40.0, 60.0], 50), 2).tolist()
        readings = ({"unit": "washed", "cycle": at, "values": {"tgt_margin": own}} for at, own in enumerate(margins))
        washed, learning, frozen = [json.dumps(reading) + "\n" for reading in readings], [], []
        arguments = "replay", folder / "part.jsonl", "--fleet", folder, "--out", os.devnull
        for lines in (300_000, 30_000):
            with (folder / "all.jsonl").open() as whole, (folder / "part.jsonl").open("w") as part:
                part.writelines(washed)
                part.writelines(islice(whole, lines))
            learning.append(rulstream(*arguments).megabytes)
            frozen.append(rulstream(*arguments, "--frozen", cores=2).megabytes)
    return [
        Ratio("`replay`'s peak memory: 300,000 lines / 30,000", *learning, "MB", at_most=1.05),
        Ratio("The same with `--frozen`, on both cores", *frozen, "MB", at_most=1.25),
    ]
