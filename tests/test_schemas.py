import json

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from docs.schemas.generate import FOLDER, TOPICS, documents
from streams.core.events import DeadLetter, encode_event
from streams.core.messages import decode
from streams.core.stages import decide
from streams.kafka import topics
from streams.offline.replay import Replay
from tests.events import checked
from tests.streams.fleets import dated, fitted, reading
from tests.streams.web.samples import forecast

INPUT = jsonschema.Draft7Validator(json.loads((FOLDER / "input.schema.json").read_text()))

LEFT_OUT = object()
WRONG = [LEFT_OUT, None, True, [], {}, "", "x" * 201, -1.5]
CHOICES = {
    "fleet": ["trent"],
    "unit": ["E1", 7, "x" * 200],
    "cycle": [0, 3.5, 1e15, 1.1e15],
    "time": ["noon", 17, "x" * 200],
    "values": [{"tgt_margin": value} for value in (1, 2.5, None, True, [1], {})] + [{"unknown": 1}],
    "maintenance": ["wash", "overhaul", "retired", "paint"],
    "unknown": [1],
}


def accepted(message):
    """By a fleet that counts cycles, or by one whose clock is dates."""
    fleets, payload = (fitted(), dated(fitted())), json.dumps(message).encode()
    return any(not isinstance(decode(payload, "test", {"trent": fleet}), DeadLetter) for fleet in fleets)


def test_the_published_files_are_current():
    published = {path.name: path.read_text() for path in FOLDER.glob("*.json")}
    assert published == documents(), "Run `python -m docs.schemas.generate`."


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.schema.json")), ids=lambda path: path.name)
def test_each_schema_is_one(path):
    jsonschema.Draft7Validator.check_schema(json.loads(path.read_text()))


@pytest.mark.filterwarnings("ignore:Field name")
def test_the_asyncapi_document_is_valid_and_names_every_public_topic():
    from asyncapi3 import AsyncAPI3

    document = AsyncAPI3.model_validate_json((FOLDER / "asyncapi.json").read_text())
    assert document.asyncapi == "3.0.0"
    assert topics.TOPICS.keys() - TOPICS.keys() == {"forwarded", "state", "summaries", "priors"}


@pytest.mark.parametrize("field", CHOICES)
@pytest.mark.parametrize("example", INPUT.schema["examples"], ids=["reading", "notice"])
def test_schema_and_decoder_agree_on_each_field(example, field):
    assert accepted(example)
    for value in CHOICES[field] + WRONG:
        if field == "fleet" and value in ("", "x" * 201):
            continue  # No schema knows which fleets are loaded.
        record = {key: entry for key, entry in (example | {field: value}).items() if entry is not LEFT_OUT}
        assert INPUT.is_valid(record) == accepted(record) == INPUT.is_valid([record]) == accepted([record]), record


@settings(max_examples=300)
@given(st.fixed_dictionaries({}, optional={key: st.sampled_from([*some, None]) for key, some in CHOICES.items()}))
def test_schema_and_decoder_agree_on_combinations(changes):
    record = {"unit": "E1", "cycle": 1} | changes
    assert INPUT.is_valid(record) == accepted(record)


@pytest.mark.parametrize("message", [[], 3, "text", None, [[reading(1, 1.0)]]])
def test_schema_and_decoder_refuse_what_is_no_record(message):
    assert not INPUT.is_valid(message)
    assert not accepted(message)


@pytest.mark.parametrize("fault", [{"regime": "slow"}, {"horizon": None}, {"extra": 1}, {"type": "other"}])
def test_an_event_that_breaks_its_schema_is_caught(fault):
    with pytest.raises(pytest.fail.Exception):
        checked(json.loads(encode_event(forecast())) | fault)


def test_events_made_in_process_are_checked_unasked(monkeypatch):
    monkeypatch.setattr(decide, "alerts", lambda edit, *_: edit.outcome.events.append(broken))
    broken = forecast()
    broken.rul.p50 = float("nan")
    with pytest.raises(pytest.fail.Exception, match="p50"):
        Replay([fitted()]).feed(json.dumps(reading(1, 50.0)).encode())
