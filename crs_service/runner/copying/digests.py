"""A digest of all that a function leads to, which is the same in the next run of a script.

Checkpoints keep it, and it covers the names in `loading.py`. Moving or renaming those would make
every stored function look edited.
"""

import hashlib
import random
from collections.abc import Callable
from pathlib import PurePath
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from crs_service.runner.copying.pickling import Copier, NotSendableError, attributes_of, written

_MOST_TEXTS = 10_000
_LONGEST_TEXT = 500


class Memory(NamedTuple):
    """What a function holds in the caller's process."""

    digest: str = ""
    is_whole: bool = False
    """Whether the digest covers all of it."""
    texts: tuple[str, ...] = ()
    """Its strings and paths, some of which may name its files or environment variables."""


def memory_of(function: Callable[..., Any]) -> Memory:
    try:
        digester = written(function, _Digester, _Hash)
    except NotSendableError:
        return Memory()
    assert isinstance(digester, _Digester) and isinstance(digester.file, _Hash)
    return Memory(
        digester.file.digest.hexdigest()[:16], not digester.uncopied, tuple(digester.texts)
    )


class _Hash:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.write = self.digest.update


class _Digester(Copier):
    """Leaves out what differs from one process to the next. Nothing ever loads what it writes."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.texts: dict[str, None] = {}

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str | PurePath):
            if len(self.texts) < _MOST_TEXTS and len(text := str(value)) <= _LONGEST_TEXT:
                self.texts[text] = None
        elif isinstance(value, CodeType):  # A notebook's cell has another file name in each kernel.
            return value.co_code, value.co_consts, value.co_names
        elif type(value) in (set, frozenset):
            return sorted(value, key=repr)
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, random.Random) or type(value).__module__.startswith("numpy.random"):
            return str, ("a generator",)
        if isinstance(value, type) and value.__module__ in self._scripts:
            return str, (value.__qualname__,), (value.__bases__, attributes_of(value))
        return super().reducer_override(value)

    def identity(self, module: ModuleType) -> dict[str, Any]:
        return {"__name__": module.__name__}
