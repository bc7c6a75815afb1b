"""The services beside Kafka, on loopback: a schema registry that confluent-kafka accepts, and an issuer of tokens."""

import base64
import json
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, unquote_plus, urlsplit


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        service, body = self.server.service, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        login = base64.b64decode(self.headers.get("Authorization", "Basic ").split(" ")[1]).decode()
        service.requests += 1
        status, answer = (service.outage, {}) if service.outage else service.answer(urlsplit(self.path), body, login)
        self.send_response(status)
        self.send_header("Content-Length", str(len(text := json.dumps(answer).encode())))
        self.end_headers()
        self.wfile.write(text)

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


class _Service:
    """Runs for a `with` block. While `outage` is a status, that is the answer to everything."""

    def __enter__(self):
        self.requests, self.outage = 0, None
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.service, self.url = self, f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class SchemaRegistry(_Service):
    """As Confluent's does, it leaves out the type of Avro, and gives a Protobuf descriptor only when asked to."""

    def __init__(self, login=""):
        self.login, self.schemas, self.subjects = login, [], {}

    def answer(self, address, body, login):
        if login != self.login:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        try:
            match [unquote(part) for part in address.path.split("/")[1:]]:
                case ["subjects", subject, *rest] if body:
                    return 200, self._register(subject, json.loads(body), new=bool(rest))
                case ["subjects", subject, "versions", version]:
                    schema = self.schemas[self.subjects[subject][int(version) - 1]]
                case ["schemas", "ids" | "guids" as kind, key]:
                    schema = [each for each in self.schemas if str(each[kind[:-1]]) == key][0]  # noqa: RUF015
                case _:
                    return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        except (LookupError, ValueError):
            return 404, {"error_code": 40403, "message": "Schema not found"}
        if schema.get("schemaType") == "PROTOBUF" and "format=serialized" not in address.query:
            return 200, schema | {"schema": 'syntax = "proto3";'}
        return 200, schema

    def _register(self, subject, given, *, new):
        own = {
            key: given[key] for key in ("schema", "schemaType", "references") if given.get(key) not in (None, "AVRO")
        }
        number = next((place for place, known in enumerate(self.schemas) if own.items() <= known.items()), None)
        versions = self.subjects.setdefault(subject, [])
        if new and number is None:
            number = len(self.schemas)
            self.schemas.append(own | {"id": number + 1, "guid": str(uuid.uuid4())})
        if new and number not in versions:
            versions.append(number)
        return self.schemas[number or 0] | {"subject": subject, "version": versions.index(number) + 1}


class TokenIssuer(_Service):
    """Grants any client with the secret an unsigned JWT in its own name, which Kafka's default validator takes."""

    SECRET = "made up: for+this&test"

    def __init__(self, seconds):
        self.seconds, self.expiries = seconds, []

    def answer(self, address, body, login):
        client, secret = map(unquote_plus, login.split(":"))
        form = parse_qs(body.decode())
        if secret != self.SECRET or form["grant_type"] != ["client_credentials"]:
            return 401, {"error": "invalid_client"}
        self.expiries.append(time.time() + self.seconds)
        claims = {"sub": client, "iat": time.time() - 1, "exp": self.expiries[-1], "scope": form.get("scope", [""])[0]}
        parts = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in ({"alg": "none"}, claims))
        return 200, {
            "access_token": b".".join([*parts, b""]).decode(),
            "token_type": "Bearer",
            "expires_in": self.seconds,
        }
