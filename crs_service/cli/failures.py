"""Ends a command with a plain line in place of a traceback."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from crs_service.errors import CrsError, printable


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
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
