import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from streams.metrics.fleet import FleetMetrics
from tests.deploy.manifests import CONTAINERS, DEPLOY, MANIFESTS, PODS, ROOT, SERVICES
from tests.services import tool

OPERATIONS = (ROOT / "docs" / "operations.md").read_text()


@pytest.mark.parametrize(
    "command",
    [
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml"],
        ["kubernetes-validate", "--strict", *MANIFESTS],
        ["hadolint", DEPLOY / "Dockerfile"],
    ],
    ids=lambda command: command[0],
)
def test_files_pass_their_validators(command):
    done = subprocess.run([Path(sys.executable).with_name(command[0]), *command[1:]], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "WARN" not in done.stdout  # A kind with no schema is only a warning.


@pytest.mark.prometheus
@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_passes(arguments):
    subprocess.run([tool("promtool"), *arguments.split()], cwd=DEPLOY / "prometheus", check=True)


def test_every_alert_has_a_test_and_a_runbook():
    (group,) = yaml.safe_load((DEPLOY / "prometheus" / "alerts.yml").read_text())["groups"]
    alerts = {rule["alert"] for rule in group["rules"]}
    assert alerts == set(re.findall(r"alertname: (\w+)", (DEPLOY / "prometheus" / "alerts.test.yml").read_text()))
    assert alerts == set(re.findall(r"^### (Rulstream\w+)$", OPERATIONS, re.MULTILINE))


def test_the_manual_lists_exactly_the_metrics_there_are():
    served = re.findall(r"^# TYPE (rulstream_\w+)", FleetMetrics([], unit_gauges=1).exposition().decode(), re.MULTILINE)
    assert set(served) == set(re.findall(r"^\| `(rulstream_\w+)`", OPERATIONS, re.MULTILINE))


def test_compose_publishes_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_compose_mounts_and_waits_for_what_exists():
    for service in SERVICES.values():
        assert set(service.get("depends_on", [])) <= SERVICES.keys()
        assert all((ROOT / mount.split(":")[0]).exists() for mount in service.get("volumes", []) if mount[0] == ".")


def test_the_image_copies_only_what_its_context_holds():
    lines = re.findall(r"^COPY (?!--from)(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    copied = set(" ".join(lines).split())
    assert copied == set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / name).exists() for name in copied)


def test_pods_are_limited_and_run_as_the_images_user():
    (user,) = re.findall(r"^USER ([1-9]\d*)$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    assert {pod["securityContext"]["runAsUser"] for pod in PODS} == {int(user)}
    assert all(container["resources"]["limits"].keys() == {"cpu", "memory"} for container in CONTAINERS.values())
