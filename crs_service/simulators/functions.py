"""Simulators that are functions in Python, R or Julia.

Each runs in a process of its own, where it can crash, hang and print without harming the run. A
host there, which needs only the language's standard library, loads it and calls it. The host is
sent a line of settings and then a line for each request. It replies to each with a line of JSON
behind a tag that the settings gave it, so that nothing which the function prints is an answer.
"""

import base64
import json
import os
import secrets
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

from crs_client import Assignment, Failure
from crs_client.answers import Shape
from crs_service.errors import InputError
from crs_service.simulators.base import Simulator, failure
from crs_service.simulators.outputs import ONE_NUMBER, Outcome, read_json, shaped
from crs_service.simulators.processes.children import Child, Children, SimulatorError
from crs_service.simulators.processes.programs import find_program, is_file, split_words
from crs_service.simulators.sources import package_root, with_what_they_load

_HOSTS = Path(__file__).with_name("hosts")
# A judgement: large packages on a network drive, or Julia's compiler, can take over a minute.
_SHORTEST_LOAD_SECONDS = 120


class HostedFunction(Simulator):
    language: ClassVar[str]
    host: ClassVar[str]
    program: ClassVar[str]
    """The usual name of its interpreter."""

    def __init__(
        self, path: Path, name: str, timeout: float | None, shape: Shape = ONE_NUMBER
    ) -> None:
        if not path.is_file():
            raise InputError(f"there is no simulator file {path}")
        self._prepare([str(path.resolve()), name], path.parent, timeout, shape)
        self._source.update(file=self._words[0], name=name)

    def _prepare(self, words: list[str], folder: Path, timeout: float | None, shape: Shape) -> None:
        super().__init__(folder, timeout, shape)
        self._words = words
        self._interpreter: list[str] | None = None
        self._source: dict[str, Any] = {}

    @classmethod
    def in_package(
        cls, package: str, name: str, folder: Path, timeout: float | None, shape: Shape
    ) -> Self:
        """A function that the interpreter finds by its own means, from `folder`."""
        function = cls.__new__(cls)
        function._prepare([package, name], folder, timeout, shape)
        function._source = {"package": package, "name": name}
        return function

    @property
    def words(self) -> list[str]:
        return self._words

    def use_interpreter(self, interpreter: str, folder: Path) -> None:
        """`interpreter` is a program, a command, or an environment's folder, seen from `folder`."""
        places = (f"{interpreter}/{part}/{self.program}" for part in ("bin", "Scripts", "."))
        if inside := next(filter(None, (find_program(place, folder) for place in places)), None):
            self._interpreter = [inside]
        else:
            name, *options = split_words(interpreter, folder)
            if not (program := find_program(name, folder)):
                raise InputError(
                    f"there is no interpreter {name!r}, from {folder.absolute()} or on the PATH"
                )
            self._interpreter = [program, *options]
        # As activating its environment would: for the tools that it starts, and conda's libraries.
        beside = Path(self._interpreter[0]).parent
        search = [str(place) for place in (beside, beside / "Library" / "bin") if place.is_dir()]
        if search[0] not in os.get_exec_path():
            self.environment["PATH"] = os.pathsep.join([*search, *os.get_exec_path()])

    def simulate(self, job: Assignment, children: Children) -> Outcome:
        # It is kept only after a reply: anything else leaves its state in doubt.
        child, self._child = self._child or self._start(children), None
        started = time.perf_counter()
        try:
            reply = self._exchange(child, self.request(job), self.timeout)
        except TimeoutError:
            return failure(self._timed_out(), child, children)
        if reply is None:
            return failure(f"the simulator {child.ending} before it answered", child, children)
        self.seconds = time.perf_counter() - started
        self._child, child.is_idle = child, True
        if "error" in reply:
            return Failure(reply["error"] + self._advice(reply))
        return shaped(reply["value"], self.shape, job.excluded)

    def _start(self, children: Children) -> Child:
        tag = secrets.token_hex(8)
        command = [*(self._interpreter or self._usual_interpreter()), str(_HOSTS / self.host)]
        child = children.start(command, self.folder, self.environment, tag)
        settings = {**self._source, **self.settings(), "tag": tag}
        # Slow imports are no replication's fault.
        seconds = self.timeout and max(10 * self.timeout, _SHORTEST_LOAD_SECONDS)
        try:
            reply = self._exchange(child, settings, seconds)
        except TimeoutError:
            cause = f"was still loading after {seconds:g} s"
        else:
            if reply is None:
                cause = f"could not be loaded: {command[0]} {child.ending}"
            elif "error" in reply:
                cause = f"could not be loaded: {reply['error']}{self._advice(reply)}"
            else:
                return child
        children.end(child)
        output = child.last_output.removeprefix("It printed nothing.")
        name = ":".join(self._words)
        raise SimulatorError(f"the simulator {name} {cause}" + (f"\n{output}" if output else ""))

    def _exchange(self, child: Child, message: object, seconds: float | None) -> Any:
        """The host's reply, or None if it ended first. May raise TimeoutError."""
        child.send(self._encode(message).encode() + b"\n")
        if (lines := next(child.bursts(seconds), None)) is None:
            return None
        try:
            return read_json(lines[0])
        except ValueError:
            return {"error": "the function's answer was too long, or other output ran into it"}

    def _encode(self, message: object) -> str:
        return " ".join(_tokens(message))

    def _usual_interpreter(self) -> list[str]:
        if not (program := find_program(self.program, self._home)):
            raise SimulatorError(
                f"there is no {self.program} on the PATH: install {self.language}, or give its "
                f'place in the study file, as interpreter = "path/to/{self.program}"'
            )
        return [program]

    def _advice(self, reply: dict[str, Any]) -> str:
        if not reply.get("lacks_package"):
            return ""
        used = (self._interpreter or self._usual_interpreter())[0]
        return (
            f"\nIt ran in {used}. Install that package there, or name the {self.language} that has "
            "it as `interpreter` in the study file."
        )


class PythonFunction(HostedFunction):
    language, host, program = "Python", "host.py", "python"

    def __init__(
        self, path: Path, name: str, timeout: float | None, shape: Shape = ONE_NUMBER
    ) -> None:
        super().__init__(path, name, timeout, shape)
        self._source["root"] = str(package_root(path.resolve()))

    @classmethod
    def sent(
        cls,
        payload: bytes,
        name: str,
        search_path: Sequence[str],
        folder: Path,
        timeout: float | None,
        shape: Shape = ONE_NUMBER,
    ) -> Self:
        """A function of this very process, pickled. Its host imports from `search_path`."""
        function = cls.__new__(cls)
        function._prepare([name], folder, timeout, shape)
        pickled = base64.b64encode(payload).decode()
        function._source = {"pickle": pickled, "name": name, "path": list(search_path)}
        return function

    def search_from(self, folder: Path) -> None:
        """Let it import from the study's folder too, and be part of a package without __init__."""
        self._source["study"] = str(folder.resolve())

    def files(self) -> list[Path]:
        if "package" in self._source:
            module = self._home.joinpath(*self._source["package"].split("."))
            named = [module.with_suffix(".py"), module / "__init__.py"]
        else:
            named = [Path(self._source["file"])] if "file" in self._source else []
        study = Path(self._source.get("study", self._home))
        return with_what_they_load(filter(is_file, named), study)

    def _encode(self, message: object) -> str:
        return json.dumps(message)

    def _usual_interpreter(self) -> list[str]:
        return [sys.executable]


class RFunction(HostedFunction):
    language, host, program = "R", "host.R", "Rscript"

    def request(self, job: Assignment) -> dict[str, Any]:
        for name, value in {**job.context, **job.parameters}.items():
            if isinstance(value, int) and float(value) != value:
                raise SimulatorError(
                    f"{name!r} is {value}, which R's numbers cannot hold exactly: give it as text"
                )
        return super().request(job)

    def run_in_project(self, study_folder: Path) -> None:
        """R code expects to start at its project's root, where renv too is switched on."""
        study_folder = study_folder.resolve()
        for folder in (self.folder, *self.folder.parents):
            if not folder.is_relative_to(study_folder):
                return
            marks = (".Rprofile", "renv.lock", "DESCRIPTION", "*.Rproj")
            is_above_code = folder == self.folder.parent and self.folder.name == "R"
            if is_above_code or any(any(folder.glob(mark)) for mark in marks):
                self.folder = self._home = folder
                return

    def use_interpreter(self, interpreter: str, folder: Path) -> None:
        super().use_interpreter(interpreter, folder)
        assert self._interpreter
        if (program := Path(self._interpreter[0])).stem == "R":  # which would run no file
            self._interpreter[0] = str(program.with_stem("Rscript"))


class JuliaFunction(HostedFunction):
    language, host, program = "Julia", "host.jl", "julia"

    def __init__(
        self, path: Path, name: str, timeout: float | None, shape: Shape = ONE_NUMBER
    ) -> None:
        super().__init__(path, name, timeout, shape)
        if "JULIA_PROJECT" not in os.environ:
            self.environment["JULIA_PROJECT"] = "@."  # the nearest Project.toml, if there is one


def _tokens(value: object) -> Iterator[str]:
    """A value as words of ASCII, since neither R nor Julia reads JSON without a package.

    A word starts with its kind. A list or a record gives its length, and its parts follow. Text
    goes as code points and a real number in hexadecimal, so that no locale or rounding alters it.
    """
    match value:
        case bool():
            yield f"b{value:d}"
        case int():
            yield f"i{value}"
        case float():
            yield f"d{value.hex()}"
        case str():
            yield "s" + ",".join(str(ord(character)) for character in value)
        case dict():
            yield f"r{len(value)}"
            for item in value.items():
                for part in item:
                    yield from _tokens(part)
        case list() | tuple():
            yield f"l{len(value)}"
            for part in value:
                yield from _tokens(part)
        case _:
            raise TypeError(f"{value!r} cannot be sent to a simulator")
