"""Lets openpyxl read a Strict Open XML workbook, whose namespaces it does not know."""

import io
import re
import zipfile
from typing import IO, Any

_STRICT = b"http://purl.oclc.org/ooxml/"
_DECLARATION = re.compile(
    rb"""(xmlns(?::[\w.-]+)?\s*=\s*["'])%b(spreadsheetml|officeDocument)/""" % re.escape(_STRICT)
)
_USUAL = rb"\1http://schemas.openxmlformats.org/\2/2006/"
_CHUNK = 2**16
_LONGEST_DECLARATION = 256


def is_strict(archive: zipfile.ZipFile) -> bool:
    if "_rels/.rels" not in archive.namelist():
        return False
    with archive.open("_rels/.rels") as relationships:
        return _STRICT in relationships.read(_CHUNK)


class StrictArchive(zipfile.ZipFile):
    """Its parts are read with the usual namespaces, a chunk at a time."""

    def open(self, *arguments: Any, **options: Any) -> IO[bytes]:
        return io.BufferedReader(_Renaming(super().open(*arguments, **options)))


class _Renaming(io.RawIOBase):
    def __init__(self, source: IO[bytes]) -> None:
        self._source = source
        self._held = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        # The end of what is held may be half a declaration, so it waits for the next chunk.
        while len(self._held) < len(buffer) + _LONGEST_DECLARATION:
            if not (chunk := self._source.read(_CHUNK)):
                break
            self._held = _DECLARATION.sub(_USUAL, self._held + chunk)
        ready, self._held = self._held[: len(buffer)], self._held[len(buffer) :]
        buffer[: len(ready)] = ready
        return len(ready)

    def close(self) -> None:
        self._source.close()
        super().close()
