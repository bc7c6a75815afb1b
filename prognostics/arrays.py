"""Arrays, and how structures that hold them are stored."""

import struct
from typing import Any, TypeVar

import msgspec
import numpy as np

Array = np.ndarray[Any, np.dtype[np.float64]]
Flags = np.ndarray[Any, np.dtype[np.bool_]]
Rows = np.ndarray[Any, np.dtype[np.intp]]
T = TypeVar("T")

_ARRAY_CODE = 1


def to_plain(value: object) -> Any:
    """Turn structures and arrays into the dictionaries and lists of JSON."""
    return msgspec.to_builtins(value, enc_hook=lambda array: array.tolist())


def from_plain(plain: object, kind: type[T]) -> T:
    """Build a `kind` from the result of `to_plain` or `unpack`."""
    return msgspec.convert(plain, kind, dec_hook=lambda _, numbers: np.asarray(numbers, dtype=np.float64))


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    header = struct.pack(f"<B{value.ndim}I", value.ndim, *value.shape)
    return msgspec.msgpack.Ext(_ARRAY_CODE, header + value.astype("<f8", copy=False).tobytes())


def _unpack_array(_code: int, data: memoryview) -> Array:
    shape = struct.unpack_from(f"<{data[0]}I", data, 1)
    return np.frombuffer(data, "<f8", offset=1 + 4 * len(shape)).reshape(shape).copy()


# MessagePack keeps every bit of a state, NaN and infinity included, which JSON does not.
pack = msgspec.msgpack.Encoder(enc_hook=_pack_array).encode
unpack = msgspec.msgpack.Decoder(ext_hook=_unpack_array).decode
