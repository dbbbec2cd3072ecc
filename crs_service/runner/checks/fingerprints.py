"""Digests of all that a simulator may depend on, by which a change is noticed without a run."""

import ast
import contextlib
import hashlib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from crs_service.runner.checks.nearby_files import NearbyFiles
from crs_service.runner.copying.digests import Memory
from crs_service.runner.copying.modules import own_places_of
from crs_service.runner.workers.base import CallerProcess, Workers
from crs_service.simulators.places import is_open_checkpoint
from crs_service.simulators.processes.programs import is_file

COMMAND = "its command"
MEMORY = "its variables"
_ENVIRONMENT = "its environment variables"

# These limits are judgements that keep a start quick. A change of them changes stored digests.
_MOST_FILES = 100
_LARGEST_READ_BYTES = 32 * 2**20
_LARGEST_SOURCE_BYTES = 2**20
_SOURCES = (".py", ".r", ".jl", ".m", ".sh", ".bat", ".cmd", ".awk")
_COMMENT_LINE = re.compile(rb"^[ \t]*(#.*)?\n", re.MULTILINE)
_FILE_NAME = re.compile(r"""["']([^"'\n]{1,200}\.\w{1,8})["']|([\w./-]{1,200}\.\w{1,8})""")
_PATH_NAME = re.compile(r"""(?:["']|[:=] *(?=[./~]))([\w./~:-]*\w)(?=["'/\n])""")
_IMPORT = re.compile(r"^[ \t]*(?:from|import) +(\w+)", re.MULTILINE)
_FILE_MODES = "r", "w", "a"
_SETTINGS = (".json", ".toml", ".yaml", ".yml", ".ini", ".cfg")
_FOLDERS_ABOVE = 2
# Enough to see nearly every change, and too little to guess a password from.
_DIGITS_OF_THE_ENVIRONMENT = 5


class Fingerprints:
    """The simulator's code and variables, and the files that they mention, as at the start.

    A mentioned file may be an input or the simulator's own scratch file. Only one that stays the
    same while the simulator runs is taken for an input.
    """

    def __init__(self, simulator: Workers, not_inputs: Collection[Path], is_kept: bool) -> None:
        """Unless the session `is_kept`, only an edit of the sources during this run can matter."""
        sources, folders = simulator.files(), simulator.folders() if is_kept else []
        self._simulator = simulator
        self.is_in_memory = isinstance(simulator, CallerProcess)
        """Whether it lives in the caller's process, all of whose state no digest can cover."""
        self._folder = sources[0].parent if sources else Path.cwd()
        self._sources = {path: _digest(path) for path in sources}
        memory = simulator.memory() if is_kept else None
        command = simulator.command()
        held = "\n".join(f'"{text}"' for text in (memory or Memory()).texts)
        variables = _environment_in("\n".join([command, held, *map(_text_of, sources)]))
        held += "".join(f'\n"{value}"' for value in variables.values())
        mentioned = _mentioned_in(sources, held, [self._folder, *folders])
        if memory:  # A function may know its script as `__file__`.
            mentioned = [path for path in mentioned if path not in not_inputs]
        self._mentioned = {path: _digest(path) for path in mentioned}
        code = "\n".join([command, held, *map(_text_of, (*sources, *mentioned))])
        settings = (_text_of(path, _SETTINGS) for path in mentioned)
        environment = _hashed(ascii(_environment_in(code)).encode())[:_DIGITS_OF_THE_ENVIRONMENT]
        self._others = {COMMAND: _hashed(command.encode())} if command else {}
        if memory and memory.digest:
            self._others[MEMORY] = memory.digest
        self.nearby = NearbyFiles(
            [*folders, *_places_in("\n".join([code, *settings]), folders)],
            [*not_inputs, *sources],
            {_ENVIRONMENT: environment},
            is_all_seen=memory.is_whole if memory else bool(sources),
        )

    def changed_since(self, recorded: Mapping[str, str]) -> list[str]:
        """The names of those that differ from an earlier `at_start` or `after_runs`."""
        now = self._named(self._sources) | self._others | self._named(self._mentioned)
        return [name for name in now if now[name] not in recorded.get(name, now[name]).split(" ")]

    def edited_meanwhile(self) -> list[str]:
        return list(self._named({p: d for p, d in self._sources.items() if _digest(p) != d}))

    def inputs_in(self, recorded: Mapping[str, str]) -> dict[str, str]:
        """The mentioned files that an earlier run has shown to be inputs."""
        return {name: recorded[name] for name in self._named(self._mentioned) if name in recorded}

    def at_start(self) -> dict[str, str]:
        return self._named(self._sources) | self._others | self.nearby.stamps

    def after_runs(self, is_over: bool) -> dict[str, str]:
        self._mentioned = {p: d for p, d in self._mentioned.items() if _digest(p) == d}
        if is_over:
            self.nearby.take_in_new_files()
        digests = self.at_start() | self._named(self._mentioned)
        if is_over and MEMORY in digests and (memory := self._simulator.memory()):
            digests[MEMORY] += f" {memory.digest}"  # Its own runs may have filled a cache.
        return digests

    def _named(self, digests: Mapping[Path, str]) -> dict[str, str]:
        """By names that stay the same when the project's folder is moved."""
        named = {}
        for path, digest in digests.items():
            inside = path.is_relative_to(self._folder)
            name = path.relative_to(self._folder).as_posix() if inside else path.name
            named[name.encode(errors="replace").decode()] = digest
        return named


def _mentioned_in(sources: Sequence[Path], variables: str, folders: Sequence[Path]) -> list[Path]:
    found = list(sources)

    def add_those_in(text: str, places: Iterable[Path]) -> None:
        names = dict.fromkeys(match[1] or match[2] for match in _FILE_NAME.finditer(text))
        for folder in dict.fromkeys(places):
            for path in (Path(os.path.normpath(folder / name)) for name in names):
                is_new = len(found) < _MOST_FILES and path not in found
                if is_new and is_file(path) and not is_open_checkpoint(path):
                    found.append(path)

    add_those_in(variables, folders)
    for source in found:  # which grows, as a mentioned script mentions others
        add_those_in(_text_of(source), (source.parent, *folders))
    return found[len(sources) :]


def _places_in(code: str, folders: Sequence[Path]) -> Iterator[Path]:
    """The files and folders that its strings or imports name, from here or from a folder above.

    A path is often put together from its parts, as in file.path("..", "data", name).
    """
    above = [up for folder in folders for up in folder.parents[:_FOLDERS_ABOVE] if up.name]
    for name in dict.fromkeys(n for n in _PATH_NAME.findall(code) if n not in _FILE_MODES):
        for start in dict.fromkeys([*folders, *above] if "/" in name else above):
            # Unlike pathlib's, these take any text.
            if os.path.exists(path := start / os.path.expanduser(name)):  # noqa: PTH110, PTH111
                yield path
    for name in dict.fromkeys(_IMPORT.findall(code)):
        places = (start / (name + ending) for start in above for ending in ("", ".py"))
        yield from filter(os.path.exists, [*places, *own_places_of(name)])


def _environment_in(code: str) -> dict[str, str]:
    """The environment variables that it names."""
    names = set(re.findall(r"[A-Za-z]\w+", code)) & os.environ.keys() - {"CRS_WORKER"}
    return {name: os.environ[name] for name in sorted(names)}


def _text_of(file: Path, kinds: Collection[str] = _SOURCES) -> str:
    with contextlib.suppress(OSError):
        if file.suffix.lower() in kinds and file.stat().st_size <= _LARGEST_SOURCE_BYTES:
            return file.read_text(encoding="utf-8", errors="replace")
    return ""


def _digest(path: Path) -> str:
    """Of what matters in a file: a script's comments and line endings do not."""
    try:
        with path.open("rb") as file:
            content, size = file.read(_LARGEST_READ_BYTES), path.stat().st_size
    except OSError:
        return ""
    if size > len(content):
        return _hashed(b"%d " % size + content)
    if path.suffix == ".py":
        with contextlib.suppress(SyntaxError, ValueError, RecursionError):
            return _hashed(ast.unparse(ast.parse(content)).encode(errors="replace"))
    if path.suffix.lower() in _SOURCES:
        content = _COMMENT_LINE.sub(b"", content.replace(b"\r\n", b"\n"))
    return _hashed(content)


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
