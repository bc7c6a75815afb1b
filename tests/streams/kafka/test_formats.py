"""Records that a released worker has written must open for ever. The samples are never made anew."""

from pathlib import Path

import msgspec
import pytest

from prognostics.errors import InputError
from streams.core.events import AlertEvent
from streams.core.learner import Summary
from streams.core.prior import LearnedPrior
from streams.kafka.formats import (
    FORMAT,
    StandingAlert,
    StoredPositions,
    StoredPrior,
    StoredRedriven,
    StoredStanding,
    StoredSummary,
    load,
)

SAMPLES = Path(__file__).parents[2] / "formats" / "kafka"
ALERT = AlertEvent(
    *(1, "7e92", "trent", "ESN-1042", 1130, "remove", "firing", "warning", 0.13, "ESN-1042 should come off."),
    time="2026-03-01T09:30:00Z",
    evidence={"egt": 31.5},
    component="hpt",
)
FORMAT_1 = {
    "positions": StoredPositions(6, {"sensors": 2**40, "forwarded": 0, "covariates": 17, "maintenance": 3}, format=1),
    "summary": StoredSummary(Summary("trent", "ESN-1042", 2, True, "9f2c", [16.0, -0.25, 1e-9]), format=1),
    "prior": StoredPrior(LearnedPrior("trent", "41ab", 17, {"mean": [60.0, -0.2]}, 1), learned_until=512, format=1),
    "own-positions": StoredPositions(2, {"sensors": 4, "input:ops.egt": 9, "input:ops.egt/2": 31}, format=1),
    "component-summary": StoredSummary(Summary("trent/hpt", "ESN-1042", 1, False, "9f2c", [4.0], 2), format=1),
    "standing": StoredStanding([StandingAlert(ALERT, refired=True)], format=1),
    "redriven": StoredRedriven(["0a6d2c91f47b83e5d9c1046e"], format=1),
}


@pytest.mark.parametrize("name", FORMAT_1)
def test_format_1_opens(name):
    assert load((SAMPLES / f"{name}-1.msgpack").read_bytes(), type(FORMAT_1[name]), "topic") == FORMAT_1[name]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (msgspec.msgpack.encode({"format": FORMAT + 1, "offsets": "of another shape"}), "Upgrade rulstream"),
        (msgspec.msgpack.encode({"format": FORMAT}), "did not write"),
        (b'{"format": 1}', "did not write"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cure(value, words):
    with pytest.raises(InputError, match=words):
        load(value, StoredPositions, "topic")
