"""The page's tables, as rows of finished text."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crs_client.types import Context, Result
from crs_service.layout import words
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.map_table import MapTable
from crs_service.layout.variables import Variable
from crs_service.layout.words import Table

_MOST_ROWS = 10
_MOST_LEVELS = 12


def doubts(result: Result, decisions: DecisionMap) -> list[Table]:
    """The contexts that a reader should look at first."""
    rows, tables = result["contexts"], []
    chosen = decisions.by_doubt()
    if order := chosen[:_MOST_ROWS].tolist():
        doubtful = int((decisions.grades[chosen] > 0).sum())
        lines = [
            [
                words.describe(row["context"]),
                words.plain(row["best"] or ""),
                words.percent(row["confidence"]),
                words.runner_up(row),
            ]
            for row in map(rows.__getitem__, order)
        ]
        tables.append(
            Table(
                title="Least sure contexts",
                note=f"Under 95%: {doubtful:,} of {words.count(len(rows), decisions.noun)}.",
                head=["Context", "Best", "Confidence", "Runner-up, and how far behind"],
                rows=lines,
                numeric=[2],
                opens=order,
            )
        )
    if result["stop"] and (still_open := result["stop"]["open_contexts"]):
        worst = sorted(still_open, key=lambda c: -(c["replications_needed"] or np.inf))[:_MOST_ROWS]
        tables.append(
            Table(
                title="Contexts not certified",
                note=f"Furthest from the stop: {len(worst)} of {len(still_open):,}.",
                head=["Context", "More replications needed, about"],
                rows=[
                    [words.describe(c["context"]), _about(c["replications_needed"])] for c in worst
                ],
                numeric=[1],
                opens=[context["index"] for context in worst],
            )
        )
    return tables


def _design(result: Result, table: MapTable) -> list[Table]:
    if not (model := result["model"]):
        return []
    outside = len(outside_design(result, table))
    points = sorted(model["design"], key=lambda point: -sum(point["counts"]))
    note = "The model is fitted to these, and predicts the rest."
    if outside:
        note += f" Not among the study's contexts, and so not on the map: {outside:,}."
    names = [words.plain(name) for name in model["coefficients"]]
    rows = [
        [
            words.describe(point["context"]),
            *(f"{n:,}" for n in (sum(point["counts"]), *point["counts"])),
        ]
        for point in points
    ]
    head = ["Design context", "All", *names]
    numeric = list(range(1, len(head)))
    return [Table(title="Design contexts", note=note, head=head, rows=rows, numeric=numeric)]


def outside_design(result: Result, table: MapTable) -> list[list[int]]:
    """The counts of the design contexts that the result's own contexts leave out."""

    def key(context: Context) -> frozenset[Any]:
        return frozenset(context.items())

    if not result["model"]:
        return []
    names = result["model"]["design"][0]["context"] if result["model"]["design"] else ()
    known = {key({name: context[name] for name in names}) for context in table.contexts}
    return [p["counts"] for p in result["model"]["design"] if key(p["context"]) not in known]


def appendix(result: Result, study: Mapping[str, Any], decisions: DecisionMap) -> list[Table]:
    return [
        *_design(result, decisions.table),
        *_coefficients(result),
        *_failures(result),
        _study(result, study, decisions),
    ]


def _about(needed: float | None) -> str:
    return "unknown" if needed is None else f"{needed:,.0f}"


def _failures(result: Result) -> list[Table]:
    if not result["failures"]:
        return []
    rows = [
        [
            words.describe(failure["context"]),
            words.plain(failure["treatment"]),
            str(failure["seed"]),
            "\n".join(map(words.plain, failure["message"].splitlines())),
        ]
        for failure in result["failures"]
    ]
    note = "The latest replications that failed on every attempt. They enter no mean."
    head = ["Context", "Treatment", "Seed", "The simulator said"]
    return [Table(title="Failures", note=note, head=head, rows=rows, numeric=[2])]


def _coefficients(result: Result) -> list[Table]:
    if not (model := result["model"]):
        return []
    columns = [
        list(map(words.estimate, values, model["standard_errors"][name]))
        for name, values in model["coefficients"].items()
    ]
    head = ["Term", *map(words.plain, model["coefficients"])]
    return [
        Table(
            title="The model",
            note=f"Coefficients ± standard errors. {words.lack_of_fit(result)}",
            head=head,
            rows=[
                list(row) for row in zip(map(words.plain, model["terms"]), *columns, strict=True)
            ],
            numeric=list(range(1, len(head))),
        )
    ]


def _study(result: Result, study: Mapping[str, Any], decisions: DecisionMap) -> Table:
    rows = [
        [key.replace("_", " ").capitalize(), f"{value:,}" if key == "budget" else _setting(value)]
        for key, value in study.items()
        if key not in ("treatments", "contexts", "weights", "model", "exclude")
    ]
    for rule in study.get("exclude", ()):
        where = f" where {_setting(rule['where'])}" if rule.get("where") else ""
        rows.append(["Excluded", words.plain(rule["treatment"]) + where])
    if model := study.get("model"):
        basis = model.get("basis") or list(model.get("features", ())) or "linear"
        rows.append(["Model", _setting(basis)])
    for look, treatment in zip(decisions.looks, study["treatments"], strict=True):
        parameters = treatment.get("parameters") if isinstance(treatment, Mapping) else None
        details = f" ({_setting(parameters)})" if parameters else ""
        rows.append([f"Treatment {look.letter}", look.name + details])
    least, most = decisions.table.weights.min(), decisions.table.weights.max()
    weighting = f"weighted {least:g} to {most:g}" if least < most else "unweighted"
    rows.append(["Contexts", f"{len(decisions) // words.scenario_count(result):,}, {weighting}"])
    rows += [[f"Variable {words.plain(v.name)}", _levels(v)] for v in decisions.variables]
    return Table(title="The study", head=[], rows=rows)


def _setting(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{words.plain(key)} = {_nested(item)}" for key, item in value.items())
    if isinstance(value, Sequence) and not isinstance(value, str):
        return ", ".join(map(_nested, value))
    return words.label(value)


def _nested(value: object) -> str:
    is_compound = isinstance(value, Mapping | list)
    return words.label(json.dumps(value, ensure_ascii=False) if is_compound else value)


def _levels(variable: Variable) -> str:
    if len(variable) <= _MOST_LEVELS:
        return ", ".join(variable.labels)
    return f"{len(variable):,} values, from {variable.labels[0]} to {variable.labels[-1]}"
