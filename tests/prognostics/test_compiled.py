import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import prognostics

CODE = """
import numpy as np
from prognostics.distribution import LEVELS, RulDistribution, _mean
print(round(RulDistribution(np.array(LEVELS)).mean, 6), sum(_mean.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("user_cache_writable", "hits"), [(True, 1), (False, 0)])
def test_a_read_only_package_compiles_once_or_at_least_runs(tmp_path, user_cache_writable, hits):
    """A file where a cache folder would go stops root too, which permissions do not."""
    package = tmp_path / "prognostics"
    shutil.copytree(Path(prognostics.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__pycache__").touch()
    if not user_cache_writable:
        (tmp_path / "home").touch()
    env = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env["HOME"] = str(tmp_path / "home")
    runs = [subprocess.check_output([sys.executable, "-c", CODE], cwd=tmp_path, env=env, text=True) for _ in range(2)]
    assert runs == ["0.5 0\n", f"0.5 {hits}\n"]


CALLER = """
from prognostics import callee
from prognostics.compiled import compiled

@compiled
def call():
    return callee.answer()
"""
CALLEE = """
from prognostics.compiled import compiled
from prognostics.constants import (
    ANSWER,
)

@compiled
def answer():
    return ANSWER
"""


def test_the_cache_is_renewed_when_a_file_imported_at_any_remove_changes(tmp_path):
    package = tmp_path / "prognostics"
    package.mkdir()
    shutil.copy(Path(prognostics.__file__).with_name("compiled.py"), package)
    for name, source in {"__init__": "", "caller": CALLER, "callee": CALLEE}.items():
        (package / f"{name}.py").write_text(source)

    def run(answer):
        (package / "constants.py").write_text(f"ANSWER = {answer}")
        code = "from prognostics.caller import call; print(call(), sum(call.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)

    assert [run(1), run(1), run(22)] == ["1 0\n", "1 1\n", "22 0\n"]
