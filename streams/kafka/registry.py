"""The Schema Registry, which is only read. That it is away is kept apart from its not knowing a schema."""

import os
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlsplit

from prognostics.errors import InputError
from streams.core.events import MAX_MESSAGE_BYTES
from streams.encodings.decoding import Decoder, decode_json, decoder_for
from streams.encodings.plain import Record, UndecodableError
from streams.encodings.schemas import Schema, SchemaId, unframe
from streams.kafka.environment import Settings
from streams.kafka.https import ask, basic_login

# The registry's own codes for an unknown subject, version and schema. A bare 404 is a wrong address or a proxy's.
_NOT_FOUND = (40401, 40402, 40403)


class Registry:
    """Speaks Confluent's API. A schema never changes under its id, so each is fetched once."""

    def __init__(self, settings: Settings) -> None:
        self._url, self._tls = settings.url("REGISTRY_URL").rstrip("/"), settings.trust("REGISTRY_CA_FILE")
        user, password = settings.get("REGISTRY_USERNAME"), settings.secret("REGISTRY_PASSWORD")
        if bool(user) != bool(password):
            raise InputError("RULSTREAM_REGISTRY_USERNAME and RULSTREAM_REGISTRY_PASSWORD must be set together.")
        self._headers = basic_login(user, password) if user and password else {}
        self.name = f"The schema registry at {urlsplit(self._url).netloc}"
        self.decoders: dict[SchemaId, Decoder] = {}

    def decoder(self, schema_id: SchemaId) -> Decoder:
        """Raises `UndecodableError` if the registry says that it has no such schema, else `ConnectionError`."""
        if schema_id not in self.decoders:
            path = f"schemas/{'ids' if isinstance(schema_id, int) else 'guids'}/{schema_id}"
            self.decoders[schema_id] = decoder_for(self._schema(path))
        return self.decoders[schema_id]

    def _schema(self, path: str) -> Schema:
        answer = self._get(path)
        kind = answer.get("schemaType") or "AVRO"
        if kind == "JSON":  # Such a record names its own fields.
            return Schema(kind, answer["schema"])
        if kind == "PROTOBUF":  # As text, it would need protoc.
            answer = self._get(f"{path}?format=serialized")
        references = tuple(
            (each["name"], self._schema(f"subjects/{quote(each['subject'], safe='')}/versions/{each['version']}"))
            for each in answer.get("references") or ()
        )
        return Schema(kind, answer["schema"], references)

    def _get(self, path: str) -> dict[str, Any]:
        try:
            status, answer = ask(f"{self._url}/{path}", self._headers, self._tls)
        except ConnectionError as error:
            raise ConnectionError(f"{self.name} can't be reached: {error}.") from None
        if status == 200 and isinstance(answer.get("schema"), str):
            return answer
        if status == 404 and answer.get("error_code") in _NOT_FOUND:
            raise UndecodableError(f"The record's schema is not in the registry, which has no {path}.")
        setting = "USERNAME and RULSTREAM_REGISTRY_PASSWORD" if status in (401, 403) else "URL"
        cure = f" Check RULSTREAM_REGISTRY_{setting}." if status < 429 else ""
        raise ConnectionError(f"{self.name} gave no schema, with status {status}.{cure}")


class RecordReader:
    """Reads a record of any encoding, which its first byte tells."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        settings = Settings(environment)
        self.registry = Registry(settings) if "REGISTRY_URL" in settings else None

    def read(self, payload: bytes) -> Record:
        """Raises `UndecodableError` for a dead letter, and `ConnectionError` while the registry is away."""
        if len(payload) > MAX_MESSAGE_BYTES:
            raise UndecodableError(f"The record has {len(payload):,} bytes; the limit is 1 MiB.")
        schema_id, body = unframe(payload)
        if schema_id is None:
            return decode_json(payload)
        if self.registry is None:
            raise UndecodableError(
                f"The record seems to be framed by a Schema Registry, with schema {schema_id}. "
                "Set RULSTREAM_REGISTRY_URL."
            )
        return self.registry.decoder(schema_id)(body)

    def must_ask(self, payload: bytes) -> bool:
        """Whether `read` would have to ask the registry, and so may block."""
        schema_id, _ = unframe(payload)
        return schema_id is not None and self.registry is not None and schema_id not in self.registry.decoders
