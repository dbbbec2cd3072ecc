"""Ends a command with a plain line in place of a traceback."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from crs_service.errors import CrsError, printable
from crs_service.interrupts import exit_within, heeding_ctrl_c

_INTERRUPTED = 130
_EXIT_SECONDS = 5


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        with heeding_ctrl_c():
            yield
    except (KeyboardInterrupt, SystemExit) as end:
        status = end.code if isinstance(end, SystemExit) else _INTERRUPTED
        if isinstance(status, int) and status > 128:
            # Python waits for threads, and a signal may have left one of them stuck.
            exit_within(_EXIT_SECONDS, status)
        sys.exit(status)
    except Exception as error:
        if os.environ.get("CRS_DEBUG"):
            raise
        import crs_client

        if isinstance(error, CrsError | crs_client.CrsError):
            message = str(error)
        elif isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        else:
            message = f"{type(error).__name__}: {error} (set CRS_DEBUG=1 for the traceback)"
        sys.exit(f"crs: {printable(message)}")
