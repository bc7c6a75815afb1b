"""Dead letters as Kafka needs them: within the topic's cap, and naming the format that a payload seems to be in."""

import base64

from msgspec.structs import replace

from streams.core.events import DeadLetter, dead_letter, encode_event
from streams.core.messages import Message
from streams.encodings.recognition import apparent_format


def with_format_named(letter: DeadLetter, payload: bytes) -> DeadLetter:
    if letter.reason not in ("not_json", "invalid") or not (name := apparent_format(payload)):
        return letter
    return replace(letter, detail=f"{letter.detail} It seems to be {name}, which this topic does not take.")


def too_large_to_forward(message: Message) -> DeadLetter:
    detail = (
        f"The message came on the wrong partition, and its {len(message.payload):,} bytes are too many to forward. "
        "Key it by fleet/unit, or raise max.message.bytes of the forwarded topic."
    )
    return dead_letter("too_large", detail, message.payload, message.origin, fleet=message.fleet, unit=message.unit)


def payload_of(letter: DeadLetter) -> bytes:
    return base64.b64decode(letter.payload) if letter.encoding else letter.payload.encode()


def encode_within(letter: DeadLetter, room: int) -> bytes:
    """The letter in at most `room` bytes, with as much of its payload as that allows."""
    if len(whole := encode_event(letter)) <= room:
        return whole
    payload, bare = payload_of(letter), replace(letter, payload="", encoding="base64", truncated=True)
    kept = payload[: (room - len(encode_event(bare))) // 4 * 3]
    truncated = letter.truncated or len(kept) < len(payload)
    return encode_event(replace(bare, payload=base64.b64encode(kept).decode(), truncated=truncated))
