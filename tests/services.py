"""Commands that keep running, and requests to them."""

import json
import os
import re
import shutil
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

_PATIENCE = 240  # The first run compiles the models.


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_):
        return None


_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}), _NoRedirects)


def request(url, headers=None, data=None):
    """The status, headers and text of the answer, whatever the status."""
    try:
        response = _DIRECT.open(urllib.request.Request(url, data, headers or {}), timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.headers, response.read().decode()


def get(url, headers=None):
    status, answer_headers, text = request(url, headers)
    assert status == 200, text
    return json.loads(text) if answer_headers.get_content_type() == "application/json" else text


def eventually(condition, what):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + _PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Waited in vain for {what}."
        time.sleep(0.2)
    return value


def tool(name):
    return shutil.which(name) or pytest.skip(f"needs {name} on the PATH")


class Service:
    def __init__(self, process, log_file):
        self.process, self._log_file = process, log_file

    @property
    def log(self):
        return self._log_file.read_text()

    @property
    def address(self):
        """The first one that it prints, with a slash at its end."""
        return self.wait_for(r"http://127\.0\.0\.1:\d+/")

    def wait_for(self, pattern):
        eventually(lambda: re.search(pattern, self.log) or self.process.poll() is not None, pattern)
        found = re.search(pattern, self.log)
        assert found, self.log
        return found[0]

    def stop(self):
        self.process.terminate()
        return self.process.wait(_PATIENCE)


@contextmanager
def running(*command, env=None, cwd=None):
    """It must end on SIGTERM with 0, and print no traceback."""
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("wb") as log:
        environment = os.environ | (env or {})
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, env=environment, cwd=cwd)
        service = Service(process, Path(log.name))
        try:
            yield service
            assert service.stop() == 0, service.log
            assert "Traceback" not in service.log
        finally:
            process.kill()
            process.wait()
            print(service.log)
