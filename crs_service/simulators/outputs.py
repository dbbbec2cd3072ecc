"""Reads a simulator's answer from one line of its output, or from what its function returned."""

import json
import math
import re
from collections.abc import Collection
from typing import Any, NamedTuple, TypeAlias

from crs_client import Failure
from crs_client.answer_tables import REPEATED, AnswerTable, by_name
from crs_client.answers import Shape
from crs_service import limits

Outcome: TypeAlias = float | dict[str, Any] | Failure
"""What one call gave, as `Session.tell` takes it: a number, a dict of outputs, or a dict of either
by treatment. A dict has just the study's names, in the study's order, and every number is finite.
"""

ONE_NUMBER = Shape()
# Fortran writes D before a double's exponent.
NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"

_NUMBER = re.compile(NUMBER)
_R_INDEX = re.compile(r"\[1\]\s+")
_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\ufeff")
_NOT_FINITE = re.compile(r"[+-]?(na|nan(\(\w*\))?|inf|infinity)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_SHOWN = 120
_LONGEST_ERROR = 4000


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return named if len(named := dict(pairs)) == len(pairs) else by_name(pairs)


read_json = json.JSONDecoder(parse_int=float, object_pairs_hook=_object).decode
"""Every number is a float, and a name that comes twice has the value `REPEATED`."""


class Aborted(Failure):
    """A run that never returned: its process crashed, or its time ran out."""


class NotAnAnswerError(Exception):
    """The line is neither a value nor a reported error. With `advice`, it may be meant as one."""

    def __init__(self, line: str, advice: str = "", due: str = "a number") -> None:
        self.advice = advice
        belongs = f"the simulator printed {shown(line)} where {due} belongs"
        super().__init__(f"{belongs}: {advice}" if advice else belongs)


class AnswerLine(NamedTuple):
    line: str
    outcome: Outcome
    is_explicit: bool = False
    """Whether it is a JSON object that holds an answer and nothing else, as no progress does."""


def parse_answer(
    line: str, shape: Shape = ONE_NUMBER, excluded: Collection[str] = ()
) -> AnswerLine:
    """Raises NotAnAnswerError for a line that is none."""
    text = plain(line)
    value: Any
    if _NUMBER.fullmatch(text):
        value = float(text.lower().replace("d", "e"))
    elif _NOT_FINITE.fullmatch(text):
        value = _NotFinite(text)
    elif _DECIMAL_COMMA.fullmatch(text):
        raise NotAnAnswerError(text, "write a decimal point, not a comma")
    else:
        try:
            value = read_json(text) if text.startswith(("{", "[")) else None
        except (ValueError, RecursionError):
            value = None
            if text.startswith("{") and text.endswith("}"):
                raise NotAnAnswerError(text, 'write JSON, as in {"name": 1.5}') from None
        if isinstance(value, dict) and (answer := _read_object(text, value, shape, excluded)):
            return answer
        value = _unboxed(value)
    takes_a_number = len(shape.outputs) <= 1 and not shape.treatments_at_once
    if takes_a_number and isinstance(value, float | _NotFinite):
        return AnswerLine(text, shaped(value, shape))
    outcome = shaped(value, shape, excluded) if value not in (None, {}) else None
    advice = (
        outcome.message.replace("the simulator", "it", 1) if isinstance(outcome, Failure) else ""
    )
    raise NotAnAnswerError(text, advice, "a number" if takes_a_number else "a JSON object")


def _read_object(
    text: str, fields: dict[str, Any], shape: Shape, excluded: Collection[str]
) -> AnswerLine | None:
    """None for one with none of the names that an answer has, such as a line of a log."""
    names = [*shape.treatments_at_once, *shape.outputs]
    is_explicit = fields.keys() <= {*names, "value", "error"}
    error = _unboxed(fields.get("error"))
    if error not in (None, False, "", {}) and ("error" not in names or isinstance(error, str)):
        return AnswerLine(text, Failure(str(error)[:_LONGEST_ERROR]), is_explicit)
    if {name.casefold() for name in fields} & {name.casefold() for name in names}:
        outcome = shaped(fields, shape, excluded)
        # Names beyond the study's are usual here, and a line of progress would not have them all.
        return AnswerLine(text, outcome, is_explicit or not isinstance(outcome, Failure))
    if "value" in fields:
        if (value := _unboxed(fields["value"])) == REPEATED:
            return AnswerLine(
                text, Failure("the simulator gave 'value' more than once"), is_explicit
            )
        if value in (None, "NA", "NaN", "Inf", "-Inf"):  # as jsonlite writes them
            value = _NotFinite(json.dumps(value))
        return AnswerLine(text, shaped(value, shape, excluded), is_explicit)
    return None


def shaped(value: Any, shape: Shape, excluded: Collection[str] = ()) -> Outcome:
    """The outcome of a value that came as JSON. One of another shape fails, with advice."""
    if not (shape.outputs or shape.treatments_at_once):
        if isinstance(value, float):
            return checked(value)
        if isinstance(value, _NotFinite):
            return _not_finite(value)
    try:
        numbers = iter(shape.flatten(_without_text(value), excluded))
    except ValueError as error:
        return Failure(str(error))

    def of_one_treatment() -> Any:
        return {name: next(numbers) for name in shape.outputs} if shape.outputs else next(numbers)

    if not shape.treatments_at_once:
        return of_one_treatment()
    by_treatment = {name: of_one_treatment() for name in shape.treatments_at_once}
    return {name: part for name, part in by_treatment.items() if name not in excluded}


def checked(value: float) -> float | Failure:
    return value if abs(value) <= limits.OUTPUT_MAGNITUDE else _not_finite(value)


def plain(line: str) -> str:
    """A line without its colours, its spaces at either end, and the index that R prints."""
    text = _TERMINAL_CODE.sub("", line).strip()
    return text[index.end() :] if (index := _R_INDEX.match(text)) else text


def shown(line: str) -> str:
    return repr(line if len(line) <= _SHOWN else line[:_SHOWN] + "…")


class _Text(str):
    """Text that stays text, though `float` could read it."""

    def __float__(self) -> float:
        raise ValueError


class _NotFinite:
    """NaN or an infinity, as the simulator spelt it."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __repr__(self) -> str:
        return self._text

    def __float__(self) -> float:
        return math.nan


def _without_text(value: Any, depth: int = 3) -> Any:
    if table := AnswerTable.of(value):  # Its text may be labels.
        columns = [(name, list(map(_without_text, cells))) for name, cells in table.columns]
        return table._replace(columns=columns)
    if isinstance(value, dict) and depth:
        return {name: _without_text(part, depth - 1) for name, part in value.items()}
    if isinstance(value, list) and len(value) == 1:
        return _without_text(value[0], depth - 1) if depth else None
    return _Text(value) if isinstance(value, str) else value


def _not_finite(value: object) -> Failure:
    return Failure(
        f"the simulator gave {value}, and an output must be a finite number "
        f"within ±{limits.OUTPUT_MAGNITUDE:g}"
    )


def _unboxed(value: object) -> Any:
    """R's jsonlite writes a single value as a list of one."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value
