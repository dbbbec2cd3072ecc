"""Keeps the parts of a large import on disk, out of memory, until the last has come."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from crs_service import limits
from crs_service.errors import StaleRevisionError, UnavailableError
from crs_service.session.imports import Runs

# Each holds a temporary file. More than so many at once have most likely been abandoned.
_OPEN_UPLOADS = 16


class Upload:
    """Its file has no name, so the system removes it even after a kill."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 - it outlives the call
        self._lock = threading.Lock()
        self._starts: list[int] = []
        self._parts = self._size = 0

    def add(self, part: int, runs: Runs) -> None:
        """A part that has come before is a retry, and is passed over."""
        with self._lock:
            if part > self._parts:
                raise _lost()
            if part < self._parts:
                return
            limits.check(
                self._size + len(runs.seeds), limits.IMPORT_SIZE, "observations in one import"
            )
            starts = []
            for page in runs.pages():
                starts.append(self._file.seek(0, 2))
                for column in page:
                    np.save(self._file, column, allow_pickle=False)
            self._file.flush()
            self._starts += starts
            self._parts, self._size = part + 1, self._size + len(runs.seeds)

    def pages(self) -> Iterator[Runs]:
        for start in self._starts:
            with self._lock:
                self._file.seek(start)
                runs = Runs(*(np.load(self._file, allow_pickle=False) for _ in Runs._fields))
            yield runs

    def __del__(self) -> None:
        with contextlib.suppress(AttributeError, OSError):
            self._file.close()


class Uploads:
    def __init__(self, folder: Path) -> None:
        self._folder = folder  # and not the system's temporary one, which may lie in memory
        self._open: dict[tuple[object, ...], Upload] = {}
        self._lock = threading.Lock()

    def add(self, key: tuple[object, ...], part: int, runs: Runs) -> Upload:
        try:
            with self._lock:
                if not (upload := self._open.pop(key, None)):
                    if part:
                        raise _lost()
                    upload = Upload(self._folder)
                self._open[key] = upload
                if len(self._open) > _OPEN_UPLOADS:  # the stalest has most likely been abandoned
                    del self._open[next(iter(self._open))]
            upload.add(part, runs)
        except OSError as error:
            raise UnavailableError(f"cannot keep an import in {self._folder}: {error}") from error
        return upload

    def drop(self, key: tuple[object, ...]) -> None:
        with self._lock:
            self._open.pop(key, None)


def _lost() -> StaleRevisionError:
    return StaleRevisionError(
        "the server no longer has the earlier parts of this import: import it again, which adds "
        "nothing if it was added after all"
    )
