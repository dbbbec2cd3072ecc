"""Simulator processes that cannot outlive this one."""

import contextlib
import errno
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from crs_service.errors import CrsError, InputError, printable
from crs_service.simulators.processes.line_reader import LineReader
from crs_service.simulators.processes.process_groups import ProcessGroup, kill_family
from crs_service.simulators.processes.programs import command_line, working_folder
from crs_service.simulators.processes.request_writer import RequestWriter
from crs_service.simulators.waiting import TICK_SECONDS, Mailbox, TimeLimit
from crs_service.system import allow_many_open_files

# A judgement: enough for a simulator to delete its files, and short enough to wait for at Ctrl-C.
GRACE_SECONDS = 3.0

_LINES_KEPT = 10
_CHARACTERS_SHOWN = 300
# A process with this much unread output is made to wait, as it would for a full pipe.
_MOST_BYTES_QUEUED = 2**22
_BYTES_A_STRING = 64


class SimulatorError(CrsError):
    """The simulator cannot be used at all, so the run stops."""


class StrayNumberError(SimulatorError):
    """A command printed a number that cannot be told from an answer."""

    late = True
    """Whether such a number may already have been taken for one."""


class ClosedError(Exception):
    """The run is ending, and starts nothing more."""


class Child:
    """One process with its descendants. One thread uses its pipes, and any may end it."""

    def __init__(
        self,
        command: Sequence[str],
        folder: Path,
        environment: Mapping[str, str],
        echo: bool,
        tag: str | None,
    ) -> None:
        """Its answers are read from standard output, or else from any line with the `tag`.

        `echo` shows the user what else it prints.
        """
        self.is_idle = False
        """Whether it has answered all that it was sent."""
        self.is_input_closed = False
        """Whether `close_input` has told it that no more will come. A kill does not count."""
        self._echo = echo
        self._tag = tag
        self._bursts: Mailbox[tuple[list[str], int] | None] = Mailbox()
        self._bytes_read = self._bytes_taken = 0
        self._is_killed = False
        self._output_is_open = True
        self._look_at = time.monotonic() + TICK_SECONDS
        self._last_lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self._ending = threading.Lock()
        self._group, self._process = _start(command, folder, environment)
        assert self._process.stdin and self._process.stdout and self._process.stderr
        self.pid = self._process.pid
        self.input = RequestWriter(self._process.stdin)
        take = self._take
        self._errors = LineReader(self._process.stderr, partial(take, is_output=False))
        self._output = LineReader(
            self._process.stdout,
            partial(take, is_output=True),
            self._has_capacity,
            self._end_output,
        )

    def send(self, data: bytes) -> bool:
        """False if it no longer reads. How it ended is seen when its answer is awaited."""
        self.is_idle = False
        return self.input.send(data)

    def close_input(self) -> None:
        self.is_input_closed = True
        self.input.close()

    def listen(self, seconds: float) -> list[str] | None:
        """The next lines, or none if that time passes first. None once the process has ended."""
        if not self._output_is_open:
            return None if self._is_killed or self.wait(seconds) else []
        has_news = self._bursts.wait(seconds)
        if not has_news or time.monotonic() >= self._look_at:
            self._look_at = time.monotonic() + TICK_SECONDS
            # A descendant may hold the pipe open, and may go on writing to it.
            if self._is_killed or self._process.poll() is not None:
                self.kill()
                self._bursts.put(None)
        if not has_news:
            return []
        if (burst := self._bursts.take()) is None:
            self._output_is_open = False
            return []
        self._bytes_taken += burst[1]
        return burst[0]

    def bursts(self, seconds: float | None) -> Iterator[list[str]]:
        """Lines as they come, until the process ends. May raise TimeoutError."""
        limit = TimeLimit(seconds)
        while (lines := self.listen(limit.step())) is not None:
            if lines:
                yield lines

    def unread_lines(self) -> list[str]:
        """Those that have arrived, and that `listen` has not returned."""
        lines: list[str] = []
        for _ in range(len(self._bursts)):
            lines += self.listen(0) or []
        return lines

    def catch_up(self) -> list[str]:
        """All that it has written and `listen` has not returned, even if still in the pipe."""
        self._output.catch_up()
        return self.unread_lines()

    def show(self, lines: Sequence[str]) -> None:
        """Pass on what it said, if the user asked to see that."""
        if self._echo and lines:
            with contextlib.suppress(OSError):  # the terminal has closed
                sys.stderr.write(printable("\n".join(lines).expandtabs()) + "\n")

    def wait(self, seconds: float) -> bool:
        """True if it ended in that time."""
        try:
            self._process.wait(max(seconds, 0))
        except subprocess.TimeoutExpired:
            return False
        return True

    def terminate(self) -> None:
        with self._ending:
            self._group.terminate()

    def kill(self) -> None:
        """End it with its descendants, and read the last of their output."""
        with self._ending:
            if self._is_killed:
                return
            if self._process.poll() is None:
                kill_family(self.pid)
            self._group.kill()
            self.wait(GRACE_SECONDS)  # One that is stuck in the kernel, or is root's, lives on.
            self._is_killed = True
            self.input.close()
            for reader in (self._errors, self._output):
                reader.finish(GRACE_SECONDS)

    @property
    def succeeded(self) -> bool:
        return self._process.returncode == 0

    @property
    def ending(self) -> str:
        if (status := self._process.returncode) is None:
            return "could not be ended"
        if status >= 2**31:  # Windows' own codes are looked up in hexadecimal
            return f"crashed with status 0x{status:X}"
        if status >= 0:
            return f"exited with status {status}"
        name = signal.Signals(-status).name if -status in list(signal.Signals) else -status
        return f"was killed by signal {name}"

    @property
    def last_output(self) -> str:
        """The end of a message."""
        lines = self._last_lines.copy()
        return "\n  | ".join(["Its last output:", *lines]) if lines else "It printed nothing."

    def _take(self, lines: list[str], is_output: bool) -> None:
        replies, other = (lines, []) if is_output else ([], lines)
        if self._tag:
            replies = [line[len(self._tag) :] for line in lines if line.startswith(self._tag)]
            lines = other = [line for line in lines if not line.startswith(self._tag)]
        self._last_lines.extend([line[:_CHARACTERS_SHOWN] for line in lines[-_LINES_KEPT:]])
        self.show(other)
        if replies:
            size = sum(map(len, replies)) + _BYTES_A_STRING * len(replies)
            self._bytes_read += size
            self._bursts.put((replies, size))

    def _has_capacity(self) -> bool:
        return self._bytes_read - self._bytes_taken < _MOST_BYTES_QUEUED

    def _end_output(self) -> None:
        if self._tag:  # an answer may be on its way in the other stream
            self._errors.join()
        self._bursts.put(None)


def _start(
    command: Sequence[str], folder: Path, environment: Mapping[str, str]
) -> tuple[ProcessGroup, "subprocess.Popen[bytes]"]:
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    try:
        with contextlib.ExitStack() as on_failure:
            group = ProcessGroup()
            on_failure.callback(group.kill)
            variables = {**os.environ, **environment}
            line, cwd = command_line(command), working_folder(command, folder)
            process = group.start(line, bufsize=0, cwd=cwd, env=variables, **pipes)
            on_failure.pop_all()
    except InputError as error:
        raise SimulatorError(str(error)) from None
    except OSError as error:
        hint = ": use fewer --workers, or raise `ulimit -n`" if error.errno == errno.EMFILE else ""
        raise SimulatorError(
            f"cannot start the simulator: {error.filename or command[0]}: {error.strerror}{hint}"
        ) from None
    return group, process


class Children:
    """The processes of one run on one machine."""

    def __init__(self, folder: Path, echo: bool) -> None:
        allow_many_open_files()
        self.closed = False
        self._folder = folder
        self._echo = echo
        self._living: set[Child] = set()
        self._lock = threading.Lock()

    def start(
        self,
        command: Sequence[str],
        folder: Path | None,
        environment: Mapping[str, str],
        tag: str | None = None,
    ) -> Child:
        if self.closed:
            raise ClosedError
        child = Child(command, folder or self._folder, environment, self._echo, tag)
        with self._lock:
            if not self.closed:
                self._living.add(child)
                return child
        child.kill()
        raise ClosedError

    def end(self, child: Child) -> None:
        child.kill()
        with self._lock:
            self._living.discard(child)

    def busy(self) -> list[Child]:
        with self._lock:
            return [child for child in self._living if not child.is_idle]

    def close(self) -> list[Child]:
        """End them all, after a moment in which to tidy up, and return those that were idle."""
        with self._lock:
            self.closed, children = True, list(self._living)
        deadline = time.monotonic() + GRACE_SECONDS
        idle = [child for child in children if child.is_idle]
        try:
            for child in children:
                child.close_input()
                if child not in idle:
                    child.terminate()
            for child in children:
                child.wait(deadline - time.monotonic())
        finally:  # a second Ctrl-C only cuts the moment short
            for child in children:
                self.end(child)
        return idle
