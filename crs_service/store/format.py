"""The layout that docs/reference/checkpoints.md describes. Any change needs a new version."""

import zlib
from typing import Any, cast

import numpy as np

from crs_service.arrays import Records
from crs_service.observations.entries import Page, entry_type
from crs_service.plugin import plain

APPLICATION_ID = int.from_bytes(b"CRSc")
VERSION = 3

SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE study (id INTEGER PRIMARY KEY CHECK (id = 1), data BLOB NOT NULL);
CREATE TABLE snapshot (id INTEGER PRIMARY KEY CHECK (id = 1), data BLOB NOT NULL);
CREATE TABLE journal (step INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE entries (
    position INTEGER PRIMARY KEY,
    first_handout INTEGER NOT NULL,
    last_handout INTEGER NOT NULL,
    data BLOB NOT NULL
);
"""

_NOISE = "seed", "outputs"
# A block may lack these columns, and its entries then have these values.
_ABSENT = {"seconds": np.nan}
_STORED_AS = {"assignment": "handout", "batch": "lot"}


def seal(data: Any) -> bytes:
    """Plain data behind a checksum: SQLite does not notice a changed byte inside a value."""
    packed = plain.pack(data)
    return zlib.crc32(packed).to_bytes(4, "little") + packed


def unseal(sealed: bytes) -> Any:
    packed = sealed[4:]
    if zlib.crc32(packed).to_bytes(4, "little") != sealed[:4]:
        raise ValueError("a checksum does not match")
    return plain.unpack(packed)


def pack_page(page: Page) -> bytes:
    """A column at a time. Seeds and outputs are noise, which no compression shortens."""
    entries = page.entries
    columns = {
        _STORED_AS.get(name, name): _pack_column(name, entries[name])
        for name in entries.dtype.names or ()
    }
    return seal([len(entries), entries["outputs"].shape[1], columns, dict(page.messages)])


def unpack_page(start: int, sealed: bytes) -> Page:
    size, outputs, columns, messages = unseal(sealed)
    entries = np.empty(size, entry_type(outputs))
    for name in entries.dtype.names or ():
        column, data = entries[name], (_ABSENT | columns)[_STORED_AS.get(name, name)]
        if not isinstance(data, bytes):
            column[:] = data
            continue
        if name not in _NOISE:
            data = np.frombuffer(zlib.decompress(data), "u1").reshape(-1, size).T.tobytes()
        column[:] = np.frombuffer(data, column.dtype).reshape(column.shape)
    return Page(start, entries, messages)


def _pack_column(name: str, column: Records) -> bytes | float:
    """One value where it has no other. Else all first bytes, then all second ones, compressed."""
    if name in _NOISE:
        return column.tobytes()
    if np.array_equal(column, np.broadcast_to(column[0], column.shape), equal_nan=True):
        return cast(float, column[0].item())
    return zlib.compress(
        np.frombuffer(column.tobytes(), "u1").reshape(len(column), -1).T.tobytes(), 1
    )
