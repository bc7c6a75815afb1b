"""Fleets and readings for tests of the engine."""

import json
from functools import cache

import numpy as np
from msgspec.structs import replace

from prognostics.simulation.scenarios import simulate
from streams.core.config import config_to_settings, parse_config
from streams.core.events import encode_event
from streams.core.fleet import Fleet
from streams.core.storage import dump_state, load_state
from streams.offline.replay import Replay
from streams.offline.simulated import fit_simulated
from streams.records.conventions import Clock, Conventions
from streams.records.dates import iso_date


@cache
def fitted(scenario="mixed", model="linear", seed=0):
    return fit_simulated(simulate(scenario, units=30, seed=seed), "trent", model=model)


def edited(fleet, **settings):
    """As if fleet.toml had been edited after the fit."""
    return Fleet(parse_config(config_to_settings(fleet.config) | settings), fleet.prior)


@cache
def dated(fleet):
    """As if its history had been in days."""
    return Fleet(fleet.config, replace(fleet.prior, conventions=Conventions(Clock("date", "dates", "days"))))


def by_date(sent):
    return [
        {"time": iso_date(20_000 + own["cycle"])} | {key: own[key] for key in own.keys() - {"cycle"}} for own in sent
    ]


def steady_log(seed=7):
    return simulate("steady", units=1, seed=seed).logs[0]


def margins(*, moves=(), seed=7, count=200):
    """One engine's readings, with its margin moved by each (cycle, amount)."""
    log = steady_log(seed)
    values = log.values[:, 0] + sum(np.where(log.cycles >= cycle, amount, 0.0) for cycle, amount in moves)
    return [reading(int(cycle), value) for cycle, value in zip(log.cycles[:count], values[:count], strict=True)]


def vibrations(*, step_at=np.inf, count=200):
    usual = simulate("covariate-step", units=1).logs[0].values[:30, 1]
    noise = np.random.default_rng(3).normal(usual.mean(), usual.std(), count)
    return [
        {"unit": "E1", "cycle": cycle, "values": {"vibration": value + 10 * usual.std() * (cycle >= step_at)}}
        for cycle, value in enumerate(noise.tolist(), 1)
    ]


def reading(cycle, margin, unit="E1"):
    return {"unit": unit, "cycle": cycle, "values": {"tgt_margin": margin}}


def notice(cycle, maintenance="wash", unit="E1"):
    return {"unit": unit, "cycle": cycle, "maintenance": maintenance}


def feed(driver, messages):
    """The events of messages, each a dictionary or bytes, as a subscriber would read them."""
    payloads = [message if isinstance(message, bytes) else json.dumps(message).encode() for message in messages]
    return [
        json.loads(encode_event(event))
        for line, payload in enumerate(payloads, 1)
        for event in driver.feed(payload, f"test:{line}")
    ]


def run(fleet, messages):
    return feed(Replay([fleet], frozen=True), messages)


def stored_after(fleet, messages):
    driver = Replay([fleet], frozen=True)
    feed(driver, messages)
    return dump_state(driver.states["trent/E1"])


def resumed(fleet, stored, messages):
    driver = Replay([fleet], frozen=True)
    driver.states["trent/E1"] = load_state(stored, fleet)
    return feed(driver, messages)


def of_type(events, kind):
    return [event for event in events if event["type"] == kind]


def last_forecast(events):
    event = of_type(events, "rul")[-1]
    return {key: event[key] for key in ("cycle", "life", "regime", "health", "rul")}
