"""Following a guide as its reader would, block by block.

The commands of an `sh` block are run, and a `text` block after it must be a part of what they printed. In that, `…`
stands for whatever is left out, and lines may be. A block of code begins with `# Add to FILE`, or else with
`# From FILE`, and is then quoted from there in the same way. `export` is left to the reader.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.services import eventually, running

ROOT = Path(__file__).parents[1]
GUIDES = ROOT / "docs" / "guides"

# What runs until Ctrl-C: the options that give it a free port, and how it says that it has begun.
_LASTING = {
    "worker": (["--metrics-port", "0"], "Ready"),
    "dashboard": (["--port", "0"], "The fleet page is at"),
    "watch": ([], "Watching"),
}


def blocks_of(page):
    """Each block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands_in(block):
    return [words for line in block.replace("\\\n", "").splitlines() if (words := shlex.split(line, comments=True))]


def not_found(quoted, whole):
    """The first part of a quotation that is not in its place in the whole, whatever the spacing."""
    rest = " ".join(whole.split())
    for part in re.split("[…\n]", quoted):
        if part := " ".join(part.split()):
            _, found, rest = rest.partition(part)
            if not found:
                return part
    return None


class Reader(ExitStack):
    """Works in a folder with a copy of the examples, and installs there. `services` run until the end of a `with`."""

    def __init__(self, folder, **variables):
        super().__init__()
        shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
        own = {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "PYTHONPATH": os.pathsep.join([str(ROOT), str(folder / "installed")]),
            "COLUMNS": "120",
        }
        self.folder, self.env, self.services = folder, os.environ | own | variables, {}

    def follow(self, guide, after=lambda words: None):
        for language, block in blocks_of(GUIDES / f"{guide}.md"):
            if language == "sh":
                printed, service = "", None
                for words in commands_in(block):
                    if words[0] == "rulstream" and words[1] in _LASTING:
                        service = self.start(words)
                    elif words[0] != "export":
                        printed += self.run(words + ["--target", "installed"] * (words[0] == "pip"))
                    after(words)
            elif language == "text" and service:
                eventually(lambda block=block, service=service: not not_found(block, service.log), block)
            elif language == "text":
                assert not not_found(block, printed), f"{not_found(block, printed)!r} is not in:\n{printed}"
            else:
                self._code(*block.split("\n", 1))

    def run(self, words):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(words, cwd=self.folder, env=self.env, text=True, timeout=600, **pipes)
        assert done.returncode == 0, done.stdout
        return done.stdout.replace(self.env.get("RULSTREAM_PREFIX") or "rulstream", "rulstream")

    def start(self, words):
        """In the place of any that has the same name."""
        name, (options, begun) = words[1], _LASTING[words[1]]
        if name in self.services:
            assert self.services[name].stop() == 0
        self.services[name] = self.enter_context(running(*words, *options, cwd=self.folder, env=self.env))
        self.services[name].wait_for(begun)
        return self.services[name]

    def _code(self, heading, code):
        verb, name = re.fullmatch(r"# (Add to|From) (\S+)", heading).groups()
        content = (self.folder / name).read_text()
        if verb == "From":
            assert not not_found(code, content)
        else:
            (self.folder / name).write_text(f"{content}\n{code}")
