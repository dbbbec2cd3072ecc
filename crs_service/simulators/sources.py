"""Finds the source files that a simulator loads, by reading it and without running it."""

import ast
import contextlib
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from crs_service.simulators.processes.programs import is_file

_LOADS_A_FILE = re.compile(
    rb"""\b(?:source|sourceCpp|include)\(\s*(?:file\s*=\s*)?["']([^"'\n]+)"""
)
_MOST_FILES = 200


def with_what_they_load(files: Iterable[Path], folder: Path) -> list[Path]:
    """`files`, and in turn what they import or source from beside them or from `folder`."""
    found = list(dict.fromkeys(files))
    seen = {file.resolve() for file in found}
    roots = [root for file in found for root in (package_root(file), file.parent)] + [folder]
    for file in found:  # which grows meanwhile
        with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError):
            for path in filter(is_file, _loaded_by(file, list(dict.fromkeys(roots)))):
                if (path := path.resolve()) not in seen and len(found) < _MOST_FILES:
                    seen.add(path)
                    found.append(path)
    return found


def package_root(file: Path) -> Path:
    """The folder from which a Python file is imported: the first above it that is no package."""
    return next((up for up in file.parents if not (up / "__init__.py").is_file()), file.parent)


def _loaded_by(file: Path, roots: list[Path]) -> Iterator[Path]:
    if file.suffix.lower() in (".r", ".jl"):
        for name in _LOADS_A_FILE.findall(file.read_bytes()):
            yield from (root / name.decode(errors="replace") for root in (file.parent, *roots))
    elif file.suffix == ".py":
        with warnings.catch_warnings(action="ignore"):  # they are the simulator's to give
            tree = ast.parse(file.read_bytes())
        yield file.with_name("__init__.py")
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from _modules(roots, [alias.name for alias in node.names])
            elif isinstance(node, ast.ImportFrom):
                names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
                starts = file.parents[node.level - 1 : node.level] if node.level else roots
                yield from _modules(starts, names)


def _modules(roots: Iterable[Path], names: list[str]) -> Iterator[Path]:
    for root in roots:
        for name in names:
            place = root
            for part in filter(None, name.split(".")):
                place /= part
                yield from (place / "__init__.py", place.with_suffix(".py"))
