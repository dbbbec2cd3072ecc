"""Tells the user's own modules from libraries, and finds those that some code may use."""

import contextlib
import dis
import importlib.util
import re
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType

_OUR_PACKAGES = "crs_service", "crs_client"
_LIBRARY_FOLDERS = frozenset(["site-packages", "dist-packages"])
_IMPORTING_NAMES = frozenset(["import_module", "__import__", "modules"])
_READING_ANY_GLOBAL = frozenset(["globals", "eval", "exec"])


def own_modules() -> dict[str, ModuleType]:
    """The loaded modules that are neither installed libraries nor compiled."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and vars(module).get("__name__") == name
        if name == "__main__" or (name.partition(".")[0] not in _OUR_PACKAGES and _is_own(module))
    }


def own_places_of(package: str) -> list[Path]:
    """Where a package of the user's lies that is on the search path, without importing it."""
    with contextlib.suppress(ImportError, ValueError):
        if package not in _OUR_PACKAGES and (spec := importlib.util.find_spec(package)):
            places = spec.submodule_search_locations or [str(spec.origin)] * spec.has_location
            return [Path(place) for place in places if not _is_library(place)]
    return []


def can_be_imported(module: ModuleType) -> bool:
    """Whether a worker would find this very file by the module's name, and may run it."""
    name, spec = module.__name__, vars(module).get("__spec__")
    if name == "__main__" or spec is None or getattr(spec, "_initializing", False):
        return False
    parent = sys.modules.get(name.rpartition(".")[0])
    if "." in name and not (parent and can_be_imported(parent)):
        return False
    finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
    found = (finder.find_spec(name, getattr(parent, "__path__", None)) for finder in finders)
    return getattr(next(filter(None, found), None), "origin", "") == spec.origin


def imported_by(code: CodeType, modules: dict[str, ModuleType]) -> Iterator[str]:
    """The names of the modules that it may import as it runs, by a name that it may compute."""
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2] or _IMPORTING_NAMES & set(code.co_names):
        texts = (*code.co_names, *(text for text in code.co_consts if isinstance(text, str)))
        words = set(re.findall(r"\w+", " ".join(texts)))
        yield from (
            name for name in modules if words & {name.partition(".")[0], name.rpartition(".")[2]}
        )


def may_read_any_global(code: CodeType) -> bool:
    if not _READING_ANY_GLOBAL & set(code.co_names):
        return False
    steps = (step for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    return any(step.argval in _READING_ANY_GLOBAL for step in steps)


def with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_inner_code(constant)


def _is_own(module: ModuleType) -> bool:
    names = vars(module)
    if isinstance(file := names.get("__file__"), str):
        return file.endswith(".py") and not _is_library(file)
    # A package needs no __init__.py.
    return names.get("__spec__") is not None and not all(
        map(_is_library, names.get("__path__", ()))
    )


@cache
def _is_library(file: str) -> bool:
    path = Path(file)
    places = map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))
    return bool(_LIBRARY_FOLDERS & set(path.parts)) or any(map(path.is_relative_to, places))
