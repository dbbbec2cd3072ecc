"""Writes to a process's input, and never waits for the process to read."""

import contextlib
import select
import sys
import threading
from collections.abc import Callable
from typing import IO

# So much fits at once into a pipe that is not full, and into an empty one on Windows.
_ATOMIC_BYTES = getattr(select, "PIPE_BUF", 4096)


class RequestWriter:
    """A message that might block is left to a thread, which ends when the process does."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self.pipe = pipe
        self._thread: threading.Thread | None = None
        if sys.platform != "win32":
            self._writable = select.poll()
            self._writable.register(pipe, select.POLLOUT)

    @property
    def is_writing(self) -> bool:
        """Whether something has yet to enter the pipe."""
        return self._thread is not None and self._thread.is_alive()

    def send(self, data: bytes) -> bool:
        """False if the process is known to read no more."""
        is_short = len(data) <= _ATOMIC_BYTES and not self.is_writing
        if is_short and (sys.platform == "win32" or self._writable.poll(0)):
            return self._write(data)
        self._later(lambda: self._write(data))
        return True

    def close(self) -> None:
        """After the last message, since Windows would wait here for a write that is blocked."""
        if self.is_writing:
            self._later(self._close)
        else:
            self._close()

    def _later(self, action: Callable[[], object]) -> None:
        def in_turn(earlier: threading.Thread | None) -> None:
            if earlier:
                earlier.join()
            action()

        thread = threading.Thread(target=in_turn, args=[self._thread], daemon=True)
        thread.start()
        self._thread = thread

    def _close(self) -> None:
        with contextlib.suppress(OSError):
            self.pipe.close()

    def _write(self, data: bytes) -> bool:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self.pipe.write(rest) :]
        except (OSError, ValueError):
            return False
        return True
