"""Checks a table of keys against its declaration, and words what is wrong with it."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from crs_service.errors import InputError, suggest


class Section(BaseModel):
    """A table with declared keys. An unknown key is an error, and no value changes its kind."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


Declared = TypeVar("Declared", bound=BaseModel)


def validate(declaration: type[Declared], data: object, where: str = "") -> Declared:
    """Build `declaration` from `data`, or raise an InputError that names the first bad key."""
    try:
        return declaration.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the better clue.
        detail = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        raise InputError(_explain(declaration, detail, where)) from None


def _explain(declaration: type[BaseModel], detail: Mapping[str, Any], where: str) -> str:
    location = detail["loc"]
    path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    key = (where + path).lstrip(".")
    match detail["type"]:
        case "extra_forbidden":
            known = _declaration_at(declaration, location[:-1]).model_fields
            return f"unknown key {key!r}: {suggest(str(location[-1]), known)}"
        case "missing":
            field = _declaration_at(declaration, location[:-1]).model_fields[location[-1]]
            return f"{key!r} is missing" + (f": {field.description}" if field.description else "")
        case "value_error":
            return str(detail["ctx"]["error"])
        case "model_type" | "dict_type":
            problem = "should be a table"
        case _:
            problem = detail["msg"].removeprefix("Input ")
    return f"{key or 'the study'} {problem}, and is {repr(detail['input'])[:80]}"


def _declaration_at(declaration: type[BaseModel], location: tuple[Any, ...]) -> type[BaseModel]:
    for part in location:
        if part in declaration.model_fields:
            annotation = declaration.model_fields[part].annotation
            for candidate in (annotation, *get_args(annotation)):
                if isinstance(candidate, type) and issubclass(candidate, BaseModel):
                    declaration = candidate
    return declaration
