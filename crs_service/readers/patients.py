"""Reads the new patients of a prediction, from a table or from NAME=VALUE words."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from crs_service.errors import InputError
from crs_service.study.contexts import Context
from crs_service.tabular import cells, numerals
from crs_service.tabular.scalars import Scalar, is_number, spell
from crs_service.tabular.table import read_table

Variables: TypeAlias = Mapping[str, Sequence[Scalar] | None]
"""What a patient must be given: each variable's labels, or None where it takes any number."""


def read_patients(source: Path | Sequence[str], study: Mapping[str, Any]) -> list[Context]:
    """`study` is a session's. Words give one patient, and may also set a scenario's values."""
    if isinstance(source, Path):
        return _from_table(source, _variables(study))
    return [_from_words(source, {**_levels(study.get("scenarios", {})), **_variables(study)})]


def _variables(study: Mapping[str, Any]) -> Variables:
    if features := study.get("model", {}).get("features"):
        return dict.fromkeys(features)
    return _levels(study["contexts"])


def _levels(table: Any) -> Variables:
    """Of a grid or of rows. A lone value is a scenario's constant, which a patient cannot set."""
    if isinstance(table, list):
        table = {name: [row[name] for row in table] for name in table[0]}
    return {
        name: None if all(map(is_number, levels)) else levels
        for name, levels in table.items()
        if isinstance(levels, list)
    }


def _from_words(words: Sequence[str], variables: Variables) -> Context:
    """What cannot be read is passed on as text, for the service to say what is wrong with it."""
    patient: Context = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not equals:
            raise InputError(f"{word!r} is not of the form NAME=VALUE (a file goes after --table)")
        if name in patient:
            raise InputError(f"{name!r} is given twice")
        if levels := variables.get(name):
            exact = {spell(level): level for level in levels}
            folded = {cells.fold(spelling): level for spelling, level in exact.items()}
            patient[name] = exact.get(text, folded.get(cells.fold(text), text))
        else:
            number = numerals.numbers([text], ".").get(text)
            patient[name] = text if number is None else _sendable(number)
    return patient


def _from_table(path: Path, variables: Variables) -> list[Context]:
    """Other columns, such as a patient's id, are passed over."""
    labels = [level for levels in variables.values() for level in levels or ()]
    table = read_table(path, list(variables), literal=[v for v in labels if isinstance(v, str)])
    columns = [
        table.matching(name, levels) if levels else map(_sendable, table.numbers(name))
        for name, levels in variables.items()
    ]
    return [dict(zip(variables, row, strict=True)) for row in zip(*columns, strict=True)]


def _sendable(number: float) -> float:
    """A whole number stays whole where a double holds it exactly."""
    if not abs(number) < 1e308:
        raise InputError("a patient's value is too large to be a number")
    return int(number) if abs(number) < 2**53 and number == int(number) else float(number)
