"""The real command, in a process of its own."""

import subprocess
import sys
from pathlib import Path

COMMAND = str(Path(sys.executable).with_name("rulstream"))


def rulstream(*arguments, code=0, stdin=None, cwd=None, env=None, timeout=600):
    """Run it, check its exit code, and return the finished process with its text."""
    done = subprocess.run(
        [COMMAND, *map(str, arguments)], input=stdin, cwd=cwd, env=env, timeout=timeout, capture_output=True, text=True
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
