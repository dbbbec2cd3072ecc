"""Loads a Python function, and calls it for each request. See ../functions.py for the exchange.

It may run in the user's own environment, so it keeps to the standard library of Python 3.8.
"""

from __future__ import annotations

import importlib
import importlib.util
import inspect
import json
import os
import re
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Callable

_FRAMES_SHOWN = 3
_DEEPEST = 3
_LONGEST_LIST = 100_000
_MOST_ROWS = 10_000
_LONGEST_TEXT = 1000
# As crs_client.answer_tables reads them.
_COLUMNS, _ROW_NAMES, _REPEATED = "\ncolumns", "\nrow names", "\nrepeated"


class UnusableError(Exception):
    """The function is missing, or does not take a simulator's arguments."""


def _by_rank(name: str) -> Callable[[Any, Any], Any]:
    def compare(label: OrderedLabel, other: Any) -> Any:
        # These libraries search sorted text with the same operators, and need the alphabet's order.
        caller = sys._getframe(1).f_globals.get("__name__", "").partition(".")[0]
        if caller in ("pandas", "numpy") or not isinstance(other, str):
            return getattr(str, name)(label, other)
        if other not in label.order:
            raise TypeError(f"{other!r} is none of the ordered categories {label.order}")
        return getattr(int, name)(label.order.index(label), label.order.index(other))

    return compare


class OrderedLabel(str):
    """The label of an ordered category. It is text, and compares by the categories' order."""

    order: list[str]
    __lt__, __le__, __gt__, __ge__ = map(_by_rank, ("__lt__", "__le__", "__gt__", "__ge__"))


def _ranked(values: dict[str, Any], orders: dict[str, list[str]]) -> dict[str, Any]:
    ranked = dict(values)
    for name, value in values.items():
        if isinstance(value, dict):
            ranked[name] = _ranked(value, orders)
        elif isinstance(value, str) and value in orders.get(name, ()):
            ranked[name] = OrderedLabel(value)
            ranked[name].order = orders[name]
    return ranked


def main() -> None:
    # The function gets neither stream: it reads nothing, and its prints go to standard error.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    sys.stdout = sys.stderr
    sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).parent]
    settings = json.loads(requests.readline())

    def reply(message: dict[str, Any]) -> None:
        replies.write(f"\n{settings['tag']}{json.dumps(message)}\n".encode())
        replies.flush()

    try:
        respond = responder(_load(settings), settings)
    except Exception as error:
        reply(_describe(error))
        return
    reply({})
    for line in requests:
        reply(respond(json.loads(line)))


def responder(
    function: Any, settings: dict[str, Any]
) -> Callable[[dict[str, Any]], dict[str, Any]]:
    """What turns a request into a reply, with a `value` or an `error`. May raise UnusableError.

    The settings' `depth` counts the levels of names in a value: treatments, and outputs.
    """
    simulate = _adapt(function, settings["name"], settings["at_once"])
    depth, orders = settings["depth"], settings["orders"]

    def respond(request: dict[str, Any]) -> dict[str, Any]:
        for part in ("context", "parameters") if orders else ():
            request[part] = _ranked(request[part], orders)
        try:
            return {"value": _plain(simulate(request), depth, _DEEPEST)}
        except Exception as error:
            return _describe(error)

    return respond


def _load(settings: dict[str, Any]) -> Any:
    if "pickle" in settings:
        import base64
        import pickle

        sys.path[:] = settings["path"]
        return pickle.loads(base64.b64decode(settings["pickle"]))  # noqa: S301 (our parent's own)
    if "package" in settings:
        sys.path.insert(0, str(Path.cwd()))
        module = importlib.import_module(settings["package"])
    else:
        module = _import_file(Path(settings["file"]), Path(settings["root"]), settings.get("study"))
    function = module
    for part in settings["name"].split("."):
        function = getattr(function, part, None)  # type: ignore[assignment]
    if not callable(function):
        found = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        others = f", only: {', '.join(found)}" if found else ""
        raise UnusableError(f"it has no function {settings['name']!r}{others}")
    return function


def _import_file(path: Path, root: Path, study: str | None) -> Any:
    """As a part of its package if its imports ask for that, and else as Python runs a script."""
    sys.argv, source = [str(path)], path.read_text("utf-8", "replace")
    if study and Path(study) in path.parents:
        sys.path.append(study)
        if root == path.parent:  # a package needs no __init__.py
            root = Path(study)
    parts = path.with_suffix("").relative_to(root).parts
    imported = set(re.findall(r"^\s*(?:from|import)\s+(\.|\w+)", source, re.MULTILINE))
    names_its_package = parts[0] in imported and not path.with_name(f"{parts[0]}.py").exists()
    if len(parts) > 1 and ("." in imported or names_its_package):
        sys.path[:] = [str(root), *sys.path, str(path.parent)]
        return importlib.import_module(".".join(parts[:-1] if path.stem == "__init__" else parts))
    sys.path[:] = [str(path.parent), *sys.path, str(root)]
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec and spec.loader
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _adapt(function: Any, name: str, at_once: bool) -> Callable[[dict[str, Any]], Any]:
    """Arguments go by name if the function uses our names, and else in order."""
    required = ("context", "seed") if at_once else ("context", "treatment", "seed")
    optional = ("parameters", "treatments") if at_once else ("parameters",)
    signature = inspect.signature(function)
    named = {key for key, p in signature.parameters.items() if p.kind is not p.POSITIONAL_ONLY}
    in_order = () if named.issuperset(required) else required
    by_name = [key for key in (*required, *optional) if key in named and key not in in_order]
    try:
        signature.bind(*in_order, **dict.fromkeys(by_name))
    except TypeError:
        problem = f"{name}{signature} must take ({', '.join(required)}), and may take `parameters`"
        if at_once:
            problem += ", since the study has all_treatments_at_once"
        elif len(signature.parameters) == 2 and "treatment" not in named:
            problem += ". If it gives every treatment, set all_treatments_at_once in the study"
        raise UnusableError(problem) from None
    return lambda request: function(
        *[request[key] for key in in_order], **{key: request[key] for key in by_name}
    )


def _plain(value: Any, names_due: int, depth: int) -> Any:
    """A value as JSON can hold it. `names_due` counts the levels of names that are expected."""
    if isinstance(value, str) or value is None:
        return value and value[:_LONGEST_TEXT]
    if hasattr(value, "columns") and hasattr(value, "shape") and names_due > 0:
        return _table(value)
    if hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "__dataclass_fields__"):
        value = {name: getattr(value, name) for name in value.__dataclass_fields__}
    if names_due <= 0 and not isinstance(value, (bytes, dict)):
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            pass
    if depth and hasattr(value, "items"):
        named: dict[str, Any] = {}
        for key, part in value.items():
            is_repeated = str(key) in named
            named[str(key)] = _REPEATED if is_repeated else _plain(part, names_due - 1, depth - 1)
        return named
    if hasattr(value, "tolist"):
        value = value.tolist()
    if depth and isinstance(value, (list, tuple)):
        if len(value) > 12:  # only its length will be quoted
            return [0] * min(len(value), _LONGEST_LIST)
        return [_plain(part, 0, depth - 1) for part in value]
    if names_due > 0:
        return _plain(value, 0, 0)
    return repr(value)[:200]


def _table(frame: Any) -> dict[str, Any]:
    """A data frame as it is. Only the runner knows the names by which to read it.

    This repeats `crs_client.columns.columns_of`, which the user's environment may not have.
    """

    def cells(column: Any) -> list[Any]:
        return [
            c if c is True or c is False else _plain(c, 0, 1) for c in list(column)[:_MOST_ROWS]
        ]

    if hasattr(type(frame), "column_names"):  # Arrow
        named = enumerate(frame.column_names)
        return {_COLUMNS: [[name, cells(frame.column(at).to_pylist())] for at, name in named]}
    if not hasattr(frame, "index"):  # Polars
        return {_COLUMNS: [[column.name, cells(column)] for column in frame.get_columns()]}
    levels = [(n, frame.index.get_level_values(at)) for at, n in enumerate(frame.index.names)]
    columns = [(name, level) for name, level in levels if name is not None or len(levels) > 1]
    table = {_COLUMNS: [[str(name), cells(column)] for name, column in [*columns, *frame.items()]]}
    return table if columns else {**table, _ROW_NAMES: cells(frame.index)}


def _describe(error: Exception) -> dict[str, Any]:
    if isinstance(error, UnusableError):
        return {"error": str(error)}
    frames = [
        f"  at {Path(frame.filename).name}, line {frame.lineno}: {frame.line}"
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename not in (__file__, importlib.__file__) and frame.filename[0] != "<"
    ]
    # The first is the user's own line, and the last may lie deep in a library.
    shown = frames[:1] + frames[1:][1 - _FRAMES_SHOWN :]
    return {
        "error": "\n".join([f"{type(error).__name__}: {str(error)[:4000]}", *shown]),
        "lacks_package": isinstance(error, ModuleNotFoundError),
    }


if __name__ == "__main__":
    main()
