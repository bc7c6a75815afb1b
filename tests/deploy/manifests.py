"""The deployment's files, read."""

from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
MANIFESTS = sorted((DEPLOY / "kubernetes").glob("*.yaml"))

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
PODS = [
    resource["spec"]["template"]["spec"]
    for path in MANIFESTS
    for resource in yaml.safe_load_all(path.read_text())
    if "template" in resource.get("spec", {})
]
CONTAINERS = {container["name"]: container for pod in PODS for container in pod["containers"]}
