"""Keeps a session's leases alive while the simulator runs."""

import contextlib
import os
import threading
import weakref
from collections.abc import Callable, Iterable

from crs_client.errors import CrsError

# One renewal may be lost, and the next still comes in time.
_RENEWALS_A_LEASE = 3


class LeaseKeeper:
    """Renews what is held, from a background thread that starts with the first lease."""

    def __init__(self, renew: Callable[[list[int]], Iterable[int]]) -> None:
        self._renew = renew
        self._start_empty()
        _keepers.add(self)

    def _start_empty(self) -> None:
        self._held: dict[int, int] = {}  # for each assignment, the thread that asked for it
        self._lock = threading.Lock()
        self._interval = 0.0
        self._stopped = threading.Event()

    def hold(self, ids: Iterable[int], lease_seconds: float) -> None:
        with self._lock:
            self._held.update(dict.fromkeys(ids, threading.get_ident()))
            if self._interval != lease_seconds / _RENEWALS_A_LEASE:
                self._interval = lease_seconds / _RENEWALS_A_LEASE
                self._stopped.set()
                self._stopped = threading.Event()
                arguments = self._stopped, self._interval
                threading.Thread(target=self._run, args=arguments, daemon=True).start()

    def drop(self, ids: Iterable[int]) -> None:
        with self._lock:
            for id_ in ids:
                self._held.pop(id_, None)

    def held(self) -> list[int]:
        with self._lock:
            return sorted(self._held)

    def held_by_this_thread(self) -> bool:
        with self._lock:
            return threading.get_ident() in self._held.values()

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
            self._interval = 0.0

    def _run(self, stopped: threading.Event, interval: float) -> None:
        while not stopped.wait(interval):
            # A missed renewal loses nothing: a late answer counts if it is the first.
            # gRPC raises ValueError on a channel that was closed meanwhile.
            with contextlib.suppress(CrsError, ValueError):
                if ids := self.held():
                    self.drop(self._renew(ids))


def _disown_after_fork() -> None:
    """The leases stay the parent's, and the thread that renews them is not copied."""
    for keeper in _keepers:
        keeper._start_empty()


_keepers: weakref.WeakSet[LeaseKeeper] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_after_fork)
