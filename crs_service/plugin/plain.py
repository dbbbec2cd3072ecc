"""Plain data as bytes: MessagePack, with numeric arrays and integers of any size."""

from typing import Any

import msgpack
import numpy as np

_ARRAY, _BIG_INTEGER = 1, 2
_NUMERIC = "biuf"


def pack(data: Any) -> bytes:
    """Raises TypeError on anything that is not plain. Tuples come back as lists."""
    return bytes(msgpack.packb(data, default=_pack_other))


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_unpack_other, strict_map_key=False)


def _pack_other(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC:
        return msgpack.ExtType(_ARRAY, pack([value.dtype.str, value.shape, value.tobytes()]))
    if isinstance(value, np.generic) and value.dtype.kind in _NUMERIC:
        return value.item()
    if isinstance(value, int):
        return msgpack.ExtType(_BIG_INTEGER, hex(value).encode())
    raise TypeError(f"a {type(value).__name__} is not plain data")


def _unpack_other(code: int, data: bytes) -> Any:
    if code == _BIG_INTEGER:
        return int(data, 16)
    kind, shape, content = unpack(data)
    if code != _ARRAY or np.dtype(kind).kind not in _NUMERIC:
        raise ValueError("not plain data")
    return np.frombuffer(content, kind).reshape(shape).copy()
