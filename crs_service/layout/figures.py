"""A result's figures, by name."""

from collections.abc import Mapping
from typing import Any

from crs_client.types import Result
from crs_service.errors import InputError, suggest
from crs_service.layout import incremental, words
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.drawing import Drawing
from crs_service.layout.map_drawing import draw_map
from crs_service.layout.map_table import matching, read_table
from crs_service.layout.plane import draw_plane
from crs_service.layout.rule import best_rule
from crs_service.layout.rule_drawing import draw_rule
from crs_service.layout.threshold_chart import draw_thresholds

FIGURES = "map", "plane", "thresholds", "rule"


def check_figure(kind: str, x: str | None, y: str | None, where: object) -> None:
    if kind not in FIGURES:
        raise InputError(f"there is no figure {kind!r}: {suggest(kind, FIGURES)}")
    if (x or y) and kind != "map":
        raise InputError(f"only the map has axes to choose, and the figure is {kind!r}")
    if where and kind != "plane":
        raise InputError(f"only the plane can be drawn for one context, and the figure is {kind!r}")


def drawing_of(
    result: Result,
    kind: str = "map",
    x: str | None = None,
    y: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Drawing:
    """The "map", the cost-effectiveness "plane", the best choice by "thresholds", or the "rule".

    `x` and `y` name the variables on the map's axes. `where` has the values of one context, to draw
    its plane in place of the population's.

    Raises `InputError` where the result has no such figure, or no such variable.
    """
    check_figure(kind, x, y, where)
    rows = read_table(result)
    if kind == "map":
        return draw_map(DecisionMap(rows), words.map_notes(result), x, y)
    if kind == "rule":
        return draw_rule(best_rule(result, table=rows), rows.looks)
    if not (analysis := result.get("cost_effectiveness")):
        raise InputError(
            f"the figure {kind!r} needs an objective that weighs an effect against a cost, "
            "such as wtp * qaly - cost. For any other form, declare the two in [economics]"
        )
    if kind == "thresholds":
        table, drawing = analysis["population"][0], draw_thresholds(result, 0, rows)
    else:
        table = analysis["population"][0]
        if where:
            found = matching([each["context"] for each in analysis["contexts"]], where)
            if len(found) > 1:
                raise InputError(f"a plane is of one context, and {len(found):,} have these values")
            table = analysis["contexts"][found[0]]
        drawing = draw_plane(analysis, table, rows.looks).drawing
    values = [f"For {words.describe(table['context'])}."] if table["context"] else []
    if not where and incremental.leaves_some_out(analysis):
        values.append(incremental.population_note(analysis))
    drawing.add_notes([*values, *analysis.get("cautions", ()), *words.map_notes(result)])
    return drawing
