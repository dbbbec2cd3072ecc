"""An incremental table in words and figures, as every view shows it."""

import statistics

from crs_client.types import (
    Choice,
    Context,
    CostEffectiveness,
    Estimate,
    IncrementalRow,
    IncrementalTable,
    Result,
)
from crs_service.layout import words
from crs_service.layout.words import Table

_UNKNOWN: Estimate = {"mean": None, "standard_error": None}


def cost_name(analysis: CostEffectiveness) -> str:
    return _named("cost", analysis["cost"])


def effect_name(analysis: CostEffectiveness) -> str:
    return _named("effect", analysis["effect"])


def plane_axes(analysis: CostEffectiveness) -> tuple[str, str]:
    return f"Incremental {effect_name(analysis)}", f"Incremental {cost_name(analysis)}"


def threshold_name(analysis: CostEffectiveness) -> str:
    return words.plain(analysis["threshold"] or "threshold", 40)


def threshold_variables(analysis: CostEffectiveness, row: Context) -> list[str]:
    """Those of a map's row that set the threshold alone, and that the tables therefore lack."""
    return [name for name in row if name not in analysis["contexts"][0]["context"]]


def population_title(table: IncrementalTable) -> str:
    setting = f" at {words.describe(table['context'])}" if table["context"] else ""
    return f"Cost-effectiveness for the whole population{setting}"


def leaves_some_out(analysis: CostEffectiveness) -> bool:
    return analysis["population_share"] < 1 - 1e-9


def population_note(analysis: CostEffectiveness) -> str:
    note = "One treatment for everybody, with contexts weighted."
    if leaves_some_out(analysis):
        share = words.share(analysis["population_share"])
        note += f" It covers the {share} for whom none of these is excluded."
    return note


def caveats(result: Result) -> list[str]:
    """What must stay with an incremental table wherever it is shown."""
    analysis = result["cost_effectiveness"]
    assert analysis
    cautions = (text for text in analysis.get("cautions", ()) if text not in result["warnings"])
    return [*cautions, analysis["uncertainty"]]


def table_of(analysis: CostEffectiveness, table: IncrementalTable, title: str = "") -> Table:
    """The rows are in order of cost. As is customary, only the frontier's show increments."""
    rows = table["treatments"]
    steps = [row["increment"] if row["status"] == "frontier" else None for row in rows]
    columns = (
        [words.plain(row["name"], 80) for row in rows],
        _aligned([row["cost"] for row in rows]),
        _aligned([row["effect"] for row in rows]),
        _aligned([step["cost"] if step else _UNKNOWN for step in steps]),
        _aligned([step["effect"] if step else _UNKNOWN for step in steps]),
        list(map(_ratio, rows)),
    )
    head = [
        "Treatment",
        *(name[0].upper() + name[1:] for name in (cost_name(analysis), effect_name(analysis))),
    ]
    return Table(
        title=title,
        head=[*head, "Incremental cost", "Incremental effect", "ICER (95% interval)"],
        rows=[list(line) for line in zip(*columns, strict=True)],
        numeric=[1, 2, 3, 4],
    )


def choices(table: IncrementalTable) -> str:
    """Which treatment is best at which thresholds."""
    if not table["choices"]:
        return "no data yet"
    first, *later = table["choices"]
    name = words.plain(first["treatment"], 60)
    if not later:
        return f"{name} at any threshold"
    rest = (f"{words.plain(c['treatment'], 60)} from {words.amount(c['from'])}" for c in later)
    return f"{name}, then {', then '.join(rest)}"


def span(choice: Choice) -> str:
    """The thresholds at which one treatment is best."""
    start, end = words.amount(choice["from"]), words.amount(choice["to"])
    if choice["to"] is None:
        return f"from {start}" if choice["from"] else "at any"
    return f"{start} to {end}" if choice["from"] else f"up to {end}"


def _named(role: str, expression: str) -> str:
    return role if expression.lower() == role else f"{role} ({words.plain(expression, 40)})"


def _aligned(column: list[Estimate]) -> list[str]:
    """The estimates to the same decimal places, which the median standard error decides."""
    errors = [each["standard_error"] for each in column if each["standard_error"]]
    typical = statistics.median_low(errors) if errors else None
    return [words.estimate(each["mean"], each["standard_error"], typical) for each in column]


def _ratio(row: IncrementalRow) -> str:
    note = words.plain(row["note"], 200)
    if row["icer"] is None:
        return note
    lower, upper = row["icer_lower"], row["icer_upper"]
    if upper is not None:
        start = "cost-saving" if lower is None or lower < 0 else words.amount(lower)
        return f"{words.amount(row['icer'])} ({start} to {words.amount(upper)})"
    least = "" if lower is None else f"at least {words.amount(lower)}; "
    return f"{words.amount(row['icer'])} ({least}{note})"
