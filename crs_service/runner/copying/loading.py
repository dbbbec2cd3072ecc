"""What a worker runs to take over a copy. It unpickles only what its own parent has sent."""

import contextlib
import functools
import io
import pickle
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any


def load(payload: bytes, arguments: list[str]) -> Any:
    """The payload is a function, and then lists of attributes to set, up to an empty list."""
    sys.argv = arguments
    stream = pickle.Unpickler(io.BytesIO(payload))  # noqa: S301
    function = stream.load()
    while attributes := stream.load():
        for owner, name, value in attributes:
            # An enum's members, for one, cannot be set, and are as they were imported.
            with contextlib.suppress(AttributeError, TypeError, ValueError):
                setattr(owner, name, value)
    # Only now, since a module that was imported meanwhile may have needed the whole of a script.
    sys.modules.update(stream.load())
    return function


def empty_module(attributes: dict[str, Any]) -> ModuleType:
    module = ModuleType(attributes["__name__"])
    vars(module).update(attributes)
    return module


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**options)(function)


def same(value: Any) -> Any:
    return value
