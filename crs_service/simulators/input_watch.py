"""Sees whether a command is waiting for its next request, where the system shows that.

A command that waits has printed all that it will for the last one. Nothing else proves that a
number was its answer, and not progress with the answer still to come. Linux shows the system call
that each thread is in. It does not show what a program with an event loop is waiting for.
"""

import contextlib
import os
import platform
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from crs_service.simulators.processes.children import Child

_READ_CALLS = {
    "x86_64": (b"0", b"19"),
    "aarch64": (b"63", b"65"),
    "riscv64": (b"63", b"65"),
    "ppc64le": (b"3", b"145"),
}.get(platform.machine() if sys.platform == "linux" else "", ())
# These read ahead, for a program that is out of sight.
_RELAYS = ("docker", "podman", "kubectl")
# These times are judgements. A command that outlasts either of the first two is not watched.
_LONGEST_START_SECONDS = 600.0
_LONGEST_IDLE_SECONDS = 1.0
_RESCAN_SECONDS = 0.02


class _Thread(NamedTuple):
    folder: Path
    is_running: bool
    reads: str
    """The pipe or file on which it is blocked, as /proc names it."""


class InputWatch:
    def __init__(self, child: Child) -> None:
        self._child = child
        self._pipe = f"pipe:[{os.fstat(child.input.pipe.fileno()).st_ino}]" if _READ_CALLS else ""
        self._reader: Path | None = None
        self._scan_at = 0.0

    def await_start(self, seconds: float | None) -> bool:
        """Wait until it first waits for input. False if that cannot be seen, or proves nothing."""
        give_up = time.monotonic() + min(seconds or _LONGEST_START_SECONDS, _LONGEST_START_SECONDS)
        idle, pause = 0.0, 0.001
        while _READ_CALLS and idle < _LONGEST_IDLE_SECONDS and time.monotonic() < give_up:
            threads = list(_threads(self._child.pid))
            is_busy = any(thread.is_running for thread in threads)
            pipes = {thread.reads for thread in threads if thread.reads.startswith("pipe:")}
            if self._pipe in pipes and not is_busy:
                self._reader = next(each.folder for each in threads if each.reads == self._pipe)
                # Through a second pipe, requests or answers may be on their way unseen.
                return len(pipes) == 1 and _does_the_work(self._reader)
            if self._pipe in pipes or not is_busy:
                idle += pause
            if self._child.wait(pause):
                break
            pause = min(2 * pause, 0.02)
        return False

    def is_waiting(self) -> bool:
        """Whether it has read all that it was sent, and is blocked for more."""
        if self._child.input.is_writing or self.unread_bytes():
            return False
        if self._reader and (thread := _inspect(self._reader)) and thread.reads == self._pipe:
            self._scan_at = 0.0
            return True
        if not self._scan_at:
            self._scan_at = time.monotonic() + _RESCAN_SECONDS
        elif time.monotonic() >= self._scan_at:  # a script may leave the reading to a program
            self._scan_at = 0.0
            for thread in _threads(self._child.pid):
                if thread.reads == self._pipe:
                    self._reader = thread.folder
                    return True
        return False

    def unread_bytes(self) -> int:
        """Those that were sent and not yet read, or 0 where the system does not say."""
        if sys.platform != "linux":
            return 0
        import fcntl
        import termios

        try:
            count = fcntl.ioctl(self._child.input.pipe, termios.FIONREAD, bytes(4))
        except (OSError, ValueError):
            return 0
        return int.from_bytes(count, sys.byteorder)


def _threads(pid: int) -> Iterator[_Thread]:
    """Those of a process and of its descendants."""
    with contextlib.suppress(OSError):
        for folder in list(Path(f"/proc/{pid}/task").iterdir()):
            if thread := _inspect(folder):
                yield thread
            with contextlib.suppress(OSError):
                for child in (folder / "children").read_bytes().split():
                    yield from _threads(int(child))


def _inspect(folder: Path) -> _Thread | None:
    try:
        with open(f"{folder}/syscall", "rb", 0) as file:  # noqa: PTH123 (for every answer)
            call, *arguments = file.read(200).split()
        if call not in _READ_CALLS:
            return _Thread(folder, call == b"running", "")
        return _Thread(folder, False, os.readlink(f"{folder}/fd/{int(arguments[0], 16)}"))  # noqa: PTH115
    except (OSError, ValueError):
        return None


def _does_the_work(reader: Path) -> bool:
    """A thread that only reads is always waiting. Java's main thread is not its process's first."""
    try:
        name = (reader / "comm").read_text().strip()
    except (OSError, ValueError):
        return False
    return name not in _RELAYS and (reader.name == reader.parents[1].name or name == "java")
