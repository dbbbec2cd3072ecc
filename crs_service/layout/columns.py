"""How a result's rows and estimates are read."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from crs_client.types import Context, ContextResult, Result
from crs_service.arrays import Floats
from crs_service.errors import InputError, suggest
from crs_service.layout import words
from crs_service.study.contexts import check_values


def without(row: ContextResult, names: Collection[str]) -> ContextResult:
    """The row, less some of its variables."""
    return {**row, "context": {k: v for k, v in row["context"].items() if k not in names}}


def deciding(pair: Mapping[str, Any]) -> tuple[float | None, float | None]:
    """The estimate that made the map, and its standard error."""
    if pair.get("pooled_mean") is None:
        return pair["mean"], pair["standard_error"]
    return pair["pooled_mean"], pair.get("pooled_standard_error")


def deciding_means(result: Result) -> Floats:
    """Rows by treatments. NaN where there is no estimate."""
    rows = result["contexts"]
    return np.array([[deciding(pair)[0] for pair in row["treatments"]] for row in rows], float)


def matching(contexts: list[Context], where: Mapping[str, Any]) -> list[int]:
    """The indexes of the contexts that have, for each name, this value or one of this list.

    Raises `InputError` where there is none.
    """
    for name in where:
        if name not in contexts[0]:
            raise InputError(f"there is no variable {name!r}: {suggest(name, contexts[0])}")
    wanted = {name: v if isinstance(v, list) else [v] for name, v in where.items()}
    for name, values in wanted.items():
        if len(values) > 1:  # One that is alone is named below.
            check_values(name, values, [context[name] for context in contexts], "`where`")
    found = [i for i, c in enumerate(contexts) if all(c[name] in v for name, v in wanted.items())]
    if not found:
        parts = (f"{name} = {' or '.join(map(words.label, v))}" for name, v in wanted.items())
        raise InputError(f"no context has {' and '.join(parts)}")
    return found
