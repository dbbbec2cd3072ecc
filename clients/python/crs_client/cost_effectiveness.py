"""The cost-effectiveness part of a result, as plain data."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial

from crs_client.lazy import listed
from crs_client.proto import result_pb2
from crs_client.types import (
    Choice,
    Context,
    CostEffectiveness,
    Estimate,
    Increment,
    IncrementalRow,
    IncrementalTable,
    SweepPoint,
)
from crs_client.values import from_record

UNCERTAINTY = (
    "The uncertainty shown is simulation error, which more runs would shrink. It reflects the "
    "model's uncertain parameters only if the simulator draws them anew in each run, and even then "
    "it is the error of their mean, not their spread."
)
_STATUSES = {
    result_pb2.DOMINANCE_UNSPECIFIED: "no data",
    result_pb2.DOMINANCE_FRONTIER: "frontier",
    result_pb2.DOMINANCE_DOMINATED: "dominated",
    result_pb2.DOMINANCE_EXTENDEDLY_DOMINATED: "extendedly dominated",
    result_pb2.DOMINANCE_TIED: "tied",
    result_pb2.DOMINANCE_EXCLUDED: "excluded",
}


def read_cost_effectiveness(
    message: result_pb2.CostEffectiveness,
    rows: Sequence[Context],
    treatments: Sequence[str],
    lazy: bool,
) -> CostEffectiveness:
    """`rows` are the values of the map's rows."""
    settings = list(map(from_record, message.settings))
    of_threshold = {message.threshold, *message.threshold_variables}
    contexts = [
        {name: value for name, value in row.items() if name not in of_threshold} | setting
        for row in rows[:: len(message.thresholds)]
        for setting in settings
    ]
    return {
        "cost": message.cost,
        "effect": message.effect,
        "threshold": message.threshold or None,
        "thresholds": list(message.thresholds),
        "uncertainty": UNCERTAINTY,
        "cautions": list(message.cautions),
        "population_share": message.population_share,
        "population": _tables(message.population, settings, treatments, 0, len(settings)),
        "contexts": listed(
            len(contexts), partial(_tables, message.contexts, contexts, treatments), lazy
        ),
    }


def read_sweep(message: result_pb2.CostEffectiveness, lazy: bool) -> list[SweepPoint]:
    def numbers(column: Sequence[float], start: int, stop: int) -> list[float | None]:
        return list(map(_number, column[start:stop]))

    return [
        {
            "threshold": point.threshold,
            "best": list(point.best),
            "confidence": listed(len(point.confidence), partial(numbers, point.confidence), lazy),
        }
        for point in message.sweep
    ]


def _tables(
    message: result_pb2.IncrementalTables,
    contexts: Sequence[Context],
    names: Sequence[str],
    start: int,
    stop: int,
) -> list[IncrementalTable]:
    part = slice(start * len(names), stop * len(names))
    columns = zip(
        itertools.cycle(names),
        _points(message.means, part),
        message.dominance[part],
        message.versus[part],
        _points(message.increments, part),
        _points(message.over_cheapest, part),
        *(map(_number, c[part]) for c in (message.icers, message.icer_lower, message.icer_upper)),
    )
    tables: list[IncrementalTable] = []
    for context in contexts[start:stop]:
        rows: list[IncrementalRow] = [
            {
                "name": name,
                "cost": point["cost"],
                "effect": point["effect"],
                "status": _STATUSES[status],
                "versus": names[versus] if versus >= 0 else None,
                "increment": increment if versus >= 0 else None,
                "over_cheapest": total if versus >= 0 else None,
                "icer": icer,
                "icer_lower": lower,
                "icer_upper": upper,
                "note": "",
            }
            for name, point, status, versus, increment, total, icer, lower, upper in (
                itertools.islice(columns, len(names))
            )
        ]
        rows.sort(key=_rank)
        for row in rows:
            row["note"] = _note(row, rows)
        tables.append({"context": context, "treatments": rows, "choices": _choices(rows)})
    return tables


def _points(message: result_pb2.CostsAndEffects, part: slice) -> Iterator[Increment]:
    def estimates(means: Sequence[float], errors: Sequence[float]) -> Iterator[Estimate]:
        for mean, error in zip(means[part], errors[part], strict=True):
            yield {"mean": _number(mean), "standard_error": _number(error)}

    costs = estimates(message.costs, message.cost_standard_errors)
    effects = estimates(message.effects, message.effect_standard_errors)
    return ({"cost": cost, "effect": effect} for cost, effect in zip(costs, effects, strict=True))


def _rank(row: IncrementalRow) -> tuple[float, bool]:
    cost = row["cost"]["mean"]
    return math.inf if cost is None else cost, row["status"] != "frontier"


def _choices(rows: list[IncrementalRow]) -> list[Choice]:
    frontier = [row for row in rows if row["status"] == "frontier"]
    ends = [row["icer"] for row in frontier[1:]]
    return [
        {"treatment": row["name"], "from": row["icer"] or 0.0, "to": end}
        for row, end in itertools.zip_longest(frontier, ends)
        if end is None or not math.isclose(end, row["icer"] or 0.0)
    ]


def _note(row: IncrementalRow, rows: list[IncrementalRow]) -> str:
    """What stands in place of a ratio that would mean nothing, or must be said beside one."""
    versus, increment = row["versus"], row["increment"]
    if increment is None:
        return {"frontier": "the cheapest", "no data": "no data yet"}.get(row["status"], "excluded")
    if row["status"] == "tied":
        return f"the same cost and effect as {versus}"
    if row["status"] == "dominated":
        is_clear = all(map(_is_clear, (increment["cost"], increment["effect"])))
        return f"dominated by {versus}{'' if is_clear else ', but within simulation error'}"
    if row["status"] == "extendedly dominated":
        mix = (r["name"] for r in rows if r["status"] == "frontier" and r["versus"] == versus)
        return f"extendedly dominated by a mix of {versus} and {next(mix)}"
    if increment["effect"]["standard_error"] is None:
        return "the runs give no interval"
    if row["icer_upper"] is None:
        return f"may be no more effective than {versus}"
    return f"may cost less than {versus}" if (row["icer_lower"] or 0) < 0 else ""


def _is_clear(estimate: Estimate) -> bool:
    error = estimate["standard_error"]
    return error is not None and abs(estimate["mean"] or 0) >= 2 * error


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
