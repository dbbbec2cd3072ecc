"""Flat records, with one dict for each row, that can be passed to `pandas.DataFrame`.

Each starts with the context's variables. One that is named like a column of ours, such as `value`,
gets the prefix `context_`, so that our columns keep their names in every study.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from crs_client.types import Context, Result

__all__ = ["map_records", "observation_records", "pair_records"]

Record: TypeAlias = dict[str, Any]

PAIR_COLUMNS = (
    *("treatment", "is_best", "count", "mean", "standard_error"),
    *("gap", "gap_standard_error", "failed"),
)
_OPTIONAL = "pooled_mean", "pooled_standard_error", "excluded"
OBSERVATION_COLUMNS = "treatment", "number", "seed", "value", "origin"


def map_records(result: Result) -> list[Record]:
    """A record for each context: its best treatment, and the runner-up's gap to it.

    It ends with the best treatment's named outputs, as `cost_mean` and `cost_standard_error`.
    """
    outputs, records = _output_names(result), []
    for row in result["contexts"]:
        pairs = row["treatments"]
        best: Mapping[str, Any] = next((p for p in pairs if p["name"] == row["best"]), {})
        rivals = [p for p in pairs if p is not best and p["gap"] is not None]
        rival: Mapping[str, Any] = min(rivals, key=lambda p: p["gap"] or 0.0) if rivals else {}
        own = (
            {"weight": row["weight"], "best": row["best"], "confidence": row["confidence"]}
            | {"mean": best.get("mean"), "standard_error": best.get("standard_error")}
            | {"runner_up": rival.get("name"), "gap": rival.get("gap")}
            | {"gap_standard_error": rival.get("gap_standard_error")}
            | {"count": sum(pair["count"] for pair in pairs)}
            | {"expected_loss": row.get("expected_loss")}
            | _output_cells(best, outputs)
        )
        records.append((row["context"], own))
    return _with_variables(records)


def pair_records(result: Result) -> list[Record]:
    """A record for each context and treatment, in the study's order.

    It has `weight` and `excluded` where the study has such things, and any named outputs.
    """
    rows, outputs, records = result["contexts"], _output_names(result), []
    has_weights = len({row["weight"] for row in rows}) > 1
    pairs: list[tuple[Any, Mapping[str, Any]]] = [(r, p) for r in rows for p in r["treatments"]]
    optional = [key for key in _OPTIONAL if any(pair.get(key) for _, pair in pairs)]
    for row, pair in pairs:
        known = {**pair, "treatment": pair["name"], "is_best": pair["name"] == row["best"]}
        own = {column: known.get(column) for column in (*PAIR_COLUMNS, *optional)}
        own |= {"weight": row["weight"]} if has_weights else {}
        records.append((row["context"], own | _output_cells(pair, outputs)))
    return _with_variables(records)


def _output_names(result: Result) -> list[str]:
    pairs: Iterator[Mapping[str, Any]] = (p for r in result["contexts"] for p in r["treatments"])
    return next((list(pair["outputs"]) for pair in pairs if pair.get("outputs")), [])


def _output_cells(pair: Mapping[str, Any], names: list[str]) -> Record:
    estimates = pair.get("outputs") or {}
    return {
        f"{name}_{key}": estimates.get(name, {}).get(key)
        for name in names
        for key in ("mean", "standard_error")
    }


def _with_variables(records: list[tuple[Context, Record]]) -> list[Record]:
    names = variable_columns(*records[0])
    return [{names[name]: context[name] for name in names} | own for context, own in records]


def observation_records(observations: Iterable[Mapping[str, Any]]) -> Iterator[Record]:
    """A record for each of `Session.observations()`, made only as it is read."""
    names: dict[str, str] = {}
    outputs: dict[str, str] = {}
    seconds = ""
    for observation in observations:
        context = observation["context"]
        if not names:
            names, outputs = observation_columns(context, observation.get("outputs", ()))
            seconds = seconds_column([*names, *outputs])
        record = {column: context[name] for name, column in names.items()}
        for column in OBSERVATION_COLUMNS:
            record[column] = observation[column]
        for name, column in outputs.items():
            record[column] = observation["outputs"][name]
        record[seconds] = observation.get("seconds")
        yield record


def observation_columns(
    variables: Iterable[str], outputs: Iterable[str]
) -> tuple[dict[str, str], dict[str, str]]:
    """The columns of the variables, and of the outputs, which may get the prefix `output_`."""
    of_outputs = _columns(outputs, OBSERVATION_COLUMNS, "output_")
    return variable_columns(variables, [*OBSERVATION_COLUMNS, *of_outputs.values()]), of_outputs


def seconds_column(names: Iterable[str]) -> str:
    """The last column of the observations, in a study with these variables and outputs.

    It is `seconds`, or `call_seconds` if the study uses that name. Here ours gives way, since
    programs that are older than this column read the study's own under its plain name.
    """
    column, taken = "seconds", set(map(_folded, names))
    while column in taken:
        column = f"call_{column}"
    return column


def variable_columns(variables: Iterable[str], ours: Iterable[str]) -> dict[str, str]:
    """Each variable's column. Names that differ only in case clash, as they do in SQL."""
    return _columns(variables, ours, "context_")


def _columns(names: Iterable[str], ours: Iterable[str], prefix: str) -> dict[str, str]:
    columns = {name: name for name in names}
    reserved = set(map(_folded, ours))
    taken = reserved | set(map(_folded, columns))
    for name in [name for name in columns if _folded(name) in reserved]:
        while _folded(columns[name]) in taken:
            columns[name] = prefix + columns[name]
        taken.add(_folded(columns[name]))
    return columns


def _folded(name: str) -> str:
    return name.strip().casefold()
