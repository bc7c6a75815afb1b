"""`replay --frozen` on several cores, beside the same on one."""

import json
import os
import signal
import subprocess
from functools import partial
from pathlib import Path

import pytest
from msgspec.structs import replace

from prognostics.errors import InputError
from prognostics.simulation.scenarios import simulate
from streams.cli import sharding
from streams.cli.replay import replay
from streams.cli.transcript import Transcript
from streams.core.fleet import Fleet
from streams.files.fleets import save_fleet
from streams.files.simulations import write_readings
from streams.offline.replay import Replay
from streams.offline.simulated import simulated_payloads
from tests.cli import COMMAND
from tests.streams.fleets import fitted, reading

pytestmark = pytest.mark.skipif("sys.platform != 'linux'")

LIVE = simulate("mixed", units=7, seed=1, life=100)
ODD = [
    b"junk",
    b"[]",
    b"\xff",
    b"[" * 5000,
    b'{"unit": 7, "cycle": 1, "values": {"tgt_margin": 60, "other": 1}}',
    b'{"unit": "7", "cycle": 2, "values": {"tgt_margin": 59}}',
    b'\xef\xbb\xbf\xef\xbb\xbf{"unit": "7", "cycle": 3, "values": {"tgt_margin": 58}}',
    b'{"unit": null, "unit": "\\u0037", "cycle": 4, "values": {"tgt_margin": 57}}',
    b'[{"unit": 7, "cycle": 5, "values": {"tgt_margin": 56}}, {"unit": "7", "cycle": 6, "maintenance": "wash"}]',
    b'{"unit": "7", "fleet": "other", "cycle": 7, "values": {"tgt_margin": 55}}',
]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    for name, value in {"_BEFORE_FORKING": 20, "_BATCH_MESSAGES": 16, "_FURTHEST_AHEAD": 6}.items():
        monkeypatch.setattr(sharding, name, value)


@pytest.fixture
def cores(monkeypatch):
    return lambda count: monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(count)))


@pytest.fixture
def children(monkeypatch):
    """The processes that were forked. None may be left."""
    forks, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: forks.append(fork()) or forks[-1])
    yield forks
    assert not [process for process in forks if Path(f"/proc/{process}").exists()]


def messages(count):
    return enumerate((json.dumps(reading(at // 5, 60, f"E{at % 5}")).encode(), "") for at in range(count))


def lines_of(numbered):
    return sharding.on_all_cores(Transcript(Replay([fitted()], frozen=True)), numbered)


@pytest.mark.parametrize("name", ["by_time.jsonl", "by_unit.csv"])
def test_events_and_summary_are_those_of_one_core(tmp_path, cores, children, capsys, name):
    prior = replace(fitted().prior, channels=replace(fitted().prior.channels, attributes=["model"]))
    save_fleet(Fleet(replace(fitted().config, channels=prior.channels), prior), tmp_path / "trent")
    write_readings(LIVE, path := tmp_path / name)
    lines = path.read_bytes().splitlines()
    lines[100:100] = ODD if name.endswith(".jsonl") else [b"ESN-1001,soon,60,1"]
    path.write_bytes(b"\n".join(lines))
    results = []
    for count in (1, 3):
        cores(count)
        replay([path], [tmp_path / "trent"], tmp_path / "events.jsonl", frozen=True)
        results.append(((tmp_path / "events.jsonl").read_bytes(), capsys.readouterr().err))
    assert len(children) == 3
    assert results[0] == results[1]
    assert f"The first dead letter is from {path}:101" in results[1][1]
    assert "'model', and got none for" in results[1][1]


def test_a_small_file_forks_nothing(cores, children):
    cores(3)
    assert len(list(lines_of(messages(20)))) == 20
    assert not children


def test_an_error_in_reading_follows_the_events_before_it(cores, children):
    def cut_short():
        yield from messages(105)
        raise InputError("damaged")

    cores(2)
    written = []
    with pytest.raises(InputError, match="damaged"):
        written.extend(lines_of(cut_short()))
    assert b"".join(written).count(b'"type":"rul"') == 105


def test_a_child_that_dies_is_an_error(cores, children):
    def killing():
        for place, message in messages(200):
            if place == 100:
                os.kill(children[1], signal.SIGKILL)
            yield place, message

    cores(3)
    with pytest.raises(OSError, match="ended by signal 9"):
        list(lines_of(killing()))


def test_a_full_disk_is_named(tmp_path, cores, children):
    save_fleet(fitted(), tmp_path / "trent")
    write_readings(LIVE, tmp_path / "live.jsonl")
    cores(2)
    with pytest.raises(OSError, match="Can't write /dev/full: No space left"):
        replay([tmp_path / "live.jsonl"], [tmp_path / "trent"], Path("/dev/full"), frozen=True)


def test_ctrl_c_leaves_no_process_and_no_file(tmp_path):
    save_fleet(fitted(), tmp_path / "trent")
    os.mkfifo(tmp_path / "live.jsonl")
    command = [COMMAND, "replay", "live.jsonl", "--fleet", "trent", "--frozen", "--out", "events.jsonl"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # Tests run in the background ignore it.
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, process_group=0, preexec_fn=heed) as process:
        with (tmp_path / "live.jsonl").open("wb") as pipe:
            # Far more than the pipe holds, so the command is past its fork when this returns.
            pipe.write(b"\n".join([*simulated_payloads(LIVE, None) * 12, b""]))
            pipe.flush()
            os.killpg(process.pid, signal.SIGINT)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    assert {path.name for path in tmp_path.iterdir()} == {"trent", "live.jsonl"}
