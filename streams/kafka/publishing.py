"""Sending messages to an input topic."""

from collections.abc import Iterable, Mapping

from kafka import KafkaProducer

from streams.core.events import MAX_MESSAGE_BYTES
from streams.core.fleet import Fleet
from streams.core.messages import Message, decode
from streams.kafka.connection import Connection, plain_errors
from streams.kafka.plan import MAX_RECORD_BYTES, ORIGIN_HEADER, RECORD_OVERHEAD
from streams.kafka.topics import require_topics

_BATCH_BYTES = 256 << 10
_UNSENT_BYTES = 4 << 20


def publish(
    connection: Connection,
    messages: Iterable[tuple[bytes, str]],
    fleets: Mapping[str, Fleet],
    topic: str = "sensors",
) -> tuple[int, int]:
    """Send each (payload, origin) as it is, keyed by its unit. Returns how many went, and how many were junk.

    All go to one topic, notices and covariates too, since Kafka keeps no order between topics.
    """
    cap = min(require_topics(connection, [topic])[topic].largest, MAX_RECORD_BYTES)
    longest = max(cap - RECORD_OVERHEAD, MAX_MESSAGE_BYTES + 1)  # Only what is a dead letter in any case is cut.
    sent = junk = unsent_bytes = 0
    failures: list[tuple[str, Exception]] = []
    with plain_errors():
        producer = KafkaProducer(
            **connection.client_options(),
            batch_size=_BATCH_BYTES,
            linger_ms=10,
            max_request_size=MAX_RECORD_BYTES,
            allow_auto_create_topics=False,
        )
        try:
            for payload, origin in messages:
                message = decode(payload, origin, fleets)
                key = message.key.encode() if isinstance(message, Message) else None
                headers = [(ORIGIN_HEADER, origin.encode(errors="replace"))] if origin else []
                partition = None if key else 0
                delivery = producer.send(connection.topic(topic), payload[:longest], key, headers, partition)
                delivery.add_errback(lambda error, origin=origin: failures.append((origin, error)))
                sent, junk, unsent_bytes = sent + 1, junk + (key is None), unsent_bytes + len(payload)
                if unsent_bytes > _UNSENT_BYTES:  # The producer's queue has no limit of its own.
                    producer.flush()
                    unsent_bytes = 0
                if failures:
                    break
            producer.flush()
        finally:
            producer.close(timeout=5)
    if failures:
        origin, error = failures[0]
        raise ConnectionError(f"Kafka did not take {origin or 'a message'}, so publishing stopped: {error}")
    return sent, junk
