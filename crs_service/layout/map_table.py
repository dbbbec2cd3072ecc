"""The map's rows as arrays. They are read once, and take a small part of the rows' memory."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crs_client.types import Context, Result, TreatmentResult
from crs_service.arrays import Floats, Ints
from crs_service.errors import InputError, suggest
from crs_service.layout import palette, words
from crs_service.layout.variables import Variable
from crs_service.study.contexts import check_values

_PAIR_FIELDS = "mean", "standard_error", "gap", "gap_standard_error", "count", "failed", "excluded"


@dataclass(frozen=True)
class MapTable:
    """A figure that is not known is NaN."""

    looks: dict[str, palette.Look]
    """How each treatment looks in every picture of the result, in the study's order."""
    contexts: list[Context]
    """Each row's values, those of its scenario included."""
    variables: list[Variable]
    scenario_variables: Collection[str]
    weights: Floats
    best: Ints
    """The index of each row's chosen treatment, or -1 where there is none."""
    confidence: Floats
    pairs: dict[str, Floats]
    """Rows by treatments: each of `_PAIR_FIELDS`. The means are those that made the map."""
    outputs: dict[str, Floats]
    """Rows by treatments by two: each output's mean and its standard error."""

    def __len__(self) -> int:
        return len(self.best)

    def take(self, rows: Ints, without: Collection[str] = ()) -> "MapTable":
        """Some of the rows, less some of the variables. The treatments keep their looks."""
        contexts = [self.contexts[row] for row in rows.tolist()]
        names = [variable.name for variable in self.variables if variable.name not in without]
        return replace(
            self,
            contexts=contexts,
            variables=[Variable(name, [each[name] for each in contexts]) for name in names],
            weights=self.weights[rows],
            best=self.best[rows],
            confidence=self.confidence[rows],
            pairs={field: column[rows] for field, column in self.pairs.items()},
            outputs={name: column[rows] for name, column in self.outputs.items()},
        )


def read_table(result: Result) -> MapTable:
    rows = result["contexts"]
    first = rows[0]["treatments"]
    names = [pair["name"] for pair in first]
    indexes: dict[str | None, int] = {name: index for index, name in enumerate(names)}
    outputs = list(first[0].get("outputs", ()))
    contexts, by_row = [], np.empty((len(rows), 3))
    by_pair = np.empty((len(rows), len(names), len(_PAIR_FIELDS) + 2 * len(outputs)))
    for index, row in enumerate(rows):
        contexts.append(row["context"])
        by_row[index] = row["weight"], indexes.get(row["best"], -1), row["confidence"]
        by_pair[index] = list(map(_figures, row["treatments"]))
    weights, best, confidence = by_row[:, 0], by_row[:, 1].astype(np.int64), by_row[:, 2]
    by_output = by_pair[:, :, len(_PAIR_FIELDS) :].reshape(len(rows), len(names), len(outputs), 2)
    return MapTable(
        looks=palette.looks_by_name(names, set(best.tolist())),
        contexts=contexts,
        variables=[Variable(name, [each[name] for each in contexts]) for name in contexts[0]],
        scenario_variables=list(words.first_scenario(result)),
        weights=weights,
        best=best,
        confidence=confidence,
        pairs={field: by_pair[:, :, at] for at, field in enumerate(_PAIR_FIELDS)},
        outputs={name: by_output[:, :, at] for at, name in enumerate(outputs)},
    )


def _figures(pair: TreatmentResult) -> list[float | None]:
    """A pair's `_PAIR_FIELDS`, and then each output's mean and standard error."""
    figures = [*deciding(pair), pair["gap"], pair["gap_standard_error"]]
    figures += pair["count"], pair["failed"], pair.get("excluded", False)
    for output in pair.get("outputs", {}).values():
        figures += output["mean"], output["standard_error"]
    return figures


def deciding(pair: Mapping[str, Any]) -> tuple[float | None, float | None]:
    """The estimate that made the map, and its standard error."""
    if pair.get("pooled_mean") is None:
        return pair["mean"], pair["standard_error"]
    return pair["pooled_mean"], pair.get("pooled_standard_error")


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
