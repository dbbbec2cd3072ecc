"""Calls a simulator, and puts what it gives into a tell."""

import inspect
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

from crs_client.answers import Shape
from crs_client.errors import CrsError
from crs_client.proto import service_pb2 as pb
from crs_client.types import Assignment, Failure

Outputs: TypeAlias = Sequence[Any] | Failure
"""For each seed a Failure, the simulator's answer, or the list that `Shape.flatten` makes of it."""
Seconds: TypeAlias = Sequence[float | None] | None
"""For each seed, how long its call of the simulator took. None or NaN means that it is unknown."""
Told: TypeAlias = tuple[Assignment, Outputs] | tuple[Assignment, Outputs, Seconds]
Answers: TypeAlias = Iterable[Told]


def attempter(simulate: Callable[..., Any], shape: Shape) -> Callable[[Assignment], Told]:
    """A function that runs and times an assignment, with a Failure where a run would raise."""
    names = "context", *(() if shape.treatments_at_once else ("treatment",)), "seed"
    parameters = _check_signature(simulate, names)
    needs_parameters = parameters is not None and parameters.default is parameters.empty

    def attempt(assignment: Assignment, seed: int, seconds: list[float]) -> Any:
        treatment = () if shape.treatments_at_once else (assignment.treatment,)
        gives = needs_parameters or (parameters and assignment.parameters)
        more = {"parameters": dict(assignment.parameters)} if gives else {}
        started = time.perf_counter()
        try:
            answer = simulate(dict(assignment.context), *treatment, seed, **more)
        except Exception as error:
            return Failure(f"{type(error).__name__}: {error}")
        finally:
            seconds.append(time.perf_counter() - started)
        try:
            flat = shape.flatten(answer, assignment.excluded)
        except ValueError as error:
            return Failure(str(error))
        return flat if len(flat) > 1 else flat[0]

    def attempt_all(assignment: Assignment) -> Told:
        seconds: list[float] = []
        outputs = [attempt(assignment, seed, seconds) for seed in assignment.seeds]
        return assignment, outputs, seconds

    return attempt_all


def _check_signature(
    simulate: Callable[..., Any], names: Sequence[str]
) -> inspect.Parameter | None:
    """Its argument `parameters`, if any. One that cannot be called would only leave failures."""
    try:
        signature = inspect.signature(simulate)
    except ValueError:  # some compiled functions do not say what they take
        return None
    parameters = signature.parameters.get("parameters")
    try:
        signature.bind(*names, **({"parameters": {}} if parameters else {}))
    except TypeError as error:
        message = f"the simulator must take ({', '.join(names)}): {error}"
        raise CrsError(message, "INVALID_ARGUMENT") from None
    return parameters


def pack(answers: Answers, shape: Shape, request: pb.TellRequest) -> list[int]:
    """Fill the request's columns, and return the assignments' ids."""
    answers = list(answers)
    ids, told = [answer[0].id for answer in answers], [answer[1] for answer in answers]
    numbers: list[Any] = list(chain.from_iterable(told)) if set(map(type, told)) == {list} else []
    if set(map(type, numbers)) == {float}:
        sizes = list(map(len, told))
    else:
        told = [_numbers(answer[0], answer[1], shape, request) for answer in answers]
        numbers, sizes = list(chain.from_iterable(told)), list(map(len, told))
    try:
        request.values.extend(numbers)
    except (TypeError, ValueError, OverflowError) as error:
        raise CrsError(f"an output is not a number: {error}", "INVALID_ARGUMENT") from None
    request.assignment_ids.extend(ids)
    request.sizes.extend(sizes)
    if 3 in map(len, answers):
        _pack_seconds(answers, request)
    return ids


def _pack_seconds(answers: list[Told], request: pb.TellRequest) -> None:
    """The protocol takes them only for the replications that have values."""
    failed = {(failure.assignment_id, failure.position) for failure in request.failures}
    column: list[float | None] = []
    try:
        for assignment, outputs, *timed in answers:
            size = len(assignment.seeds)
            seconds = timed[0] if timed and timed[0] is not None else [None] * size
            if len(seconds) != size:
                raise ValueError(f"assignment {assignment.id} has {size}, not {len(seconds)}")
            if not failed:
                column.extend(seconds)
            elif not isinstance(outputs, Failure):
                column += (s for at, s in enumerate(seconds) if (assignment.id, at) not in failed)
        request.seconds.extend([math.nan if each is None else each for each in column])
    except (TypeError, ValueError, OverflowError) as error:
        message = f"give the seconds as a list with a number for each seed: {error}"
        raise CrsError(message, "INVALID_ARGUMENT") from None


def _numbers(
    assignment: Assignment, outputs: Any, shape: Shape, request: pb.TellRequest
) -> list[Any]:
    """One assignment's values. Its failures go into the request."""
    numbers = []
    for position, output in enumerate(_by_position(assignment, outputs, request)):
        if isinstance(output, Failure):
            message = _text(output)
            request.failures.add(assignment_id=assignment.id, message=message, position=position)
        else:
            numbers += _values(assignment, output, shape)
    return numbers


def _by_position(assignment: Assignment, outputs: Any, request: pb.TellRequest) -> Sequence[Any]:
    if isinstance(outputs, Failure):
        request.failures.add(assignment_id=assignment.id, message=_text(outputs))
        return ()
    if isinstance(outputs, Mapping) and outputs.keys() == set(assignment.seeds):
        return [outputs[seed] for seed in assignment.seeds]
    if isinstance(outputs, int | float | str | Mapping | set):
        message = f"give a list with a value for each seed, not {outputs!r:.80}"
        raise CrsError(message, "INVALID_ARGUMENT")
    return list(outputs)


def _values(assignment: Assignment, output: Any, shape: Shape) -> list[Any]:
    if type(output) is list:
        return output
    if shape.width == 1 and not hasattr(output, "items") and not hasattr(output, "columns"):
        return [output]
    try:
        return shape.flatten(output, assignment.excluded)
    except ValueError as error:
        raise CrsError(f"assignment {assignment.id}: {error}", "INVALID_ARGUMENT") from None


def _text(failure: Failure) -> str:
    """An error may quote a file name that is not valid Unicode."""
    return str(failure.message).encode(errors="backslashreplace").decode()
