"""Reads a study from the arguments of a Python call, which may hold arrays and data frames."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from crs_client.columns import plain_study
from crs_service.errors import InputError
from crs_service.readers.study_files import StudyFile, load_study_file, study_from
from crs_service.tabular.assumptions import assume, noting_assumptions

_UNNAMED = "study"


class StudyArguments(NamedTuple):
    file: StudyFile
    is_named: bool
    """Whether the user gave it a name, under which it can be resumed."""
    orders: dict[str, list[Any]]
    """The labels of each ordered category, in order, under its column's name."""


def read_study_arguments(
    study: str | PathLike[str] | Mapping[str, Any] | None, keys: Mapping[str, Any]
) -> StudyArguments:
    """`study` is a study file or a dict, and `keys` win over its own. Raises InputError."""
    given = {**study, **keys} if isinstance(study, Mapping) else keys
    given = {key: part for key, part in given.items() if part is not None}
    orders: dict[str, list[Any]] = {}
    with noting_assumptions() as assumed:
        try:
            data = plain_study(given, orders, assume)
        except ValueError as error:
            raise InputError(str(error)) from None
    if study is None or isinstance(study, Mapping):
        file, is_named = study_from({"name": _UNNAMED, **data}, Path()), "name" in data
    else:
        file, is_named = _load(study, data), True
    return StudyArguments(
        replace(file, assumptions=(*file.assumptions, *assumed)), is_named, orders
    )


def _load(study: object, data: dict[str, Any]) -> StudyFile:
    if not isinstance(study, str | PathLike):
        raise InputError(
            f"`study` is a file's path or a dict, not a {type(study).__name__}: give a table of "
            "patients as `contexts=`"
        )
    for key in ("contexts", "scenarios"):  # the caller's paths start here, and the file's at it
        if isinstance(data.get(key), str):
            data[key] = str(Path(data[key]).absolute())
    return load_study_file(Path(study), **data)
