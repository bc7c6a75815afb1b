"""What becomes of a record of a user's own topic."""

import json

import pytest

from prognostics.errors import InputError
from streams.kafka.mapping import RecordMapper
from streams.kafka.sources import Foreign, Sources
from tests.streams.fleets import edited, fitted

E1 = {"fleet": "trent", "unit": "E1", "cycle": 3}


def fleet_with(columns={}, **source):  # noqa: B006
    return edited(fitted(), columns=columns, inputs=[{"topic": "ops", **source}])


def mapped(record, **settings):
    fleet = fleet_with(**settings)
    return RecordMapper(fleet, fleet.config.inputs[0]).message(record)


@pytest.mark.parametrize(
    ("record", "settings"),
    [
        ({"ESN": "E1", "Flight": 3, "TGT Margin": 50.5, "pilot": "x"}, {}),
        ({"engine": {"esn": "E1"}, "csn": "3", "gas": {"tgt_margin": "50.5", "vibration": "Bad Input"}}, {}),
        (
            {"id": 9, "a": {"b": "E1"}, "n": 3, "tgt_margin": "50,5"},
            {"columns": {"unit": "a.b", "cycle": "n", "decimal": ","}},
        ),
        (
            {"unit": "kelvin", "$key": "E1", "cycle": 3, "tgt_margin": 0, "probes": [{"m": 50.5}]},
            {"fields": {"unit": "$key", "tgt_margin": "probes.0.m"}},
        ),
    ],
)
def test_a_reading_is_found_as_in_a_table(record, settings):
    assert mapped(record, **settings) == E1 | {"values": {"tgt_margin": 50.5}}


def test_logs_and_the_register_become_the_contracts_messages():
    row, overhaul = {"esn": "E1", "cycle": 3}, E1 | {"maintenance": "overhaul"}
    assert mapped(row | {"module": "hpt"}, holds="failures") == overhaul | {"component": "hpt", "failed": True}
    assert mapped(row | {"what": "lpt"}, holds="maintenance", fields={"component": "what"}) == overhaul | {
        "component": "lpt",
        "failed": False,
    }
    assert mapped(row | {"maintenance": "Water wash"}, holds="maintenance") == E1 | {"maintenance": "wash"}
    assert mapped(row | {"maintenance": "borescope"}, holds="maintenance") is None
    assert mapped(row, holds="maintenance", fields={"maintenance": "work"}) is None
    register = mapped({"esn": 1042, "operator": "north", "rating": {"thrust": 72000}, "note": None}, holds="units")
    assert register == {"fleet": "trent", "unit": "1042", "attributes": {"operator": "north", "thrust": 72000}}


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ({"esn": "E1", "cycle": 3, "left": {"tgt_margin": 1}, "right": {"tgt_margin": 2}}, "left.tgt_margin or right."),
        (
            {"esn": "E1", "cycle": 3, "margin": 1},
            "None of the channels tgt_margin, vibration is among: esn, cycle, margin.",
        ),
        ({"who": "E1", "cycle": 3, "tgt_margin": 1}, "Set columns.unit"),
        ({"esn": None, "cycle": 3, "tgt_margin": 1}, "unit must be a name"),
        ({"esn": "E1", "cycle": "soon", "tgt_margin": 1}, "'soon'"),
        ([1, 2], "no named fields"),
    ],
)
def test_a_record_that_cannot_be_read_is_a_letter_with_its_own_bytes(record, words):
    payload = json.dumps(record).encode()
    letter = Sources([fleet_with()]).message(Foreign("ops", payload, "ops[0]@7", b"key", 0))
    assert words in letter.detail
    assert (letter.reason, letter.payload, letter.origin) == ("invalid", payload.decode(), "ops[0]@7")


def test_a_misspelt_path_does_not_pass_for_a_missing_value():
    with pytest.raises(InputError, match="None of the channels"):
        mapped({"esn": "E1", "cycle": 3, "margin": 1, "maintenance": None}, fields={"tgt_margin": "margn"})


def test_two_fleets_cannot_share_a_topic():
    with pytest.raises(InputError, match="named by trent and again by leap"):
        Sources([fleet_with(), edited(fleet_with(), name="leap")])
