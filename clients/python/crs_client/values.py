"""Typed values and tables of contexts, to and from their messages."""

import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from crs_client.errors import CrsError
from crs_client.proto import study_pb2
from crs_client.types import Context


def to_value(value: object) -> study_pb2.Value:
    if hasattr(value, "tolist"):  # NumPy and pandas
        value = value.tolist()
    match value:
        case bool():
            return study_pb2.Value(boolean=value)
        case numbers.Integral():
            return study_pb2.Value(integer=int(value))
        case numbers.Real():
            return study_pb2.Value(real=float(value))
        case str():
            return study_pb2.Value(text=value)
        case Mapping():
            return study_pb2.Value(record=to_record(value))
        case list() | tuple():
            return study_pb2.Value(list=study_pb2.ValueList(values=map(to_value, value)))
    raise CrsError(f"{value!r} is not a number, text, boolean, list or dict", "INVALID_ARGUMENT")


def to_fields(values: Mapping[str, Any]) -> list[study_pb2.Field]:
    return [study_pb2.Field(name=name, value=to_value(value)) for name, value in values.items()]


def to_record(values: Mapping[str, Any]) -> study_pb2.Record:
    return study_pb2.Record(fields=to_fields(values))


def from_value(value: study_pb2.Value) -> Any:
    match value.WhichOneof("kind"):
        case None:
            return None
        case "list":
            return [from_value(item) for item in value.list.values]
        case "record":
            return from_record(value.record)
        case kind:
            return getattr(value, kind)


def from_fields(fields: Iterable[study_pb2.Field]) -> dict[str, Any]:
    return {field.name: from_value(field.value) for field in fields}


def from_record(record: study_pb2.Record) -> dict[str, Any]:
    return from_fields(record.fields)


def is_grid(contexts: study_pb2.Contexts) -> bool:
    return not any(column.codes for column in contexts.columns)


def from_contexts(contexts: study_pb2.Contexts) -> list[Context]:
    names = [column.name for column in contexts.columns]
    levels = [[from_value(level) for level in column.levels] for column in contexts.columns]
    rows: Iterable[tuple[Any, ...]]
    if is_grid(contexts):
        rows = itertools.product(*levels)
    else:
        columns = zip(levels, contexts.columns, strict=True)
        rows = zip(*([values[code] for code in c.codes] for values, c in columns), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]
