"""Waits for simulators. Each ends on time, and lets Ctrl-C through on every system."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

from crs_service.interrupts import raise_if_interrupted

TICK_SECONDS = 0.25
"""The longest single wait, since Windows delivers no signal to a thread that waits for a lock.
It is a judgement of how soon Ctrl-C should act."""

Item = TypeVar("Item")


class Mailbox(Generic[Item]):
    """A queue from any threads to one reader.

    On CPython 3.11, `SimpleQueue.get` waits for ever if its timeout has passed when it looks again.
    `Queue` is slower, and Ctrl-C can leave its lock held.
    """

    def __init__(self) -> None:
        self._items: deque[Item] = deque()
        self._signal = threading.Lock()  # It is released to say that something may have come.
        self._signal.acquire()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item) -> None:
        self._items.append(item)
        try:  # noqa: SIM105 (it runs for every line of output)
            self._signal.release()
        except RuntimeError:
            pass

    def wait(self, seconds: float) -> bool:
        """Whether there is something to take, now or within that time."""
        deadline = time.monotonic() + seconds
        while not self._items and seconds > 0:
            self._signal.acquire(timeout=min(seconds, TICK_SECONDS))
            seconds = deadline - time.monotonic()
        return bool(self._items)

    def take(self) -> Item:
        return self._items.popleft()


class TimeLimit:
    """A time limit that counts in short steps, so that a sleeping laptop uses none of it."""

    def __init__(self, seconds: float | None) -> None:
        self._left = seconds or math.inf
        self._then = time.monotonic()

    def step(self, longest: float = TICK_SECONDS) -> float:
        """How long the next wait may be. Raises TimeoutError when no time is left."""
        now = time.monotonic()
        self._left, self._then = self._left - min(now - self._then, 2 * TICK_SECONDS), now
        if self._left <= 0:
            raise TimeoutError
        return min(self._left, longest)


def result_of(future: Future[Item], on_tick: Callable[[float], object] = float) -> Item:
    """Wait for it, and call `on_tick` now and then with the seconds that have passed."""
    started = time.monotonic()
    while True:
        raise_if_interrupted()
        if future.done() or wait([future], TICK_SECONDS).done:
            return future.result()
        on_tick(time.monotonic() - started)
