"""Where operating systems differ over files."""

import contextlib
import sys
import time
from collections.abc import Callable
from pathlib import Path

DEFAULT_STATE = Path("crs-state")
"""The folder of checkpoints, where the user names none."""

# The most that macOS grants a process that asks for it by number.
_OPEN_FILES = 10_240
_PAUSES = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0)


def allow_many_open_files() -> None:
    """Raise this process's own limit. macOS starts at 256, and a worker or a session takes four."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with contextlib.suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def once_closed(change: Callable[[], object]) -> None:
    """Replace or remove a file, which Windows refuses while any program has it open.

    Virus scanners and indexers open each new file for a moment, so this tries for two seconds
    before it lets the PermissionError through.
    """
    for pause in _PAUSES if sys.platform == "win32" else ():
        with contextlib.suppress(PermissionError):
            change()
            return
        time.sleep(pause)
    change()
