"""Reads a process's output as lines, on a thread of its own."""

import math
import select
import sys
import threading
import time
from collections.abc import Callable
from typing import IO

_READ_SIZE = 2**16
_LONGEST_LINE = 2**23
# A Linux pipe holds 1 MiB at most, so anything beyond so many reads was written later.
_READS_OF_A_FULL_PIPE = 16
_PAUSE_WHEN_FULL_SECONDS = 0.005


class LineReader(threading.Thread):
    """Delivers the lines of each read, less blank ones. A carriage return ends a line too.

    It reads only while `has_capacity` says so, which makes a process that floods its output wait.
    """

    def __init__(
        self,
        pipe: IO[bytes],
        deliver: Callable[[list[str]], None],
        has_capacity: Callable[[], bool] = lambda: True,
        at_end: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(daemon=True)
        self._pipe = pipe
        self._deliver = deliver
        self._has_capacity = has_capacity
        self._at_end = at_end
        self._unfinished = b""
        self._reading = threading.Lock()
        self._was_overtaken = False
        self._reads_left = math.inf
        self._await_data, self._has_data = _poller(pipe), _poller(pipe)
        self.start()

    def run(self) -> None:
        is_open = True
        while is_open:
            while self._reads_left == math.inf and not self._has_capacity():
                time.sleep(_PAUSE_WHEN_FULL_SECONDS)
            self._await_data(None)  # The lock stays free while nothing comes.
            with self._reading:
                if not self._was_overtaken:
                    self._reads_left -= 1
                    is_open = self._read() and self._reads_left >= 0
                self._was_overtaken = False
                if not is_open:
                    self._pipe.close()
        self._at_end()

    def finish(self, seconds: float) -> None:
        """Read what a process left at its end, and no more of a descendant that writes on."""
        self._reads_left = _READS_OF_A_FULL_PIPE
        self.join(seconds)

    def catch_up(self) -> None:
        """Deliver all that has been written so far, even half a line. Linux only."""
        with self._reading:
            for _ in range(_READS_OF_A_FULL_PIPE):
                if self._pipe.closed or not self._has_data(0):
                    break
                self._was_overtaken = True
                self._read()
            if self._unfinished:
                self._split(b"\n")

    def _read(self) -> bool:
        more = self._pipe.read(_READ_SIZE)
        self._split(more or b"\n")
        return bool(more)

    def _split(self, more: bytes) -> None:
        parts = more.replace(b"\r", b"\n").split(b"\n")
        parts[0] = self._unfinished + parts[0]
        self._unfinished = parts.pop() if len(parts[-1]) < _LONGEST_LINE else b""
        if lines := [_decode(part) for part in parts if part.strip()]:
            self._deliver(lines)


def _poller(pipe: IO[bytes]) -> Callable[[int | None], object]:
    """Says whether a read would return at once, after waiting up to so many milliseconds."""
    if sys.platform != "linux":
        return lambda milliseconds: True
    watch = select.poll()
    watch.register(pipe, select.POLLIN)
    return watch.poll


def _decode(line: bytes) -> str:
    """Programs on Windows write to a pipe in the system's code page, unless they choose UTF-8."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("mbcs" if sys.platform == "win32" else "cp1252", "replace")
