"""Turns the simulator that a user gives into something that workers can run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from crs_client import Session
from crs_client.answers import Shape
from crs_service.diagnostics.repeats.jobs import treatment_parameters
from crs_service.errors import InputError
from crs_service.readers.study_files import StudyFile
from crs_service.runner.copying.pickling import NotSendableError
from crs_service.runner.options import RunOptions
from crs_service.runner.workers.base import CallerProcess, Workers
from crs_service.runner.workers.in_process import InProcessWorkers
from crs_service.simulators.base import Simulator
from crs_service.simulators.choosing import choose_simulator
from crs_service.simulators.functions import PythonFunction, RFunction
from crs_service.tabular.assumptions import assume, noting_assumptions


class Copied(NamedTuple):
    """A function of the caller's, and the copy of it that workers run."""

    simulator: Simulator
    original: CallerProcess


Runnable: TypeAlias = Simulator | Copied | Workers
"""A simulator to start in processes, or workers that the caller has started and will close."""


def simulator_of(
    file: StudyFile, command: str | Sequence[str], folder: Path, timeout: float | None
) -> Simulator:
    """The simulator that a command names, for this study."""
    return choose_simulator(
        command,
        folder,
        timeout,
        file.study.contexts.names,
        _parameters_of(file),
        shape=_shape_of(file),
        interpreter=file.interpreter,
        interpreter_folder=file.folder,
    )


def simulator_for(
    session: Session, command: str | Sequence[str], timeout: float | None, interpreter: str | None
) -> Simulator:
    """The same for a served session, whose study file this machine does not have."""
    variables, parameters = list(session.contexts[0]), treatment_parameters(session.study)
    return choose_simulator(
        command,
        Path(),
        timeout,
        variables,
        parameters,
        shape=session.shape,
        interpreter=interpreter,
    )


def runnable_of(
    simulator: Callable[..., Any] | str | Sequence[str] | None,
    file: StudyFile,
    orders: dict[str, list[Any]],
    options: RunOptions,
    in_process: bool,
) -> Runnable:
    """From the first argument of `crs_service.run`. `orders` has each ordered category's labels."""
    if not callable(simulator):
        if not (words := simulator or file.simulator) or not isinstance(words, str | list | tuple):
            raise InputError(
                "the first argument is the simulator: a function simulate(context, treatment, "
                'seed), or text such as "model.R:simulate"'
            )
        if in_process:
            raise InputError("workers=0 is for a Python function: a command needs a process")
        named = simulator_of(file, words, Path() if simulator else file.folder, options.timeout)
        if isinstance(named, PythonFunction | RFunction):
            named.orders = orders
        return named
    if file.interpreter:
        raise InputError('`interpreter` goes with a file\'s function, as in "model.py:simulate"')
    requests = Simulator(Path.cwd(), options.timeout, _shape_of(file))
    requests.parameters, requests.orders = _parameters_of(file), orders
    original = InProcessWorkers(simulator, requests, options.show_output)
    if not in_process:
        try:
            return Copied(original.copy(), original)
        except NotSendableError as error:
            if options.needs_processes:
                raise InputError(
                    f"{error}. Open such things inside the function, or put it in a file and give "
                    '"model.py:simulate", or use workers=0'
                ) from None
    elif options.needs_processes:
        raise InputError("workers=0 starts no process, which timeout, dask and worker_folders need")
    return original


def noting_lost_orders(
    file: StudyFile, orders: dict[str, list[Any]], runnable: Runnable
) -> StudyFile:
    """Only a function in Python or R can be given an order, and only of text."""
    takes_orders = not isinstance(runnable, Simulator) or runnable.orders
    with noting_assumptions() as assumed:
        for name, labels in orders.items():
            if not (takes_orders and all(isinstance(label, str) for label in labels)):
                assume(
                    f"{name!r} is an ordered category, and the simulator gets its values without "
                    "that order. If it compares them, give it their codes. If not, give the column "
                    "as plain values"
                )
    return replace(file, assumptions=(*file.assumptions, *assumed))


def _shape_of(file: StudyFile) -> Shape:
    study = file.study
    return Shape(study.outputs, study.treatment_names if study.all_treatments_at_once else ())


def _parameters_of(file: StudyFile) -> dict[str, dict[str, Any]]:
    return {treatment.name: treatment.parameters for treatment in file.study.treatments}
