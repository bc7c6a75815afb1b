"""What a subscriber saw, held against `replay` of the same input."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import msgspec

from benchmarks.chaos.site import Site
from benchmarks.chaos.workload import Input
from streams.core.events import encode_event
from streams.core.fleet import Fleet
from streams.offline.replay import Replay

_SHAPED_BY_PRIOR = ("prior_version", "health", "rul", "risk", "failure_level", "due")
# With components, these are of whichever one limits the unit.
_OF_THE_LIMITING = ("limited_by", "life", "model", "regime", "measured", "moved", "note")


@dataclass(frozen=True)
class Damage:
    """Counts of events. `disordered` counts the pairs of a unit's events on one topic that have changed places."""

    missing: int = 0
    repeated: int = 0
    different: int = 0
    disordered: int = 0

    def __bool__(self) -> bool:
        return self != Damage()

    def __add__(self, other: "Damage") -> "Damage":
        return Damage(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __str__(self) -> str:
        return ", ".join(f"{count:,} {kind}" for kind, count in vars(self).items())


def replayed(fleets: Iterable[Fleet], inputs: Iterable[Input]) -> list[bytes]:
    driver = Replay(fleets, frozen=True)
    return [encode_event(event) for each in inputs for event in driver.feed(each.payload, each.origin)]


def compare(expected: list[bytes], seen: list[bytes]) -> Damage:
    """Byte for byte. An event that `replay` does not give at all counts as different."""
    places = {json.loads(event)["id"]: place for place, event in enumerate(expected)}
    events = [json.loads(event) for event in seen]
    counts = Counter(event["id"] for event in events)
    orders = defaultdict(list)
    for event in events:
        if event["id"] in places and counts[event["id"]] == 1 and event["cycle"] is not None:
            orders[event["type"], event["fleet"], event["unit"]].append(places[event["id"]])
    return Damage(
        missing=len(places.keys() - counts.keys()),
        repeated=len(seen) - len(counts),
        different=len(set(seen) - set(expected)),
        disordered=sum(first > second for order in orders.values() for first, second in pairwise(order)),
    )


def compare_while_learning(expected: list[bytes], seen: list[bytes]) -> Damage:
    """Figures and alerts depend on when each prior arrived. All else must agree, and alerts must alternate."""
    turns = defaultdict(list)
    for event in map(json.loads, seen):
        if event["type"] == "alert":
            turns[event["fleet"], event["unit"], event["rule"], event.get("component")].append(event["state"])
    pairs = [pair for states in turns.values() for pair in pairwise(["resolved", *states])]
    alerts = Damage(repeated=sum(first == second for first, second in pairs))
    return alerts + compare(_whatever_the_prior(expected), _whatever_the_prior(seen))


def check_priors(site: Site) -> tuple[int, Damage]:
    """How many priors were learned, and whether each had a higher version than the last."""
    stored = [msgspec.msgpack.decode(record.value()) for record in site.records(["priors"]) if record.value()]
    versions = defaultdict(list)
    for entry in stored:
        versions[entry["prior"]["fleet"]].append(entry["prior"]["version"])
    falls = sum(first >= second for own in versions.values() for first, second in pairwise(own))
    return len(stored), Damage(missing=int(not stored), disordered=falls)


def _whatever_the_prior(events: list[bytes]) -> list[bytes]:
    return [json.dumps(_settled(event)).encode() for event in map(json.loads, events) if event["type"] != "alert"]


def _settled(fields: dict) -> dict:
    kept = {key: value for key, value in fields.items() if key not in _SHAPED_BY_PRIOR}
    if "components" not in kept:
        return kept
    kept["components"] = {name: _settled(own) for name, own in kept["components"].items()}
    return {key: value for key, value in kept.items() if key not in _OF_THE_LIMITING}
