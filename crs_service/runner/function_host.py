"""Serves a Python function as a command that answers lines. Run as: FILE FUNCTION.

It imports only the standard library, so that a worker starts quickly.
"""

import importlib.util
import inspect
import json
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

READY = "ready"

_ARGUMENTS = ("context", "treatment", "seed")
_FRAMES_SHOWN = 3


class _UnusableError(Exception):
    pass


def main(path: Path, name: str) -> None:
    # The function gets neither stream: it reads nothing, and its prints go to standard error.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    sys.argv = [str(path)]
    try:
        simulate = _adapt(_load(path, name), name)
    except _UnusableError as error:
        sys.exit(str(error))
    except Exception as error:
        sys.exit(_describe(error))
    answers.write(READY + "\n")
    for line in requests:
        answers.write(_answer(simulate, json.loads(line)) + "\n")


def _load(path: Path, name: str) -> Callable[..., Any]:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec and spec.loader
    sys.path.insert(0, str(path.parent))
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if not callable(function := getattr(module, name, None)):
        found = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        others = f", only: {', '.join(found)}" if found else ""
        raise _UnusableError(f"{path.name} has no function {name!r}{others}")
    return function


def _adapt(function: Callable[..., Any], name: str) -> Callable[[dict[str, Any]], Any]:
    """Arguments go by name if the function uses our names, and else in order."""
    signature = inspect.signature(function)
    named = {key for key, p in signature.parameters.items() if p.kind is not p.POSITIONAL_ONLY}
    in_order = () if named.issuperset(_ARGUMENTS) else _ARGUMENTS
    by_name = [key for key in (*_ARGUMENTS, "parameters") if key in named and key not in in_order]
    try:
        signature.bind(*in_order, **dict.fromkeys(by_name))
    except TypeError:
        raise _UnusableError(
            f"{name}{signature} must take (context, treatment, seed), and may take `parameters`"
        ) from None
    return lambda request: function(
        *[request[key] for key in in_order], **{key: request[key] for key in by_name}
    )


def _answer(simulate: Callable[[dict[str, Any]], Any], request: dict[str, Any]) -> str:
    try:
        value = simulate(request)
    except Exception as error:
        return json.dumps({"error": _describe(error)})
    try:
        if isinstance(value, str | bytes):
            raise TypeError
        return repr(float(value))
    except (TypeError, ValueError, OverflowError):
        return json.dumps({"error": f"the function returned {value!r:.120} where a number belongs"})


def _describe(error: Exception) -> str:
    frames = [
        f"  at {Path(frame.filename).name}, line {frame.lineno}: {frame.line}"
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__ and not frame.filename.startswith("<")
    ]
    # The first is the user's own line, and the last may lie deep in a library.
    shown = frames[:1] + frames[1:][1 - _FRAMES_SHOWN :]
    return "\n".join([f"{type(error).__name__}: {error}", *shown])


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
