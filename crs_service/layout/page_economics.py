"""The page's data for the threshold slider and the cost-effectiveness sections."""

from typing import Any

import numpy as np

from crs_client.types import CostEffectiveness, IncrementalTable, Result
from crs_service.arrays import Floats
from crs_service.layout import incremental, words
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.drawing import rounded
from crs_service.layout.map_table import MapTable
from crs_service.layout.plane import draw_plane, points_of
from crs_service.layout.threshold_chart import draw_thresholds

# For each treatment, a context's plane takes about 700 bytes of the page and its table about 100.
# These limits on the pairs of a context and a treatment keep each part to some megabytes.
_MOST_PAIRS_IN_PLANES, _MOST_PAIRS_IN_TABLES = 10_000, 200_000
_NO_PLANES = (
    "This page has too many contexts to hold a plane for each. "
    "`crs report SESSION --figure plane NAME=VALUE…` draws that of any one."
)
_NO_TABLES = (
    "This page has too many contexts to hold a table for each. "
    "`crs result SESSION NAME=VALUE…` gives that of any one."
)


def slider(
    result: Result, analysis: CostEffectiveness, rows: MapTable
) -> tuple[DecisionMap, Floats, dict[str, Any]]:
    """The tiles with their choices at each stop, the confidences there, and the slider itself.

    A setting is a scenario less its threshold, and there is a tile for each context and setting.
    A stop's `scenarios` give, for each setting, the index of the study's scenario that has this
    threshold, or -1. Where there is one, the map shows the result's own rows.
    """
    thresholds = analysis["thresholds"]
    variables = incremental.threshold_variables(analysis, rows.contexts[0])
    settings = [table["context"] for table in analysis["population"]]
    setting_of = [
        next(index for index, each in enumerate(settings) if each.items() <= context.items())
        for context in rows.contexts[: len(thresholds)]
    ]
    sweep = result.get("threshold_sweep", ())
    every = sorted({*thresholds, *(point["threshold"] for point in sweep)})
    by_scenario = np.arange(len(rows)).reshape(-1, len(thresholds))
    best = np.full((len(every), len(by_scenario) * len(settings)), -1)
    confidence = np.full(best.shape, np.nan)
    for point in sweep:
        stop = every.index(point["threshold"])
        best[stop], confidence[stop] = point["best"], np.array(list(point["confidence"]), float)
    name, stops = incremental.threshold_name(analysis), []
    for stop, threshold in enumerate(every):
        own = {s: n for n, s in enumerate(setting_of) if thresholds[n] == threshold}
        for setting, scenario in own.items():
            best[stop, setting :: len(settings)] = rows.best[by_scenario[:, scenario]]
            confidence[stop, setting :: len(settings)] = rows.confidence[by_scenario[:, scenario]]
        stops.append(
            {
                "threshold": threshold,
                "label": words.setting(threshold),
                "at": f"{name} = {words.setting(threshold)}",
                "scenarios": [own.get(setting, -1) for setting in range(len(settings))],
            }
        )
    firsts = [setting_of.index(setting) for setting in range(len(settings))]
    tiles = DecisionMap(rows.take(by_scenario[:, firsts].ravel(), without=variables), best)
    of_scenarios = {"settings": setting_of, "positions": list(map(every.index, thresholds))}
    return tiles, confidence, {"name": name, "stops": stops, **of_scenarios}


def sections(result: Result, analysis: CostEffectiveness, rows: MapTable) -> dict[str, Any]:
    indexes = {name: index for index, name in enumerate(rows.looks)}
    pairs = len(analysis["contexts"]) * len(indexes)
    has_planes, has_tables = pairs <= _MOST_PAIRS_IN_PLANES, pairs <= _MOST_PAIRS_IN_TABLES

    def shown(table: IncrementalTable) -> dict[str, Any]:
        return {
            "rows": [line[1:] for line in incremental.table_of(analysis, table)["rows"]],
            "treatments": [indexes[row["name"]] for row in table["treatments"]],
            "choices": [
                [indexes[c["treatment"]], incremental.span(c), c["from"]] for c in table["choices"]
            ],
        }

    def with_plane(table: IncrementalTable) -> dict[str, Any]:
        return shown(table) | (_context_plane(analysis, table, rows) if has_planes else {})

    first = incremental.table_of(analysis, analysis["population"][0])
    is_alone = len(analysis["contexts"]) == len(analysis["population"])
    return {
        "head": first["head"],
        "numeric": first["numeric"],
        "caveats": incremental.caveats(result),
        "note": "" if is_alone else incremental.population_note(analysis),
        "contexts": None
        if is_alone
        else list(map(with_plane, analysis["contexts"] if has_tables else ())),
        "leftOut": "" if has_planes else _NO_PLANES if has_tables else _NO_TABLES,
        "population": [
            {
                **shown(table),
                "title": incremental.population_title(table),
                "plane": draw_plane(analysis, table, rows.looks).drawing.as_json(),
                "thresholds": draw_thresholds(result, setting, rows).as_json(),
            }
            for setting, table in enumerate(analysis["population"])
        ],
    }


def _context_plane(
    analysis: CostEffectiveness, table: IncrementalTable, rows: MapTable
) -> dict[str, Any]:
    """The page adds a line whose slope is the slider's threshold, and completes the last note.

    The line runs through the `pivots` entry of the best treatment, rises by `slope` pixels a pixel
    for each unit of the threshold, and ends at the `bounds`: left, right, top and bottom.
    """
    drawing, x, y = draw_plane(analysis, table, rows.looks)
    if not (x and y):
        return {}
    drawing.add_notes([f"For {words.describe(table['context'])}.", "The dashed line has the slope"])
    places = {point.name: (x(point.effect), y(point.cost)) for point in points_of(table)}
    return {
        "plane": drawing.as_json(),
        "pivots": rounded([places[choice["treatment"]] for choice in table["choices"]]),
        "slope": -y.pixels_a_unit / x.pixels_a_unit,
        "bounds": rounded([x.start, x.end, y.end, y.start]),
    }
