"""Works out the kind of a simulator from the words that name it."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from crs_client.answers import Shape
from crs_service.errors import InputError
from crs_service.simulators.base import Simulator
from crs_service.simulators.commands import LineCommand, TemplateCommand
from crs_service.simulators.functions import (
    HostedFunction,
    JuliaFunction,
    PythonFunction,
    RFunction,
)
from crs_service.simulators.outputs import ONE_NUMBER
from crs_service.simulators.processes.programs import find_program, is_file, split_words
from crs_service.simulators.templates import Template

_LANGUAGES: dict[str, type[HostedFunction]] = {
    ".py": PythonFunction,
    ".r": RFunction,
    ".jl": JuliaFunction,
}
_IN_FILE = re.compile(r"(.+\.(?:py|[Rr]|jl)):([\w.!]+)")
_IN_PACKAGE = re.compile(r"([^\W\d][\w.]*)(::?)([\w.]+)")


def choose_simulator(
    command: str | Sequence[str],
    folder: Path,
    timeout: float | None,
    variables: Sequence[str],
    parameters: Mapping[str, Mapping[str, Any]],
    *,
    shape: Shape = ONE_NUMBER,
    interpreter: str | None = None,
    interpreter_folder: Path | None = None,
) -> Simulator:
    """Tell a simulator's kind from its words, or raise InputError.

    Args:
        command: FILE:FUNCTION, MODULE:FUNCTION, PACKAGE::FUNCTION, or a command.
        folder: where its paths start.
        timeout: the seconds that one call may take.
        variables: the names of the context's variables.
        parameters: those of each treatment.
        shape: the form of its answers.
        interpreter: what runs a function, where that is not the usual program.
        interpreter_folder: where the interpreter's path starts, if not in `folder`.
    """
    if isinstance(command, str):
        command = [command] if _is_one_word(command, folder) else split_words(command, folder)
    simulator: Simulator
    if len(command) == 1 and (function := _function(command[0], folder, timeout, shape)):
        if interpreter:
            function.use_interpreter(interpreter, interpreter_folder or folder)
        simulator = function
    else:
        simulator = _command(command, folder, timeout, variables, parameters, shape)
        if interpreter:
            simulator.warnings.append(
                "`interpreter` is for a function, as in model.py:simulate, and a command ignores it"
            )
    simulator.parameters, simulator.project = parameters, folder.resolve()
    return simulator


def _is_one_word(command: str, folder: Path) -> bool:
    """A function's file may have spaces in its name, and a command may end in FILE:FUNCTION."""
    if not (named := _IN_FILE.fullmatch(command)):
        return False
    return is_file(folder / named[1]) or not find_program(command.split()[0], folder)


def _function(
    word: str, folder: Path, timeout: float | None, shape: Shape
) -> HostedFunction | None:
    if named := _IN_FILE.fullmatch(word):
        path = folder / named[1]
        if not is_file(path):  # the study may have been written on Windows
            path = folder / named[1].replace("\\", "/")
        function = _LANGUAGES[path.suffix.lower()](path, named[2], timeout, shape)
        if isinstance(function, PythonFunction):
            function.search_from(folder)
        elif isinstance(function, RFunction):
            function.run_in_project(folder)
        return function
    if (named := _IN_PACKAGE.fullmatch(word)) and not is_file(folder / word):
        if "." in named[1] and is_file(folder / named[1]):
            raise InputError(
                f"a function must be in Python, R or Julia: give the command that runs {named[1]}"
            )
        language = RFunction if named[2] == "::" else PythonFunction
        return language.in_package(named[1], named[3], folder, timeout, shape)
    return None


def _command(
    words: Sequence[str],
    folder: Path,
    timeout: float | None,
    variables: Sequence[str],
    parameters: Mapping[str, Mapping[str, Any]],
    shape: Shape,
) -> Simulator:
    if len(words) == 1:
        word, program = words[0], find_program(words[0], folder)
        if " " in word and not (program or is_file(folder / word)):
            raise InputError(f"there is no program {word!r}: give its words without quotes")
        is_startable = word.startswith("./") or (program and os.access(program, os.X_OK))
        if Path(word).suffix.lower() in _LANGUAGES and not is_startable:
            raise InputError(f'name the simulator\'s function too, as in "{word}:simulate"')
    template = Template(words, variables, {name: list(p) for name, p in parameters.items()})
    if shape.treatments_at_once and template.names_treatment:
        raise InputError(
            "with all_treatments_at_once, one start of the command serves every treatment: "
            "it cannot have {treatment} or a treatment's parameter as a placeholder"
        )
    if template.used:
        return TemplateCommand(template, folder, timeout, shape)
    return LineCommand(template.fill(), folder, timeout, shape)
