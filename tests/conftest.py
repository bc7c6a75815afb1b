import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Small matrices gain nothing from BLAS threads, which only fight the other test processes for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

pytest_plugins = ["tests.browser", "tests.events", "tests.kafka_fixtures"]

# Each takes a minute or more. Those that mostly wait take turns with those that compute, so that both cores stay busy.
LONGEST_FILES = [
    "tests/streams/kafka/test_faults.py",
    "tests/deploy/test_install.py",
    "tests/streams/backtest/test_accuracy.py",
    "tests/streams/kafka/test_end_to_end.py",
    "tests/test_guides.py",
    "tests/streams/web/test_page.py",
]


def pytest_collection_modifyitems(items):
    """Long files first, and then those that need Kafka, so that the processes end together on short ones."""
    files = {item: item.nodeid.partition("::")[0] for item in items}
    early = list(dict.fromkeys([*LONGEST_FILES, *(files[item] for item in items if item.get_closest_marker("kafka"))]))
    items.sort(key=lambda item: early.index(files[item]) if files[item] in early else len(early))


def pytest_collection_finish():
    gc.freeze()  # Else every full collection walks all the modules and tests.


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
