"""Ties a process and its descendants to this one, so that they end with it however it ends."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from typing import Any

import psutil

if sys.platform == "win32":
    from ctypes import wintypes

    _CREATE_SUSPENDED = 0x4
    _KILL_ON_JOB_CLOSE = 0x2000
    _EXTENDED_LIMIT_INFORMATION = 9

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are used."""

        _fields_ = (
            ("times", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("working_set", ctypes.c_size_t * 2),
            ("processes", wintypes.DWORD),
            ("affinity", ctypes.c_size_t),
            ("classes", wintypes.DWORD * 2),
            ("counters", ctypes.c_uint64 * 6),
            ("memory", ctypes.c_size_t * 4),
        )

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateJobObjectW.restype = wintypes.HANDLE

    class ProcessGroup:
        """A job object. Windows kills its members when its last handle closes."""

        def __init__(self) -> None:
            self._job = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
            limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
            if not _kernel.SetInformationJobObject(
                self._job, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), ctypes.sizeof(limits)
            ):
                raise ctypes.WinError(ctypes.get_last_error())

        def start(self, command: Any, **options: Any) -> "subprocess.Popen[bytes]":
            # It joins before it can start others, and the console's Ctrl-C is for us alone.
            flags = _CREATE_SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP
            process = subprocess.Popen(command, creationflags=flags, **options)
            handle = wintypes.HANDLE(int(process._handle))  # type: ignore[attr-defined]
            # A scheduler's own job may forbid this. The simulator is then in that one.
            _kernel.AssignProcessToJobObject(self._job, handle)
            psutil.Process(process.pid).resume()
            return process

        def terminate(self) -> None:
            """Windows has no signal that asks a process to end."""

        def kill(self) -> None:
            if self._job:
                _kernel.CloseHandle(self._job)
                self._job = wintypes.HANDLE()

else:
    # It kills its group when its input closes, which the system sees to even after SIGKILL.
    _GUARD = ["/bin/sh", "-c", "trap '' HUP INT TERM; read line; kill -s KILL 0"]

    class ProcessGroup:
        """A process group that is led by a guard."""

        def __init__(self) -> None:
            nothing = subprocess.DEVNULL
            self._guard = subprocess.Popen(
                _GUARD, stdin=subprocess.PIPE, stdout=nothing, stderr=nothing, process_group=0
            )

        def start(self, command: Any, **options: Any) -> "subprocess.Popen[bytes]":
            return subprocess.Popen(command, process_group=self._guard.pid, **options)

        def terminate(self) -> None:
            """Ask the members to end."""
            self._signal(signal.SIGTERM)

        def kill(self) -> None:
            if self._guard.returncode is None:
                self._signal(signal.SIGKILL)
                self._guard.communicate()

        def _signal(self, number: int) -> None:
            if self._guard.returncode is None:
                with contextlib.suppress(OSError):
                    os.killpg(self._guard.pid, number)


def kill_family(pid: int) -> None:
    """A process with its descendants, some of which may have left its group, as `timeout` does."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        for member in (process, *process.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                member.kill()
