import os
from pathlib import Path

import pytest
from hypothesis import settings

# Small matrices gain nothing from BLAS threads, which only fight the other test processes for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

pytest_plugins = ["tests.browser", "tests.events", "tests.kafka_fixtures"]


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    folder = os.environ.get("RULSTREAM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RULSTREAM_DATA to the folder of public data sets (see docs/accuracy.md)")
    return Path(folder).resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has everything installed, so a skip there hides a fault."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Skipping is a failure in CI: {report.longrepr}"
    return report
