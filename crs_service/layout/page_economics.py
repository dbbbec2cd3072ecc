"""The page's data for the threshold slider and the cost-effectiveness sections."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from crs_client.types import CostEffectiveness, IncrementalTable, Result
from crs_service.layout import incremental, palette, words
from crs_service.layout.columns import without
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.plane import draw_plane, points_of
from crs_service.layout.threshold_chart import draw_thresholds


def slider(result: Result, analysis: CostEffectiveness) -> tuple[DecisionMap, dict[str, Any]]:
    """The map of one threshold, whose legend has space for any other, and the slider's stops.

    A stop's `scenarios` say, for each setting, which of the study's own it is, or -1. There the
    page shows the result's own rows. Confidences are in thousandths, rounded down.
    """
    rows, thresholds = result["contexts"], analysis["thresholds"]
    settings = [table["context"] for table in analysis["population"]]
    values = [without(row, [analysis["threshold"] or ""]) for row in rows]
    of_scenario = [
        next(n for n, each in enumerate(settings) if each.items() <= row["context"].items())
        for row in values[: len(thresholds)]
    ]
    sweep = {point["threshold"]: point for point in result.get("threshold_sweep", ())}
    stops = []
    for threshold in sorted({*thresholds, *sweep}):
        own = {s: n for n, s in enumerate(of_scenario) if thresholds[n] == threshold}
        point = sweep.get(threshold)
        stops.append(
            {
                "threshold": threshold,
                "label": words.setting(threshold),
                "scenarios": [own.get(setting, -1) for setting in range(len(settings))],
                "best": point["best"] if point else [],
                "confidence": list(map(_thousandths, point["confidence"])) if point else [],
            }
        )
    firsts = [of_scenario.index(setting) for setting in range(len(settings))]
    shown = [values[start + n] for start in range(0, len(rows), len(thresholds)) for n in firsts]
    decisions = DecisionMap(result, shown)
    everywhere = [DecisionMap(result).best, *(np.array(stop["best"], int) for stop in stops)]
    size = len(decisions.looks)
    wins = np.max([np.bincount(best + 1, minlength=size + 1)[1:] for best in everywhere], axis=0)
    decisions.wins = np.minimum(wins, len(shown)).tolist()
    return decisions, {
        "name": incremental.threshold_name(analysis),
        "stops": stops,
        "start": [stop["threshold"] for stop in stops].index(thresholds[0]),
        "settings": of_scenario,
    }


def sections(
    result: Result, analysis: CostEffectiveness, looks: Mapping[str, palette.Look]
) -> dict[str, Any]:
    indexes = {name: index for index, name in enumerate(looks)}

    def shown(table: IncrementalTable) -> dict[str, Any]:
        return {
            "rows": incremental.table_of(analysis, table)["rows"],
            "treatments": [indexes[row["name"]] for row in table["treatments"]],
            "choices": [
                [indexes[c["treatment"]], incremental.span(c), c["from"]] for c in table["choices"]
            ],
        }

    def with_points(table: IncrementalTable) -> dict[str, Any]:
        points = [
            [indexes[p.name], p.is_on_frontier, *map(_short, p[2:])] for p in points_of(table)
        ]
        return shown(table) | {"points": points}

    layout = incremental.table_of(analysis, analysis["population"][0])
    is_alone = len(analysis["contexts"]) == len(analysis["population"])
    return {
        "head": layout["head"],
        "numeric": layout["numeric"],
        "axes": incremental.plane_axes(analysis),
        "caveats": incremental.caveats(result),
        "note": "" if is_alone else incremental.population_note(analysis),
        "contexts": None if is_alone else list(map(with_points, analysis["contexts"])),
        "population": [
            {
                **shown(table),
                "title": incremental.population_title(table),
                "plane": vars(draw_plane(analysis, table, looks)),
                "thresholds": vars(draw_thresholds(result, setting, looks)),
            }
            for setting, table in enumerate(analysis["population"])
        ],
    }


def _thousandths(probability: float | None) -> int | None:
    if probability is None:
        return None
    return 1000 if probability > 0.999 else math.floor(probability * 1000 + 1e-9)


def _short(number: float) -> float:
    return float(f"{number:.5g}")
