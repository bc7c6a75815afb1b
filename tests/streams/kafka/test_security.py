"""Every command against a broker that requires SASL over TLS, and a client certificate."""

import os
import subprocess

import pytest

from benchmarks.chaos.site import COMMAND, Worker
from deploy.kafka.broker import Cluster, free_ports
from prognostics.errors import InputError
from streams.kafka.connection import Connection
from tests.cli import rulstream
from tests.streams.fleets import fitted, margins
from tests.streams.kafka.driving import assert_same, folder_of, payload_of, replay

PASSWORD = "made-up-for-this-test"
LOGIN = {
    "RULSTREAM_SECURITY_PROTOCOL": "SASL_SSL",
    "RULSTREAM_SASL_USERNAME": "planner",
    "RULSTREAM_SASL_PASSWORD": PASSWORD,
}
NO_TLS = {f"RULSTREAM_SSL_{name}": "" for name in ("CA_FILE", "CERT_FILE", "KEY_FILE", "KEY_PASSWORD")}


def keytool(store, *arguments):
    shared = ["-keystore", store, "-storepass", PASSWORD, "-alias", "broker"]
    subprocess.run(["keytool", *arguments, *shared], check=True, capture_output=True)


@pytest.fixture(scope="module")
def secured(java, tmp_path_factory):
    """The variables with which a user reaches that broker."""
    folder = tmp_path_factory.mktemp("secured")
    store, authority = folder / "broker.p12", folder / "authority.pem"
    keytool(store, "-genkeypair", "-keyalg", "EC", "-dname", "CN=broker", "-ext", "SAN=ip:127.0.0.1")
    keytool(store, "-exportcert", "-rfc", "-file", authority)
    key, certificate, trusted = folder / "client.key", folder / "client.pem", folder / "trusted.pem"
    request = "req", "-x509", "-newkey", "rsa:2048", "-subj", "/CN=planner", "-passout"
    files = "-keyout", key, "-out", certificate
    subprocess.run(["openssl", *request, f"pass:{PASSWORD}", *files], check=True, capture_output=True)
    trusted.write_text(authority.read_text() + certificate.read_text())
    tls = {"CA_FILE": authority, "CERT_FILE": certificate, "KEY_FILE": key, "KEY_PASSWORD": PASSWORD}
    modules = "org.apache.kafka.common.security"
    settings = {
        "listener.security.protocol.map": "CLIENTS:SASL_SSL,CONTROLLER:PLAINTEXT",
        "ssl.keystore.location": store,
        "ssl.keystore.password": PASSWORD,
        "listener.name.clients.ssl.client.auth": "required",
        "ssl.truststore.location": trusted,
        "ssl.truststore.type": "PEM",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "sasl.mechanism.inter.broker.protocol": "PLAIN",
        "listener.name.clients.plain.sasl.jaas.config": f"{modules}.plain.PlainLoginModule required "
        f'username="planner" password="{PASSWORD}" user_planner="{PASSWORD}";',
        "listener.name.clients.scram-sha-512.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
    }
    scram = "--add-scram", f"SCRAM-SHA-512=[name=planner,password={PASSWORD}]"
    with Cluster(folder, free_ports(1), settings, scram) as cluster:
        variables = {f"RULSTREAM_SSL_{name}": str(value) for name, value in tls.items()}
        yield os.environ | LOGIN | variables | {"RULSTREAM_BROKERS": cluster.brokers}


@pytest.mark.kafka
@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_readings_become_forecasts(secured, mechanism, tmp_path):
    environment = secured | {"RULSTREAM_SASL_MECHANISM": mechanism, "RULSTREAM_PREFIX": mechanism}
    if mechanism != "PLAIN":
        (tmp_path / "password").write_text(environment.pop("RULSTREAM_SASL_PASSWORD") + "\n")
        environment["RULSTREAM_SASL_PASSWORD_FILE"] = str(tmp_path / "password")
    folder, messages = folder_of(fitted(), tmp_path), margins(count=20)
    rulstream("topics", "create", "--partitions", 1, env=environment)
    lines = b"\n".join(map(payload_of, messages)).decode()
    rulstream("publish", "-", "--fleet", folder, stdin=lines, env=environment)
    worker = Worker([*COMMAND, "worker", "--fleet", folder, "--metrics-port", "0"], tmp_path / "log", environment)
    try:
        worker.wait_for_log("now at version 2")
        watched = rulstream("watch", "rul", "--json", "--from-start", "--until-idle", 3, env=environment)
        assert worker.stop() == 0
    finally:
        worker.kill()
    assert_same(replay([fitted()], messages), watched.stdout.encode().splitlines())
    assert PASSWORD not in worker.log


@pytest.mark.kafka
@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_gives_one_line(secured, mechanism, tmp_path):
    wrong = secured | {"RULSTREAM_SASL_MECHANISM": mechanism, "RULSTREAM_SASL_PASSWORD": "hunter2"}
    done = rulstream("worker", "--fleet", folder_of(fitted(), tmp_path), env=wrong, code=2)
    (line,) = done.stderr.splitlines()
    assert "refused the login" in line
    assert "hunter2" not in line


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"RULSTREAM_SSL_CA_FILE": ""}, "not trusted.*RULSTREAM_SSL_CA_FILE"),
        ({"RULSTREAM_SASL_MECHANISM": "SCRAM-SHA-256"}, "refused the login"),
        ({"RULSTREAM_SSL_CERT_FILE": ""}, "RULSTREAM_SSL_CERT_FILE"),
        ({"RULSTREAM_SSL_KEY_PASSWORD": "wrong"}, "RULSTREAM_SSL_KEY_PASSWORD"),
        (NO_TLS | {"RULSTREAM_SECURITY_PROTOCOL": "SASL_PLAINTEXT"}, "check --brokers and RULSTREAM_SECURITY_PROTOCOL"),
        (dict.fromkeys(LOGIN, "") | {"RULSTREAM_SECURITY_PROTOCOL": "SSL"}, "SECURITY_PROTOCOL"),
    ],
)
def test_other_mismatches_name_their_cure(secured, changes, words):
    with pytest.raises((InputError, ConnectionError), match=words):
        Connection.from_environment(secured["RULSTREAM_BROKERS"], "rulstream", secured | changes).check()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"RULSTREAM_SECURITY_PROTOCOL": "TLS"}, "must be one of"),
        ({"RULSTREAM_SECURITY_PROTOCOL": ""}, "is set, but the protocol is PLAINTEXT"),
        ({"RULSTREAM_SASL_PASSWORD": ""}, "SASL needs"),
        ({"RULSTREAM_SASL_PASSWORD_FILE": "no-such-file"}, "PASSWORD_FILE must name"),
        ({"RULSTREAM_SSL_CA_FILE": __file__}, "CA_FILE can't be read"),
        ({"RULSTREAM_SSL_CERT_FILE": __file__}, "KEY_FILE can't be read"),
    ],
)
def test_settings_that_make_no_sense(changes, words):
    with pytest.raises(InputError, match=words):
        Connection.from_environment("127.0.0.1:1", "rulstream", LOGIN | changes)


def test_a_connection_does_not_show_its_password():
    assert PASSWORD not in repr(Connection.from_environment("127.0.0.1:1", "rulstream", LOGIN))
