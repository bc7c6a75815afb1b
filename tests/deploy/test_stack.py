"""Our services' own command lines, outside containers.

Options given again at the end of a line move it to loopback, a free port and the test's broker. Nothing else differs.
"""

import json
import math
import os
import subprocess
import sys
import uuid
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlencode, urlsplit

import pytest
import yaml

from benchmarks.chaos.site import Site
from deploy.kafka.broker import free_ports
from tests.cli import COMMAND, rulstream
from tests.deploy.manifests import CONTAINERS, DEPLOY, SERVICES
from tests.events import checked
from tests.services import eventually, get, request, running, tool

pytestmark = [pytest.mark.kafka, pytest.mark.prometheus]

LOCAL_METRICS = "--metrics-host", "127.0.0.1", "--metrics-port", 0
LOCAL_PAGE = "--host", "127.0.0.1", "--port", 0
PANELS = json.loads((DEPLOY / "grafana" / "dashboards" / "rulstream.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel.get("targets", [])]


@pytest.fixture(scope="module")
def stack(broker, tmp_path_factory):
    """What `docker compose up` starts, with one worker and no Grafana."""
    prometheus = tool("prometheus")
    site = Site(broker, tmp_path_factory.mktemp("data"))
    env = {"RULSTREAM_BROKERS": broker, "RULSTREAM_PREFIX": site.prefix}
    commands = {name: service["command"] for name, service in SERVICES.items() if "build" in service}
    for name in "topics", "history", "fit":
        rulstream(*commands.pop(name), cwd=site.folder, env=os.environ | env)
    with ExitStack() as services:
        worker, page, _ = (
            services.enter_context(running(COMMAND, *commands.pop(name), *moved, cwd=site.folder, env=env))
            for name, moved in {"worker": LOCAL_METRICS, "page": LOCAL_PAGE, "simulator": site.options}.items()
        )
        assert not commands
        (port,) = free_ports(1)
        options = [f"--config.file={_scraping(worker, site.folder)}", f"--web.listen-address=127.0.0.1:{port}"]
        server = services.enter_context(running(prometheus, *options, f"--storage.tsdb.path={site.folder}/series"))
        server.wait_for("Server is ready")
        worker.wait_for("Ready.")
        yield SimpleNamespace(site=site, env=env, worker=worker, page=page, api=f"http://127.0.0.1:{port}/api/v1/")


def _scraping(worker, folder):
    config = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    (job,) = config["scrape_configs"]
    assert str(job.pop("dns_sd_configs")[0]["port"]) in SERVICES["worker"]["command"]
    job["static_configs"] = [{"targets": [urlsplit(worker.address).netloc]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return folder / "prometheus.yml"


def numbers(stack, query):
    query = query.replace("$fleet", ".*").replace("$__rate_interval", "1m")
    series = get(f"{stack.api}query?{urlencode({'query': query})}")["data"]["result"]
    return [value for one in series if math.isfinite(value := float(one["value"][1]))]


def test_simulated_units_reach_the_page_and_prometheus(stack):
    eventually(lambda: get(f"{stack.page.address}api/units")["matched"] == 40, "every unit on the page")
    eventually(lambda: numbers(stack, "sum(rulstream_units)") == [40], "every unit in Prometheus")
    assert numbers(stack, "sum(rulstream_dead_letters_total)") == [0]
    stack.site.partitions = 6
    assert {checked(event)["type"] for event in stack.site.events()} == {"rul", "change", "alert"}


def test_the_workers_metrics_pass_promtool_and_its_log_is_json(stack):
    subprocess.run(
        [tool("promtool"), "check", "metrics"], input=get(f"{stack.worker.address}metrics").encode(), check=True
    )
    assert "Ready." in [json.loads(line)["message"] for line in stack.worker.log.splitlines()]


@pytest.mark.parametrize("query", QUERIES)
def test_every_grafana_query_returns_data(stack, query):
    assert eventually(lambda: numbers(stack, query), query)


def test_grafanas_fleet_menu_and_the_alert_rules_work(stack):
    names = eventually(lambda: get(f"{stack.api}label/fleet/values?match[]=rulstream_prior_version")["data"], "fleets")
    assert names == ["demo-mixed"]
    eventually(
        lambda: {rule["health"] for rule in get(f"{stack.api}rules")["data"]["groups"][0]["rules"]} == {"ok"}, "rules"
    )


@pytest.mark.parametrize("name", ["worker", "page"])
def test_composes_health_checks_pass(stack, name):
    service, (_, _, *check) = getattr(stack, name), SERVICES[name]["healthcheck"]["test"]
    (port,) = (word for word in SERVICES[name]["command"] if f"//127.0.0.1:{word}/" in check[-1])
    check[-1] = check[-1].replace(f"http://127.0.0.1:{port}/", service.address)
    eventually(lambda: subprocess.run([sys.executable, *check]).returncode == 0, "health")


def test_the_kubernetes_containers_run_and_pass_their_probes(stack):
    token, containers = uuid.uuid4().hex, dict(CONTAINERS)
    env, folder = stack.env | {"RULSTREAM_TOKEN": token}, stack.site.folder
    rulstream(*containers.pop("topics")["args"], env=os.environ | env)
    for name, moved in {"worker": LOCAL_METRICS, "page": LOCAL_PAGE}.items():
        container = containers.pop(name)
        assert str(container["ports"][0]["containerPort"]) in container["args"]
        with running(COMMAND, *container["args"], *moved, cwd=folder, env=env) as service:
            for probe in "startupProbe", "readinessProbe", "livenessProbe":
                url = service.address + container[probe]["httpGet"]["path"][1:]
                eventually(lambda url=url: request(url)[0] == 200, probe)
            if name == "page":
                assert request(f"{service.address}api/units")[0] == 401
                assert get(f"{service.address}api/units", {"Authorization": f"Bearer {token}"})["matched"]
    assert not containers
