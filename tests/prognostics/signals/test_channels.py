import numpy as np
import pytest

from prognostics.errors import InputError
from prognostics.history import Log
from prognostics.signals.channels import Channels, choose_channels
from prognostics.simulation.scenarios import simulate
from streams.core.config import parse_config
from streams.files.histories import read_history
from tests.prognostics.logs import CYCLES, MARGIN, logs_of


def columns(unit):
    rng = np.random.default_rng(unit)
    noise = rng.normal(size=(6, len(CYCLES)))
    return {
        "a": MARGIN + noise[0] + 9 * noise[1] - 5 * noise[2],
        "b": noise[1],
        "c": noise[2],
        "curved": np.exp(CYCLES / 80) + noise[3],
        "stepped": noise[4] + 5 * (60 + 5 * unit < CYCLES) * (unit % 3 == 0),
        "idle": noise[5] + unit,
        "fixed": np.full(len(CYCLES), 3.0),
        "blank": np.full(len(CYCLES), np.nan),
        "left": np.minimum(CYCLES[-1] - CYCLES, 125),
        "spent": CYCLES / (200 + unit),
        "washes": CYCLES // 70,
    }


NAMES = list(columns(0))
LOGS = [Log(f"E{unit}", CYCLES, np.column_stack(list(columns(unit).values()))) for unit in range(12)]


def test_roles_come_from_the_data_and_each_column_is_accounted_for():
    channels, notes = choose_channels(LOGS, NAMES, Channels(group="operator"))
    assert channels == Channels(["a", "curved"], ["b", "c"], ["stepped"], "operator")
    assert set(notes) >= {
        "Dropped (constant): fixed.",
        "Dropped (empty): blank.",
        "Dropped (a label or a count, not a measurement): washes, left, spent.",
        "Dropped (no change with age): idle.",
    }


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (Channels(["a"]), Channels(["a"], ["b", "c"], ["stepped"])),
        (Channels(["curved"], covariates=[]), Channels(["curved"], [], [])),
        (Channels(None, ["b"], ["idle", "stepped"]), Channels(["a", "curved"], ["b"], ["idle", "stepped"])),
        (Channels(["idle"], [], []), Channels(["idle"], [], [])),
    ],
)
def test_given_roles_are_kept(given, expected):
    assert choose_channels(LOGS, NAMES, given)[0] == expected


def test_a_name_does_not_overrule_the_data():
    names = [{"curved": "inlet_temperature", "idle": "altitude"}.get(name, name) for name in NAMES]
    channels, _ = choose_channels(LOGS, names, Channels())
    assert (channels.health, channels.conditions) == (["a", "inlet_temperature"], ["b", "c"])


@pytest.mark.parametrize("scenario", ["mixed", "high-noise", "heavy-tails"])
def test_simulated_fleets_need_no_settings(scenario):
    fleet = simulate(scenario, units=12)
    channels, _ = choose_channels(fleet.logs, fleet.health + fleet.covariates, Channels())
    assert channels == Channels(fleet.health, [], fleet.covariates)


@pytest.mark.parametrize("logs", [logs_of(MARGIN, noise=0.0), logs_of(MARGIN[:2], 1, cycles=CYCLES[:2])])
def test_the_only_column_is_health_even_without_noise_or_with_two_rows(logs):
    assert choose_channels(logs, ["x"], Channels())[0] == Channels(["x"], [], [])


def test_a_history_with_nothing_that_varies_is_refused():
    with pytest.raises(InputError, match=r"x: constant.*channels\.health"):
        choose_channels(logs_of(0 * MARGIN, noise=0.0), ["x"], Channels())


@pytest.mark.data
@pytest.mark.parametrize(("name", "settings", "uneven"), [("FD002", 3, {8, 13}), ("FD003", 0, set())])
def test_the_usual_turbofan_sensors_are_found(data, name, settings, uneven):
    table = read_history(data / f"cmapss/train_{name}.txt", parse_config({}))
    channels, _ = choose_channels(table.logs, table.names, Channels())
    usual = {2, 3, 4, 7, 8, 9, 11, 12, 13, 14, 15, 17, 20, 21}
    assert channels.wear == [f"sensor_{number}" for number in sorted(usual - uneven)]
    assert (len(channels.conditions), channels.covariates) == (settings, [])
