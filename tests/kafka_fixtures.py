"""Real Apache Kafka on loopback. A test that uses it takes the `kafka` mark."""

import os
import shutil

import pytest

from deploy.kafka.broker import IMPATIENT, Cluster, free_ports, missing_tools


@pytest.fixture(scope="session")
def java():
    if advice := missing_tools():
        pytest.skip(advice)


@pytest.fixture(scope="session")
def broker(java, tmp_path_factory):
    """The address of one broker that all tests share. KAFKA_FOR_TESTS names one that runs with `IMPATIENT` already."""
    if running := os.environ.get("KAFKA_FOR_TESTS"):
        yield running
        return
    folder = tmp_path_factory.mktemp("kafka")
    with Cluster(folder, free_ports(1), IMPATIENT) as cluster:
        yield cluster.brokers
    shutil.rmtree(folder / "data-0")


@pytest.fixture
def empty_site(broker, tmp_path):
    """A prefix of the test's own, with no topics yet. Workers started through it are killed afterwards."""
    from benchmarks.chaos.site import Site

    with Site(broker, tmp_path) as site:
        yield site
    for worker in site.workers:
        print(worker.log)
        assert "Traceback" not in worker.log


@pytest.fixture
def site(empty_site):
    """The same, with topics of three partitions."""
    return empty_site.create_topics()
