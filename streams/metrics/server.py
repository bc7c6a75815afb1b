"""/metrics, /healthz and /readyz, from a thread of their own so that a busy worker still answers."""

import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler

from streams.metrics.fleet import FleetMetrics

_TEXT = "text/plain; version=0.0.4; charset=utf-8"


@contextmanager
def serve_metrics(metrics: FleetMetrics, host: str, port: int) -> Iterator[int]:
    """Serve until the block ends. Yields the port, which the system chooses if `port` is 0."""
    try:
        server = _Server(metrics, host, port)
    except OSError as error:
        raise OSError(
            f"Can't serve metrics on {host}:{port}: {error.strerror}. Choose another --metrics-port or --metrics-host."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], name="metrics", daemon=True).start()
        try:
            yield server.socket.getsockname()[1]
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, metrics: FleetMetrics, host: str, port: int) -> None:
        self.metrics = metrics
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with suppress(ConnectionError):  # A probe that gave up is no news.
            super().handle()

    def do_GET(self) -> None:
        status, body = self._answer(self.path.partition("?")[0])
        self.send_response(status)
        self.send_header("Content-Type", _TEXT)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Probes come every few seconds, and would bury the worker's log."""

    def _answer(self, path: str) -> tuple[HTTPStatus, bytes]:
        metrics = self.server.metrics
        if path == "/metrics":
            return HTTPStatus.OK, metrics.exposition()
        if path == "/healthz":
            return (HTTPStatus.OK, b"ok\n") if metrics.is_alive else (HTTPStatus.SERVICE_UNAVAILABLE, b"stalled\n")
        if path == "/readyz":
            return (HTTPStatus.OK, b"ready\n") if metrics.is_ready else (HTTPStatus.SERVICE_UNAVAILABLE, b"not ready\n")
        return HTTPStatus.NOT_FOUND, b"Try /metrics, /healthz or /readyz.\n"
