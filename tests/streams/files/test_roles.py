"""The clock, the outcome, maintenance and leaks, found from evidence as well as from names."""

import numpy as np
import pytest

from prognostics.errors import InputError
from prognostics.history import Visit
from streams.core.config import parse_config
from streams.files.histories import read_history
from streams.offline.fitting import prepare_fleet
from tests.streams.files.exports import HEADER, LIVES, ROWS, as_csv, day, history

RUNNING = {"E5", "E6"}
RANDOM = np.random.default_rng(1)


def with_columns(header=HEADER, rows=ROWS, **columns):
    """Each further column is a function of the unit, the cycle and the life."""
    extra = [[own(row[0], row[1], LIVES[row[0]]) for own in columns.values()] for row in ROWS]
    return as_csv([*header, *columns], [[*row, *more] for row, more in zip(rows, extra, strict=True)])


def without_cycle(**columns):
    return with_columns(["unit", "margin"], [[row[0], row[2]] for row in ROWS], **columns)


def ending(failed, running, before=None):
    return lambda unit, cycle, life: (
        (running if before is None else before) if cycle < life else running if unit in RUNNING else failed
    )


def date(unit, cycle, life):
    return f"{day(cycle + 9 * int(unit[1])):%F}"


def duration(unit, cycle, life):
    return round(RANDOM.uniform(1, 9), 3)


def rising(unit, cycle, life):
    return round(5 * np.exp(cycle / life) + RANDOM.uniform(0, 0.01), 4)


def count(unit, cycle, life):
    return 10 * cycle


@pytest.mark.parametrize(
    ("columns", "clock"),
    [
        ({"date": date, "flight_hours": duration}, "date"),
        ({"cycle_time": duration, "step": count}, "step"),
        ({"hours": duration, "Flüge": count}, "Flüge"),
        ({"datetime": date, "age": lambda unit, *_: int(unit[1])}, "datetime"),
        ({"date": date, "age": lambda unit, cycle, _: 6 + cycle // 25}, "date"),
        ({"date": date, "day": lambda *row: int(date(*row)[-2:])}, "date"),
        ({"crack_mm": rising, "kilocycles": count}, "kilocycles"),
        ({"Riss": rising, "Lastwechsel": count}, "Lastwechsel"),
        ({"date": date, "hours": count}, "hours"),
    ],
    ids=lambda own: own if isinstance(own, str) else "+".join(own),
)
def test_the_clock_is_no_duration_fixed_age_or_measurement(tmp_path, columns, clock):
    assert history(tmp_path, without_cycle(**columns)).columns.cycle == clock


@pytest.mark.parametrize("columns", [{"flight_hours": duration}, {"crack_mm": rising}], ids="".join)
def test_with_no_clock_none_is_made_up(tmp_path, columns):
    with pytest.raises(InputError, match=r"columns\.cycle"):
        history(tmp_path, without_cycle(**columns))


def test_thousands_in_the_clock_are_not_sorted_as_decimals(tmp_path):
    content = "unit;cycle;x\na;800;9\na;900;8\na;1.000;6\na;1.100;5\n"
    with pytest.raises(InputError, match=r"columns\.decimal"):
        history(tmp_path, content)
    assert history(tmp_path, content, columns={"decimal": ","}).logs[0].cycles.tolist() == [800, 900, 1000, 1100]


def censored(table):
    return {log.unit for log in table.logs if log.censored}


@pytest.mark.parametrize(
    "columns",
    [
        {"failed": ending(1, 0)},
        {"failure": ending(1, 0)},
        {"Machine failure": ending("yes", "")},
        {"is_broken": lambda unit, *_: unit not in RUNNING},
        {"event": ending(1, 0)},
        {"status": ending("Failed", "Running")},
        {"machine_state": ending("BROKEN", "NORMAL", "RECOVERING")},
        {"end": ending("failure", "suspended", "")},
        {"censored": ending(0, 1, 0)},
        {"suspended": ending(0, 1)},
        {"in_service": ending(0, 1)},
    ],
    ids="".join,
)
def test_outcomes_are_found_under_their_usual_names_and_words(tmp_path, columns):
    table = history(tmp_path, with_columns(**columns))
    assert (censored(table), table.names) == (RUNNING, ["margin", "vib"])


@pytest.mark.parametrize(
    ("columns", "answer"),
    [
        ({"ausfall": ending(1, 0)}, {"failed": "ausfall"}),
        ({"status": lambda unit, *_: int(unit in RUNNING)}, {"censored": "status"}),
        ({"state": lambda unit, *_: "FS"[unit in RUNNING]}, {"failed": "state", "failed_words": ["F"]}),
        ({"ok": ending(0, 1)}, {"failed": "ok", "failed_words": ["0"]}),
        ({"reason": ending("cracked", "sold", "")}, {"failed": "reason", "failed_words": ["Cracked"]}),
        ({"status": ending("Failed", "Removed", "Running")}, {"failed": "status", "failed_words": ["Failed"]}),
    ],
    ids=lambda own: "+".join(own),
)
def test_an_unexplained_flag_on_last_rows_is_a_question(tmp_path, columns, answer):
    content = with_columns(**columns)
    with pytest.raises(InputError) as question:
        history(tmp_path, content)
    assert all(f"columns.{key}" in str(question.value) for key in [*answer, "ignore"])
    assert censored(history(tmp_path, content, columns=answer)) == RUNNING
    assert censored(history(tmp_path, content, columns={"ignore": list(columns)})) == set()


def test_a_state_that_comes_and_goes_is_no_outcome(tmp_path):
    content = with_columns(
        running=lambda _, cycle, life: cycle % 2, result=lambda _, at, life: ["pass", "fail"][at % 7 == 0]
    )
    assert {log.censored for log in history(tmp_path, content).logs} == {None}


def test_failures_that_share_a_stop_date_get_a_warning(tmp_path):
    def stopped(unit, cycle, life):
        return f"{day(cycle - life if unit > 'E2' else cycle):%F}"

    assert (
        "4 of the 6 records that count as failures end together, at 2025-01-01"
        in history(tmp_path, with_columns(date=stopped)).notes[0]
    )
    assert len(history(tmp_path, with_columns(date=date)).notes) == 1


@pytest.mark.parametrize(
    "leak",
    [
        lambda _, cycle, life: round(cycle / life, 4),
        lambda _, cycle, life: round(100 * (1 - cycle / (life + 0.4)), 1),
        lambda _, cycle, life: min(life - cycle, 20),
        lambda _, cycle, life: round(np.log1p(life - cycle), 3),
        lambda _, cycle, life: life,
    ],
)
def test_a_column_worked_out_from_the_life_is_dropped(tmp_path, leak):
    content = with_columns(x=leak, crack=rising)
    table = history(tmp_path, content)
    assert (table.names, table.notes[0][:18]) == (["margin", "vib", "crack"], "Warning: dropped x")
    assert "x" in history(tmp_path, content, channels={"health": ["x"]}).names


def at_20(word):
    return lambda unit, cycle, _: word if (unit, cycle) == ("E1", 20) else ""


@pytest.mark.parametrize(
    ("name", "word", "done"),
    [
        ("maintenance", "Compressor wash", ["wash"]),
        ("maintenance", "Major overhaul", ["overhaul"]),
        ("maintenance", "Borescope inspection", []),
        ("Event", "Water Wash", ["wash"]),
    ],
)
def test_maintenance_words_are_understood(tmp_path, name, word, done):
    assert history(tmp_path, with_columns(**{name: at_20(word)})).logs[0].maintenance == tuple(
        Visit(20, own) for own in done
    )


@pytest.mark.parametrize("word", ["Fuel pump overhaul", "Wash deferred", "New blades"])
def test_other_maintenance_words_are_mapped_in_the_settings(tmp_path, word):
    content = with_columns(maintenance=at_20(word))
    with pytest.raises(InputError, match=r"line 21.*columns\.maintenance_words"):
        history(tmp_path, content)
    table = history(tmp_path, content, columns={"maintenance_words": {word.upper(): "overhaul"}})
    assert table.logs[0].maintenance == (Visit(20, "overhaul"),)


def test_a_counter_that_restarts_within_a_unit_is_followed_once_that_is_said(tmp_path):
    content = as_csv(HEADER, [["A", *row[1:]] for row in ROWS])
    with pytest.raises(InputError, match=r'columns\.layout = "stacked"'):
        history(tmp_path, content)
    (log,) = history(tmp_path, content, columns={"layout": "stacked"}).logs
    assert log.cycles.tolist() == list(range(1, len(ROWS) + 1))
    assert log.maintenance == tuple(Visit(end + 1, "overhaul") for end in np.cumsum(list(LIVES.values()))[:-1])


@pytest.mark.data
def test_real_drives_that_did_not_fail_are_censored(data):
    table = read_history(data / "backblaze_drives.csv", parse_config({}))
    assert (table.columns.unit, table.columns.cycle, len(table.logs)) == ("serial_number", "date", 331)
    assert len(censored(table)) == 271


@pytest.mark.data
def test_real_cracks_short_of_their_threshold_are_censored(data):
    config = parse_config({"failure": {"threshold": 1.6}})
    table = read_history(data / "alloy_a.csv", config)
    lives = prepare_fleet(table.logs, table.names, config)[1].histories
    assert (table.columns.cycle, len(lives), sum(own.life is None for own in lives)) == ("megacycles", 21, 9)
