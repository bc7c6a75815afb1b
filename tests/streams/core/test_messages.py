import base64
import json

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.events import decode_event, encode_event
from streams.offline.replay import Replay
from tests.streams.fleets import edited, feed, fitted, margins, of_type, reading, run

GOOD = b'{"unit": "E1", "cycle": 20, "values": {"tgt_margin": 50}}'
JUNK = {
    "text": (b"hello", "not_json"),
    "nothing": (b"", "not_json"),
    "binary": (b"\xff\xfe\x00\x01", "not_json"),
    "bad UTF-8 in a name": (GOOD.replace(b"E1", b"\xe9"), "not_json"),
    "lone surrogate": (GOOD.replace(b"E1", rb"\ud800"), "not_json"),
    "NaN": (GOOD.replace(b"50", b"NaN"), "not_json"),
    "infinity": (GOOD.replace(b"50", b"1e999"), "not_json"),
    "deep": (b"[" * 100_000 + b"]" * 100_000, "not_json"),
    "large": (GOOD + b" " * (1 << 20), "too_large"),
    "null": (b"null", "invalid"),
    "empty array": (b"[]", "invalid"),
    "no unit": (GOOD.replace(b'"unit"', b'"esn"'), "invalid"),
    "text value": (GOOD.replace(b"50", b'"50"'), "invalid"),
    "true value": (GOOD.replace(b"50", b"true"), "invalid"),
    "text cycle": (GOOD.replace(b"20", b'"20"'), "invalid"),
    "negative cycle": (GOOD.replace(b"20", b"-1"), "invalid"),
    "no values": (b'{"unit": "E1", "cycle": 20}', "invalid"),
    "unknown maintenance": (b'{"unit": "E1", "cycle": 20, "maintenance": ["paint"]}', "invalid"),
    "two units": (b"[%s, %s]" % (GOOD, GOOD.replace(b"E1", b"E2")), "invalid"),
    "unknown fleet": (GOOD.replace(b"{", b'{"fleet": "rb211", ', 1), "unknown_fleet"),
}


@pytest.mark.parametrize(("payload", "reason"), JUNK.values(), ids=JUNK)
def test_junk_becomes_a_dead_letter_with_its_bytes_and_changes_no_forecast(payload, reason):
    readings = margins(count=30)
    events = run(fitted(), [*readings[:10], payload, *readings[10:]])
    letter = events.pop(10)
    kept = base64.b64decode(letter["payload"]) if "encoding" in letter else letter["payload"].encode()
    assert (letter["reason"], letter["origin"], kept) == (reason, "test:11", payload)
    assert events == run(fitted(), readings)


def test_with_several_fleets_a_message_must_name_one():
    driver = Replay([fitted(), edited(fitted(), name="other")])
    unnamed, named = feed(driver, [reading(1, 60.0), {**reading(1, 60.0), "fleet": "other"}])
    assert (unnamed["reason"], named["fleet"]) == ("unknown_fleet", "other")


def test_time_passes_through_and_a_numbered_unit_is_named_by_its_number():
    (event,) = run(fitted(), [{**reading(1.5, 60, unit=7), "time": "2026-03-01T09:30:00Z"}])
    assert (event["unit"], event["cycle"], event["time"]) == ("7", 1.5, "2026-03-01T09:30:00Z")


def test_a_model_that_raises_leaves_the_unit_as_it_was(monkeypatch):
    fleet, readings = edited(fitted()), margins(count=30)
    driver = Replay([fleet], frozen=True)
    events = feed(driver, readings[:10])
    with monkeypatch.context() as patch:
        patch.setattr(fleet.model, "predict", lambda state: 1 / 0)
        (letter,) = feed(driver, [reading(10.5, 55.0)])
    assert (letter["reason"], letter["unit"]) == ("model_error", "E1")
    assert events + feed(driver, readings[10:]) == run(fleet, readings)


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=5,
)
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers() | st.floats(0, 80)
nearly_messages = st.fixed_dictionaries(
    {"unit": st.just("E1") | anything, "cycle": st.integers(0, 40) | numbers | anything},
    optional={
        "time": anything,
        "maintenance": st.sampled_from(["wash", "overhaul", "retired"]) | anything,
        "values": st.dictionaries(st.sampled_from(["tgt_margin", "vibration"]), numbers | anything) | anything,
    },
)
valid_messages = st.fixed_dictionaries(
    {"unit": st.just("E1"), "cycle": st.integers(0, 40) | st.floats(0, 1e15)}
    | {"values": st.fixed_dictionaries({"tgt_margin": numbers, "vibration": numbers})},
    optional={"maintenance": st.sampled_from([None, None, None, "wash", "overhaul"])},
)


@pytest.mark.parametrize("model", ["linear", "growth"])
@settings(max_examples=120)
@given(st.lists(st.binary(max_size=30) | nearly_messages, max_size=8) | st.lists(valid_messages, max_size=25))
def test_no_stream_of_messages_breaks_the_step(model, messages):
    fleet = fitted(model=model)
    events = run(fleet, messages)
    assert not [letter for letter in of_type(events, "dead_letter") if letter["reason"] == "model_error"]
    for event in of_type(events, "rul"):
        assert all(0 <= figure <= fleet.horizon for figure in event["rul"].values()), json.dumps(event)


def test_an_event_whose_cycle_no_float_holds_is_refused():
    (event,) = map(encode_event, Replay([fitted()]).feed(GOOD))
    assert decode_event(event).cycle == 20
    with pytest.raises(msgspec.DecodeError, match="out of range"):
        decode_event(event.replace(b'"cycle":20', b'"cycle":' + b"9" * 400))
