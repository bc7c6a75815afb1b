"""Every name that a program may rely on. surface.txt only ever gains lines."""

import inspect
import json
from pathlib import Path

import msgspec
import typer

import rulstream
from docs.schemas.generate import documents
from prognostics.catalogue import BUILT_IN, model_named
from prognostics.distribution import RulDistribution
from prognostics.filtering.state_space import StateSpace
from prognostics.history import History, Reading
from prognostics.model import Estimate, Model, Setup
from prognostics.reliability.inputs import Gamma, LogNormal, Normal
from streams import api
from streams.cli.main import app
from streams.core.config import FleetConfig
from streams.core.events import Event
from streams.core.storage import load_state
from streams.kafka.topics import TOPICS
from streams.metrics.fleet import FleetMetrics
from streams.offline.backtest.costs import CostFigures
from streams.offline.backtest.figures import Figures
from streams.offline.planning.plan import Plan
from streams.web.access import Access
from streams.web.board import Board
from streams.web.server import _Site

LIBRARY = [Model, StateSpace, RulDistribution, History, Reading, Setup, Estimate, Normal, LogNormal, Gamma]


def flags(command, words="rulstream"):
    yield from (f"{words} {name}" for parameter in command.params for name in parameter.opts)
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{words} {word}")


def fields(kind, path):
    for each in getattr(kind, "types", [kind]):
        each = getattr(each, "item_type", None) or getattr(each, "value_type", each)
        own = f"{path} {each.tag}" if getattr(each, "tag", None) else path
        yield from (f"{own} = {value}" for value in getattr(each, "values", []))
        for field in getattr(each, "fields", []):
            yield f"{own} {field.encode_name}"
            yield from fields(field.type, f"{own} {field.encode_name}")


def arguments(function, name):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name} {parameter.name}" + ("" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}")


def python_names():
    yield from (f"python rulstream.{name}" for name in rulstream.__all__)
    for name in api.__all__:
        if inspect.isfunction(function := getattr(api, name)):
            yield from arguments(function, f"streams.api.{name}")
    for kind in LIBRARY:
        path = f"{kind.__module__}.{kind.__name__}"
        yield from arguments(kind, path)
        for name, member in ((name, getattr(kind, name)) for name in vars(kind) if not name.startswith("_")):
            yield from arguments(member, f"{path}.{name}") if callable(member) else [f"{path}.{name}"]


def busy_metrics():
    """With a series in every family, since only a series shows its labels."""
    sample = Path(__file__).parent / "stages-1" / "engines"
    metrics = FleetMetrics([fleet := api.load_fleet(sample)], unit_gauges=1)
    metrics.unit_restored(0, fleet.name, load_state((sample / "state.msgpack").read_bytes(), fleet), 0.0)
    metrics.lagging("sensors", 0, 1)
    metrics.share_in("prefix", 1)
    return metrics


def surface():
    yield from flags(typer.main.get_command(app))
    yield from fields(msgspec.inspect.type_info(FleetConfig), "setting")
    for name in BUILT_IN:
        yield f"model {name}"
        yield from fields(msgspec.inspect.type_info(model_named(name).options_type), f"setting options {name}")
    yield from fields(msgspec.inspect.type_info(Event), "event")
    for path, kind in {"json backtest": Figures, "json backtest costs": CostFigures, "json plan": Plan}.items():
        yield from fields(msgspec.inspect.type_info(kind), path)
    yield from (f"topic {name}" for name in TOPICS)
    for name, schema in json.loads(documents()["input.schema.json"])["definitions"].items():
        yield from (f"message {name.lower()} {field}" for field in schema["properties"])
    for family in busy_metrics().collect():
        yield f"metric {family.name} {family.type}"
        yield from (f"metric {family.name} by {label}" for sample in family.samples for label in sample.labels)
    routes = _Site(Board(), Access(), None).application().router.routes()
    yield from (f"route {route.method} {route.resource.canonical}" for route in routes if route.method != "HEAD")
    yield from python_names()


def test_the_public_names_are_those_released():
    released, current = set(Path(__file__).with_name("surface.txt").read_text().splitlines()), set(surface())
    assert not released - current, "These were released, and must go on working."
    assert not current - released, "Add these to surface.txt if they are to be kept for ever."


def test_the_package_offers_the_released_objects_themselves():
    released = [*LIBRARY, *(getattr(api, name) for name in api.__all__)]
    assert all(getattr(rulstream, each.__name__) is each and each.__name__ in rulstream.__all__ for each in released)
