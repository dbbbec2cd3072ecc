"""Flat records, one dict a row, that go straight into `pandas.DataFrame`.

Each starts with the context's variables. One that is named like a column of ours, such as `value`,
gets the prefix `context_`, so that our columns keep their names in every study.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from crs_client.types import Result

__all__ = ["map_records", "observation_records", "pair_records"]

Record: TypeAlias = dict[str, Any]

MAP_COLUMNS = (
    *("weight", "best", "confidence", "mean", "standard_error"),
    *("runner_up", "gap", "gap_standard_error", "count"),
)
PAIR_COLUMNS = (
    *("treatment", "is_best", "count", "mean", "standard_error"),
    *("gap", "gap_standard_error", "failed"),
)
OBSERVATION_COLUMNS = "treatment", "number", "seed", "value", "origin"


def map_records(result: Result) -> list[Record]:
    """A record for each context: its best treatment, and the runner-up's gap to it."""
    names = variable_columns(result["contexts"][0]["context"], MAP_COLUMNS)
    records = []
    for row in result["contexts"]:
        pairs = row["treatments"]
        best: Mapping[str, Any] = next((p for p in pairs if p["name"] == row["best"]), {})
        rivals = [p for p in pairs if p is not best and p["gap"] is not None]
        rival: Mapping[str, Any] = min(rivals, key=lambda p: p["gap"] or 0.0) if rivals else {}
        records.append(
            {names[name]: value for name, value in row["context"].items()}
            | {"weight": row["weight"], "best": row["best"], "confidence": row["confidence"]}
            | {"mean": best.get("mean"), "standard_error": best.get("standard_error")}
            | {"runner_up": rival.get("name"), "gap": rival.get("gap")}
            | {"gap_standard_error": rival.get("gap_standard_error")}
            | {"count": sum(pair["count"] for pair in pairs)}
        )
    return records


def pair_records(result: Result) -> list[Record]:
    """A record for each context and treatment, in the study's order."""
    names = variable_columns(result["contexts"][0]["context"], PAIR_COLUMNS)
    records = []
    for row in result["contexts"]:
        context = {names[name]: value for name, value in row["context"].items()}
        for pair in row["treatments"]:
            known = {**pair, "treatment": pair["name"], "is_best": pair["name"] == row["best"]}
            records.append(context | {column: known[column] for column in PAIR_COLUMNS})
    return records


def observation_records(observations: Iterable[Mapping[str, Any]]) -> Iterator[Record]:
    """A record for each of `Session.observations()`, made only as it is read."""
    names: dict[str, str] = {}
    for observation in observations:
        context = observation["context"]
        names = names or variable_columns(context, OBSERVATION_COLUMNS)
        record = {column: context[name] for name, column in names.items()}
        for column in OBSERVATION_COLUMNS:
            record[column] = observation[column]
        yield record


def variable_columns(variables: Iterable[str], ours: Iterable[str]) -> dict[str, str]:
    """Each variable's column. Letter case sets no names apart, as in SQL and spreadsheets."""
    columns = {name: name for name in variables}
    reserved = set(map(_folded, ours))
    taken = reserved | set(map(_folded, columns))
    for name in [name for name in columns if _folded(name) in reserved]:
        while _folded(columns[name]) in taken:
            columns[name] = f"context_{columns[name]}"
        taken.add(_folded(columns[name]))
    return columns


def _folded(name: str) -> str:
    return name.strip().casefold()
