"""Apache Kafka on loopback, with no Docker: Maven fetches the jars and Java runs them. Ctrl-C stops it."""

import argparse
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Self

HOST = "127.0.0.1"
IMPATIENT = {"group.min.session.timeout.ms": 1000, "log.cleaner.backoff.ms": 200}
"""Settings for tests, which can't wait as long as Kafka's defaults make them."""

_POM = Path(__file__).with_name("pom.xml")
_BUILD = Path(__file__).parents[2] / "build" / "kafka"
_CLUSTER_ID = "cnVsc3RyZWFtLWxvY2FsLQ"
_START_SECONDS = 180
# A quick start and a small footprint matter more here than the last of the broker's speed.
_JAVA_OPTIONS = [
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
]


def missing_tools() -> str | None:
    """What to install, if anything."""
    if shutil.which("java") and shutil.which("mvn"):
        return None
    return "Apache Kafka needs Java 17 or newer, and Maven. On Debian: apt-get install default-jre-headless maven"


def java(main_class: str, *arguments: str, plugins: Sequence[Path] = ()) -> list[str]:
    """The command that runs one of Kafka's programs."""
    return ["java", *_JAVA_OPTIONS, "-cp", os.pathsep.join([classpath(), *map(str, plugins)]), main_class, *arguments]


def free_ports(count: int) -> list[int]:
    with ExitStack() as sockets:
        return [sockets.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


class Cluster:
    """A broker for each port, each also a KRaft controller. They run for the length of a `with` block.

    `settings` override those of server.properties, and `format_arguments` go to Kafka's storage tool.
    `plugins` are folders of Java classes. One broker may have a second listener, named SASL, on `sasl_port`.
    """

    def __init__(
        self,
        folder: Path,
        ports: Sequence[int],
        settings: Mapping[str, object] = {},
        format_arguments: Sequence[str] = (),
        *,
        plugins: Sequence[Path] = (),
        sasl_port: int | None = None,
    ) -> None:
        self.folder, self.ports = folder.resolve(), ports
        self.brokers = ",".join(f"{HOST}:{port}" for port in ports)
        self._settings, self._format_arguments = settings, format_arguments
        self._plugins, self._sasl_port = plugins, sasl_port
        spare = [port for port in free_ports(2 * len(ports) + 1) if port not in (*ports, sasl_port)]
        self._controller_ports = spare[: len(ports)]
        self._processes: dict[int, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        nodes = range(len(self.ports))
        with ExitStack() as undo:
            undo.callback(self.__exit__)
            for node in nodes:
                self._prepare(node)
            for node in nodes:
                self.start(node)
            for node in nodes:
                self.wait_until_serving(node)
            undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for node in list(self._processes):
            self.kill(node)

    def start(self, node: int) -> None:
        with self._log(node).open("ab") as log:
            command = java("kafka.Kafka", str(self._properties(node)), plugins=self._plugins)
            self._processes[node] = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def kill(self, node: int) -> None:
        process = self._processes.pop(node)
        process.kill()
        process.wait()

    def wait_until_serving(self, node: int) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while self._processes[node].poll() is None and time.monotonic() < deadline:
            if _accepts(self.ports[node]):
                return
            time.sleep(0.2)
        raise OSError(f"Kafka did not start. Its log ends:\n{self._log(node).read_text()[-2000:]}")

    def run_until_interrupted(self) -> None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        process = self._processes[0]
        with suppress(KeyboardInterrupt):
            process.wait()
            raise OSError(f"Kafka stopped. See {self._log(0)}.")
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(30)

    def _prepare(self, node: int) -> None:
        port, copies = self.ports[node], min(3, len(self.ports))
        if _accepts(port):
            raise OSError(f"Port {port} is in use. Stop what listens there, or choose another with --port.")
        voters = [f"{number}@{HOST}:{voter}" for number, voter in enumerate(self._controller_ports)]
        sasl = f",SASL://{HOST}:{self._sasl_port}" if self._sasl_port else ""
        settings = {
            "node.id": node,
            "process.roles": "broker,controller",
            "controller.quorum.voters": ",".join(voters),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "CLIENTS",
            "listeners": f"CLIENTS://{HOST}:{port},CONTROLLER://{HOST}:{self._controller_ports[node]}{sasl}",
            "listener.security.protocol.map": "CLIENTS:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL:SASL_PLAINTEXT",
            "log.dirs": (self.folder / f"data-{node}").as_posix(),
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 32 << 20,
            "offsets.topic.num.partitions": 3,
            "offsets.topic.replication.factor": copies,
            "transaction.state.log.num.partitions": 3,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.min.isr": min(2, copies),
            **self._settings,
        }
        properties = self._properties(node)
        properties.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        if not (self.folder / f"data-{node}" / "meta.properties").exists():
            arguments = "format", "--cluster-id", _CLUSTER_ID, "--config", str(properties), *self._format_arguments
            _run(java("kafka.tools.StorageTool", *arguments, plugins=self._plugins))

    def _properties(self, node: int) -> Path:
        return self.folder / f"server-{node}.properties"

    def _log(self, node: int) -> Path:
        return self.folder / f"server-{node}.log"


@cache
def classpath() -> str:
    listing = _BUILD / f"classpath-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
    if not listing.exists() or not all(Path(jar).exists() for jar in listing.read_text().split(os.pathsep)):
        _BUILD.mkdir(parents=True, exist_ok=True)
        # Written aside and moved, since test processes may get here together.
        with tempfile.TemporaryDirectory(dir=_BUILD) as folder:
            draft = Path(folder) / "classpath"
            _run(["mvn", "-q", "-B", "-f", str(_POM), "dependency:build-classpath", f"-Dmdep.outputFile={draft}"])
            draft.replace(listing)
    return listing.read_text()


def _run(command: list[str]) -> None:
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        raise OSError(f"{command[0]} failed:\n{done.stdout[-2000:]}")


def _accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, default=_BUILD / "broker", help="Where topics are kept between runs.")
    options = parser.parse_args()
    if advice := missing_tools():
        sys.exit(advice)
    print("Starting Apache Kafka. The first start fetches it with Maven.", flush=True)
    try:
        with Cluster(options.data, [options.port]) as cluster:
            print(
                f"Kafka listens on {cluster.brokers}, with its data in {cluster.folder}. Ctrl-C stops it.", flush=True
            )
            cluster.run_until_interrupted()
    except OSError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
