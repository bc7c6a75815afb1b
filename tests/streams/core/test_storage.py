import pytest

from prognostics.arrays import pack, unpack
from prognostics.errors import InputError
from streams.core.storage import load_state
from tests.streams.fleets import fitted, last_forecast, margins, resumed, run, stored_after


@pytest.mark.parametrize("model", ["linear", "growth"])
@pytest.mark.parametrize("stop", [1, 71, 150])
def test_a_restart_changes_nothing(model, stop):
    fleet, readings = fitted(model=model), margins(moves=[(70, 15.0)])
    after = resumed(fleet, stored_after(fleet, readings[:stop]), readings[stop:])
    assert after == run(fleet, readings)[-len(after) :]


@pytest.mark.parametrize(
    ("old", "new", "count"), [("linear", "linear", 250), ("growth", "growth", 160), ("linear", "growth", 160)]
)
def test_a_refitted_prior_takes_over_the_units_history(old, new, count):
    """Exactly: for `linear` at any age, and otherwise for as long as window and trail hold every reading."""
    readings, refitted = margins(moves=[(40, 15.0)], count=count), fitted(model=new, seed=1)
    events = resumed(refitted, stored_after(fitted(model=old), readings[:-1]), readings[-1:])
    assert last_forecast(events)["rul"] == pytest.approx(last_forecast(run(refitted, readings))["rul"], rel=1e-6)


def test_a_thinned_trail_brings_a_new_model_close_to_the_whole_history():
    readings, refitted = margins(count=280), fitted("steady", "growth")
    events = resumed(refitted, stored_after(fitted("steady"), readings[:-1]), readings[-1:])
    whole = last_forecast(run(refitted, readings))["rul"]
    assert whole["p25"] < last_forecast(events)["rul"]["p50"] < whole["p75"]


def test_other_health_channels_are_refused_with_the_cure():
    with pytest.raises(InputError, match="rebuild the state"):
        load_state(stored_after(fitted(), margins(count=5)), fitted("curved"))


def test_a_newer_format_is_refused():
    stored = pack(unpack(stored_after(fitted(), margins(count=5))) | {"format": 2})
    with pytest.raises(InputError, match="Upgrade rulstream"):
        load_state(stored, fitted())
