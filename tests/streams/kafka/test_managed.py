"""Every command on a broker set up like a managed service: a cap of 8 MiB, forbidden settings, ACLs and tokens.

Each user has exactly the ACLs that `topics describe` prints for its role, and tokens that last a few seconds.
"""

import base64
import json
import os
import re
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest
import yaml
from confluent_kafka.admin import AclBinding, AclBindingFilter, AclOperation, AclPermissionType

from benchmarks.chaos.site import COMMAND, Site, wait_until
from benchmarks.chaos.stand_ins import TokenIssuer
from deploy.kafka.broker import Cluster, classpath, free_ports
from prognostics.errors import InputError
from streams.kafka import tokens
from streams.kafka.admin import open_admin
from streams.kafka.connection import Connection
from streams.kafka.environment import Settings
from streams.kafka.partition import Job
from streams.kafka.topics import check_topics, create_topics, require_topics
from streams.kafka.upkeep import Upkeep
from tests.cli import rulstream
from tests.services import get, tool
from tests.streams.fleets import fitted, margins
from tests.streams.kafka.driving import events_of, folder_of, payload_of, send_to

ROLES = "worker", "publisher", "subscriber", "operator"
TOKEN_SECONDS = 6


@pytest.fixture(scope="module")
def managed(java, tmp_path_factory):
    """The tests look on through a second listener, with no login and every right."""
    folder, (open_port, port) = tmp_path_factory.mktemp("managed"), free_ports(2)
    source = Path(__file__).with_name("ManagedPolicy.java")
    subprocess.run([tool("javac"), "-proc:none", "-cp", classpath(), "-d", folder / "plugins", source], check=True)
    login = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"
    settings = {
        "message.max.bytes": 8 << 20,
        "create.topic.policy.class.name": "ManagedPolicy",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "connections.max.reauth.ms": 3_600_000,  # Or sooner, when the token ends.
        "listener.name.sasl.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.sasl.oauthbearer.sasl.jaas.config": f'{login} unsecuredLoginStringClaim_sub="broker" '
        'unsecuredValidatorRequiredScope="kafka";',
    }
    cluster = Cluster(folder, [open_port], settings, plugins=[folder / "plugins"], sasl_port=port)
    with cluster, TokenIssuer(TOKEN_SECONDS) as issuer, Site(cluster.brokers, folder) as site:

        def variables(user):
            return {
                "RULSTREAM_BROKERS": f"127.0.0.1:{port}",
                "RULSTREAM_PREFIX": site.prefix,
                "RULSTREAM_SECURITY_PROTOCOL": "SASL_PLAINTEXT",
                "RULSTREAM_SASL_MECHANISM": "OAUTHBEARER",
                "RULSTREAM_SASL_TOKEN_URL": f"{issuer.url}/token",
                "RULSTREAM_SASL_CLIENT_ID": user,
                "RULSTREAM_SASL_CLIENT_SECRET": issuer.SECRET,
                "RULSTREAM_SASL_SCOPE": "kafka",
            }

        def connection(user, prefix=site.prefix, **changes):
            return Connection.from_environment(f"127.0.0.1:{port}", prefix, variables(user) | changes)

        def run(user, *arguments, **options):
            return rulstream(*arguments, env=os.environ | variables(user), **options)

        for role in ROLES:
            allow(site, role, json.loads(run(role, "topics", "describe", "--role", role, "--format", "json").stdout))
        site.partitions, created = 2, run("operator", "topics", "create", "--partitions", 2).stderr
        yield SimpleNamespace(
            site=site, issuer=issuer, variables=variables, connection=connection, run=run, created=created
        )


def allow(site, user, description):
    kinds = {"topic": "TOPIC", "group": "GROUP", "transactionalId": "TRANSACTIONAL_ID"}
    patterns, operations = {"literal": "LITERAL", "prefix": "PREFIXED"}, {"DescribeConfigs": "DESCRIBE_CONFIGS"}
    acls = [
        AclBinding(
            kinds[acl["kind"]],
            acl["name"],
            patterns[acl["pattern"]],
            f"User:{user}",
            "*",
            operations.get(each, each),
            "ALLOW",
        )
        for acl in description["acls"]
        for each in acl["operations"]
    ]
    for answer in site.admin.create_acls(acls).values():
        answer.result()
    own = AclBindingFilter("ANY", None, "ANY", f"User:{user}", None, AclOperation.ANY, AclPermissionType.ANY)
    wait_until(lambda: len(site.admin.describe_acls(own).result()) == len(acls), "the ACLs")


@pytest.mark.kafka
def test_topics_are_created_with_what_the_service_allows(managed):
    assert "max.message.bytes=16777216, so it is 8388608" in managed.created
    assert managed.created.count("does not allow") == 3
    found = require_topics(managed.site.connection, ["state", "alerts"])
    assert (found["state"].largest, found["state"].settings["cleanup.policy"]) == (8 << 20, "compact")
    assert found["alerts"].settings["retention.ms"] == "-1"
    with pytest.raises(InputError, match="allows 100 partitions"):
        create_topics(Connection(managed.site.brokers, "too-many"), 101)
    assert not [name for name in managed.site.admin.list_topics().topics if name.startswith("too-many")]


@pytest.mark.kafka
def test_every_command_works_with_the_rights_of_its_role_while_tokens_expire(managed, tmp_path):
    site, run, folder, messages = managed.site, managed.run, folder_of(fitted(), tmp_path), margins(count=200)
    command = [*COMMAND, "worker", "--fleet", str(folder), "--metrics-port", "0"]
    worker = site.start(command, managed.variables("worker")).wait_until_ready()
    watcher = site.start([*COMMAND, "watch", "rul", "--json", "--from-start"], managed.variables("subscriber"))
    lines = [payload_of(messages[0]), b"x" * (9 << 20)]
    run("publisher", "publish", "-", "--fleet", folder, stdin=b"\n".join(lines).decode())
    watcher.wait_for_log('"rul"')
    sent, last_expiry = 1, max(managed.issuer.expiries)
    while time.time() < last_expiry + 1 or sent < 4:
        send_to(site, "sensors", sent % 2, messages[sent : (sent := sent + 1)])
        site.wait_until_drained()
    watcher.wait_for_log('"type":"rul"', times=sent).kill()
    assert [event["cycle"] for event in events_of(site, "rul")] == [message["cycle"] for message in messages[:sent]]
    assert [(letter["reason"], letter["truncated"]) for letter in events_of(site, "dead-letters")] == [
        ("too_large", True)
    ]
    assert 'rulstream_transactions_total{outcome="aborted"} 0.0' in get(worker.metrics_url)
    assert "1 running, with trent" in run("worker", "doctor", "--fleet", folder).stdout
    assert worker.stop() == 0
    assert "WARNING" not in worker.log

    assert site.events(["forwarded"])
    Upkeep(Job(managed.connection("worker"), 2, {}, None, False, False)).run_once(trim=True)
    assert not site.events(["forwarded"])
    assert (
        "Left 1, since their payloads were cut short" in run("operator", "redrive", "--fleet", folder, "--all").stderr
    )
    # If the broker hung up as a token ended, the worker's goodbye was lost, and its session must time out.
    with open_admin(site.connection) as admin:
        wait_until(lambda: not admin.group()["members"], "the group to be empty")
    run("operator", "topics", "reset", "--yes")
    for role in ROLES[1:]:
        assert f"has those of the {role} role" in run(role, "doctor", "--role", role, "--records", 0).stdout


@pytest.mark.kafka
def test_missing_rights_are_named(managed):
    shown = managed.run("subscriber", "doctor", code=1).stdout
    prefix = managed.site.prefix
    assert f"needs DescribeConfigs and Write on the topic {prefix}.rul" in shown
    assert f"needs Read on the group {prefix}" in shown
    assert f"transactional ids that begin with {prefix}." in shown
    with pytest.raises(InputError, match=r"no rights on .*topics describe"):
        check_topics(managed.connection("stranger"))


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"RULSTREAM_SASL_CLIENT_SECRET": "hunter2"}, r"gave no token \(status 401, invalid_client"),
        ({"RULSTREAM_SASL_SCOPE": "other"}, "refused the login. Check RULSTREAM_SASL_SCOPE"),
        ({"RULSTREAM_SASL_CLIENT_ID": ""}, "OAUTHBEARER needs"),
        ({"RULSTREAM_SASL_EXTENSIONS": "cluster"}, "NAME=VALUE"),
    ],
)
def test_a_wrong_login_names_its_cure(managed, changes, words):
    with pytest.raises(InputError, match=words) as refusal:
        managed.connection("worker", **changes).check()
    assert "hunter2" not in str(refusal.value)


@pytest.mark.kafka
def test_a_session_timeout_that_the_brokers_do_not_allow(managed, tmp_path):
    options = "--fleet", folder_of(fitted(), tmp_path), "--session-timeout", 2, "--metrics-port", 0
    last = managed.run("worker", "worker", *options, code=2).stderr.splitlines()[-1]
    assert "--session-timeout 2. Keep it between their group.min.session.timeout.ms" in last


def test_a_token_is_renewed_at_half_its_life_and_outlasts_a_short_outage(monkeypatch):
    clock = SimpleNamespace(time=lambda: now)
    monkeypatch.setattr(tokens, "time", clock)
    with TokenIssuer(100) as issuer:
        settings = {"SASL_TOKEN_URL": issuer.url, "SASL_CLIENT_ID": "a", "SASL_CLIENT_SECRET": issuer.SECRET}
        source, seen = tokens.client_credentials(Settings({f"RULSTREAM_{k}": v for k, v in settings.items()})), []
        for now, issuer.outage in (0, None), (49, None), (51, None), (150, 503):  # noqa: B007
            seen.append(source.token())
        assert seen[0] == seen[1] != seen[2] == seen[3]
        now = 153
        with pytest.raises(ConnectionError, match="status 503"):
            source.token()
        now, issuer.outage = 156, None
        assert source.token() not in seen


def test_msk_gets_a_signed_request_to_connect_in_the_brokers_region(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    dummies = {"ACCESS_KEY_ID": "MADEUP", "SECRET_ACCESS_KEY": "made-up", "EC2_METADATA_DISABLED": "true"}
    for name, value in (
        dummies | dict.fromkeys(["CONFIG_FILE", "SHARED_CREDENTIALS_FILE"], str(tmp_path / "none"))
    ).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    login = {"RULSTREAM_SECURITY_PROTOCOL": "SASL_SSL", "RULSTREAM_SASL_MECHANISM": "AWS_MSK_IAM"}
    # Signing needs no connection, and none is made.
    options = Connection.from_environment(
        "boot-x.c2.kafka-serverless.eu-west-1.amazonaws.com:9098", "p", login
    ).client_options()
    signed = urlsplit(base64.urlsafe_b64decode(options["sasl_oauth_token_provider"].token() + "==").decode())
    query = parse_qs(signed.query)
    assert (options["sasl_mechanism"], query["Action"]) == ("OAUTHBEARER", ["kafka-cluster:Connect"])
    assert query["X-Amz-Credential"][0].split("/")[::2] == ["MADEUP", "eu-west-1", "aws4_request"]
    with pytest.raises(InputError, match="Set AWS_REGION"):
        Connection.from_environment("127.0.0.1:1", "p", login)


def test_strimzis_resources_say_what_the_json_says():
    options = "topics", "describe", "--prefix", "Ops_1", "--max-message-bytes", 8 << 20, "--format"
    plain = json.loads(rulstream(*options, "json").stdout)
    *topics, user = yaml.safe_load_all(rulstream(*options, "strimzi").stdout)
    specs = [topic["spec"] for topic in topics]
    assert [list(topic.values()) for topic in plain["topics"]] == [list(spec.values()) for spec in specs]
    assert {spec["config"]["max.message.bytes"] for spec in specs} == {"8388608"}
    acls = [[*acl["resource"].values(), acl["operations"]] for acl in user["spec"]["authorization"]["acls"]]
    assert acls == [list(acl.values()) for acl in plain["acls"]]
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9.-]*", each["metadata"]["name"]) for each in [*topics, user])
