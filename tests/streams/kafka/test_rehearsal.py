"""A worker that says it is ready has nothing left to compile."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from prognostics.simulation.scenarios import simulate
from streams.offline.simulated import fit_simulated, simulated_payloads
from tests.cli import rulstream
from tests.streams.kafka.driving import folder_of

# In a process of its own, since fitting has already run most loops in this one.
LOADED_LATE = """
import gc, sys
from pathlib import Path
from numba.core.registry import CPUDispatcher
from streams.files.fleets import load_fleet
from streams.kafka.rehearsal import rehearse
from streams.offline.replay import Replay

def loaded():
    loops = [each for each in gc.get_objects() if type(each) is CPUDispatcher]
    return {(loop.py_func.__module__, loop.__name__, str(types)) for loop in loops for types in loop.signatures}

fleet = load_fleet(Path(sys.argv[1]))
rehearse(fleet)
before, driver = loaded(), Replay([fleet], frozen=True)
assert before
for line in sys.stdin.buffer:
    driver.feed(line)
print(*sorted(loaded() - before), sep="\\n", end="")
"""


def loaded_late(folder, readings):
    done = subprocess.run([sys.executable, "-c", LOADED_LATE, folder], input=readings, capture_output=True)
    return (done.stdout + done.stderr).decode()


@pytest.mark.parametrize(("scenario", "model"), [("mixed", "linear"), ("curved", "growth")])
def test_live_readings_need_no_loop_that_the_rehearsal_did_not_run(scenario, model, tmp_path):
    folder = folder_of(fit_simulated(simulate(scenario, units=12, life=150), "trent", model=model), tmp_path)
    readings = b"\n".join(simulated_payloads(simulate(scenario, units=6, life=150, seed=1), "trent"))
    assert not (said := loaded_late(folder, readings)), said


def test_nor_does_a_blade_whose_gauge_sticks_and_then_recovers():
    strains = [0.012 * number if not 30 < number < 50 else 0.36 for number in range(1, 90)]
    readings = [{"unit": "B1", "cycle": 20 * at, "values": {"strain": own}} for at, own in enumerate(strains, 1)]
    folder = Path(__file__).parents[2] / "formats" / "fleets-1" / "creep"
    assert not (said := loaded_late(folder, "\n".join(map(json.dumps, readings)).encode())), said


def test_models_can_be_compiled_with_no_fleet():
    assert rulstream("compile", "linear", "battery").stderr.splitlines() == ["Compiled linear.", "Compiled battery."]
