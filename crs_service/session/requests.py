"""Recent asks, so that a repeat gets the same assignments."""

from collections import OrderedDict
from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from crs_service.arrays import Ints

# Clients retry within minutes. The sizes keep the time to open a session flat, since every snapshot
# holds these asks.
_KEPT_SECONDS = 3600
_KEPT_REQUESTS = 1_000
_KEPT_BYTES = 2**20


def pack_spans(spans: Ints) -> bytes:
    return spans.astype("<i4").tobytes()


def unpack_spans(packed: bytes) -> Ints:
    return np.frombuffer(packed, "<i4").reshape(-1, 3).astype(np.int64)


class Granted(NamedTuple):
    first_id: int
    packed_spans: bytes
    lease_seconds: float

    @property
    def spans(self) -> Ints:
        return unpack_spans(self.packed_spans)


class Requests:
    """An ask is remembered while its first lease is live, and then as long as there is room."""

    def __init__(self) -> None:
        self._granted: OrderedDict[str, tuple[float, Granted]] = OrderedDict()
        self._bytes = 0

    def get(self, request_id: str) -> Granted | None:
        entry = self._granted.get(request_id)
        return entry[1] if entry else None

    def add(self, request_id: str, granted: Granted, now: float) -> None:
        if earlier := self.get(request_id):  # a replay meets ids that had been forgotten
            self._bytes -= len(earlier.packed_spans)
        self._granted[request_id] = now, granted
        self._bytes += len(granted.packed_spans)

    def prune(self, live: Container[int], now: float) -> None:
        for _ in range(min(len(self._granted), 16)):
            request_id, (since, granted) = next(iter(self._granted.items()))
            fits = len(self._granted) <= _KEPT_REQUESTS and self._bytes <= _KEPT_BYTES
            if fits and now - since < _KEPT_SECONDS:
                return
            if granted.first_id in live:
                self._granted.move_to_end(request_id)
            else:
                del self._granted[request_id]
                self._bytes -= len(granted.packed_spans)

    def save(self) -> list[Any]:
        return [[request_id, *granted] for request_id, (_, granted) in self._granted.items()]

    def restore(self, state: list[Any], now: float) -> None:
        for request_id, *granted in state:
            self.add(request_id, Granted(*granted), now)
