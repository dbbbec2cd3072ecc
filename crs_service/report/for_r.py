"""Drawings as JSON, which the R package plots.

R keeps the text of the message that brought it a result, and sends that back to `crs assist` or
to a server's HTTP port. So a plot needs no session, and shows the result as R read it.
"""

import json
import math
from typing import Any, Literal

import numpy as np
from google.protobuf import json_format
from pydantic import Field

from crs_client import Result, reading, values
from crs_client.proto import result_pb2
from crs_service import limits
from crs_service.errors import InputError
from crs_service.layout import words
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.gaps import draw_gaps
from crs_service.layout.map_drawing import draw_map
from crs_service.layout.map_table import read_table
from crs_service.study.validation import Section, validate

# Neither plot shows these parts of a result.
_UNUSED = "costEffectiveness", "outputs", "history", "model", "certificate"


class _Request(Section):
    message: str
    what: list[Literal["map", "gaps"]] = Field(min_length=1, max_length=2)
    across: str | None = None
    up: str | None = None
    rows: list[int] | None = Field(None, min_length=1)
    """Numbered from 1, as in R."""


def figures(arguments: object) -> dict[str, Any]:
    """Raises `InputError` for a message that is no result, and for unknown variables or rows."""
    request = validate(_Request, arguments)
    try:
        fields = json.loads(request.message)["result"]
        result = read_result({key: value for key, value in fields.items() if key not in _UNUSED})
        table, notes = read_table(result), words.map_notes(result)
    except (ValueError, LookupError, TypeError, AttributeError, json_format.ParseError):
        raise InputError("`message` must be the JSON with which GetResult answered") from None
    if not all(1 <= row <= len(table) for row in request.rows or ()):
        raise InputError(f"`rows` must be numbers of the map's rows, from 1 to {len(table)}")
    rows = np.array(list(dict.fromkeys(request.rows))) - 1 if request.rows else None
    drawings = {}
    if "map" in request.what:
        decisions = DecisionMap(table if rows is None else table.take(rows))
        drawings["map"] = draw_map(decisions, notes, request.across, request.up)
    if "gaps" in request.what:
        drawings["gaps"] = draw_gaps(table, notes, rows)
    return {"figures": {name: drawing.as_json() for name, drawing in drawings.items()}}


def read_result(fields: dict[str, Any]) -> Result:
    """The result whose message has these fields in JSON."""
    # A shared server may be of a later release, with fields that this one does not know.
    message = json_format.ParseDict(fields, result_pb2.Result(), ignore_unknown_fields=True)
    # A few bytes can describe a huge grid, so its size is checked before it is built. The
    # columns are the contexts' variables and those of the scenarios.
    columns, rows = message.contexts.columns, len(message.best)
    grid = math.prod(len(column.levels) for column in columns)
    if (
        len(columns) > 2 * limits.CONTEXT_VARIABLES
        or len(message.counts) != rows * len(message.treatments)
        or (values.is_grid(message.contexts) and grid != rows)
    ):
        raise InputError("the result's contexts do not match its figures")
    return reading.read_result(message, lazy=True)
