"""The topics and rights, written out for those who create them with other tools."""

import json
import re
from collections.abc import Iterator
from typing import Any

from streams.core.fleet import digest
from streams.kafka.plan import TOPICS
from streams.kafka.rights import Role, rights_of

Description = dict[str, list[dict[str, Any]]]

_STRIMZI = "kafka.strimzi.io/v1"


def describe(
    prefix: str, roles: list[Role], foreign: list[str], partitions: int, replication: int, largest: int
) -> Description:
    topics = [
        {
            "name": f"{prefix}.{name}",
            "partitions": partitions if topic.partitioned else 1,
            "replication": replication,
            "settings": topic.wanted_settings(replication, largest),
        }
        for name, topic in TOPICS.items()
    ]
    return {"topics": topics, "acls": [right._asdict() for right in rights_of(roles, prefix, foreign)]}


def as_text(description: Description) -> str:
    topics = [
        [topic["name"], topic["partitions"], topic["replication"], " ".join(map("=".join, topic["settings"].items()))]
        for topic in description["topics"]
    ]
    acls = [[acl["kind"], acl["name"], acl["pattern"], ", ".join(acl["operations"])] for acl in description["acls"]]
    return "\n".join(
        [
            *_table([["TOPIC", "PARTITIONS", "COPIES", "SETTINGS"], *topics]),
            "",
            *_table([["ALLOW ON", "NAME", "PATTERN", "OPERATIONS"], *acls]),
        ]
    )


def as_strimzi(description: Description, cluster: str, user: str) -> str:
    """A KafkaTopic for each topic and one KafkaUser, as YAML."""

    def resource(kind: str, name: str, spec: dict[str, Any]) -> str:
        metadata = {"name": _kubernetes_name(name), "labels": {"strimzi.io/cluster": cluster}}
        return "\n".join(_yaml({"apiVersion": _STRIMZI, "kind": kind, "metadata": metadata, "spec": spec}))

    resources = []
    for topic in description["topics"]:
        counts = {"partitions": topic["partitions"], "replicas": topic["replication"]}
        spec = {"topicName": topic["name"], **counts, "config": topic["settings"]}
        resources.append(resource("KafkaTopic", topic["name"], spec))
    acls = [
        {
            "resource": {"type": acl["kind"], "name": acl["name"], "patternType": acl["pattern"]},
            "operations": acl["operations"],
        }
        for acl in description["acls"]
    ]
    spec = {"authentication": {"type": "scram-sha-512"}, "authorization": {"type": "simple", "acls": acls}}
    return "\n---\n".join([*resources, resource("KafkaUser", user, spec)])


def _table(rows: list[list[Any]]) -> list[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return ["  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def _kubernetes_name(name: str) -> str:
    """Kubernetes allows fewer letters than Kafka does. The digest keeps apart names that differ only in the others."""
    allowed = ".".join(filter(None, (re.sub("[^a-z0-9]+", "-", part).strip("-") for part in name.lower().split("."))))
    return name if allowed == name else f"{allowed}-{digest(name.encode())[:8]}"


def _yaml(mapping: dict[str, Any], indent: str = "") -> Iterator[str]:
    """Mappings as blocks, and all else as JSON, which YAML includes."""
    for key, value in mapping.items():
        if isinstance(value, dict | list):
            yield f"{indent}{key}:"
        if isinstance(value, dict):
            yield from _yaml(value, indent + "  ")
        elif isinstance(value, list):
            yield from (f"{indent}  - {json.dumps(item)}" for item in value)
        else:
            yield f"{indent}{key}: {json.dumps(value)}"
