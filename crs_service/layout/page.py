"""A result as the data that the page's scripts draw. The report and the dashboard share it."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from crs_client.types import Result
from crs_service.arrays import Floats, Ints
from crs_service.errors import InputError
from crs_service.layout import map_drawing, page_economics, page_rows, palette, summary, words
from crs_service.layout.decision_map import DecisionMap, grades_of
from crs_service.layout.drawing import rounded
from crs_service.layout.frame import CAPACITY, Frame, frame, legend
from crs_service.layout.map_table import MapTable, read_table
from crs_service.layout.rule import best_rule
from crs_service.layout.rule_drawing import draw_rule

# The page holds a frame for every ordered pair of the variables that its menus offer. A tile takes
# about ten bytes in each frame, so a large map offers fewer variables.
_MOST_AXES, _MOST_TILES_IN_FRAMES = 8, 2_000_000
# This is a fraction of the work that `crs rule` allows, so that a report need not wait long.
_RULE_WORK = 5e8


def page_data(
    result: Result,
    study: Mapping[str, Any],
    x: str | None = None,
    y: str | None = None,
    with_rule: bool = False,
) -> dict[str, Any]:
    """The data hold NumPy arrays, in which NaN stands for null.

    `weights` and `pairs` follow the result's rows. `variables`, `maps`, `frames` and the budget
    follow the map's tiles, which with a slider are the rows of one threshold.
    """
    table, scenarios = read_table(result), words.scenario_count(result)
    decisions = DecisionMap(table)
    tiles, confidence, slider, economics = decisions, table.confidence[None], None, None
    if analysis := result.get("cost_effectiveness"):
        tiles, confidence, slider = page_economics.slider(result, analysis, table)
        economics = page_economics.sections(result, analysis, table)
    places = [f" at {stop['at']}" for stop in slider["stops"]] if slider else [""]
    return {
        "session": words.plain(result["session"]),
        "state": result["state"],
        "reason": words.message(result["reason"]),
        "progress": words.progress(result),
        "goal": words.goal(result),
        "reliable": result["reliable"],
        "caveat": summary.caveat(result),
        "pcsTitle": summary.pcs_title(result),
        "overScenarios": words.over_scenarios(words.scenario_count(result)),
        "headlines": [headline._asdict() for headline in summary.headlines(result)],
        "units": summary.units(result),
        "scenarios": summary.scenario_table(result),
        "grounds": summary.grounds(result, table),
        "assumptions": summary.assumptions(result),
        "measures": [
            {**measure._asdict(), "value": words.percent(measure.of(result["pcs"]))}
            for measure in words.MEASURES
        ],
        "certified": result["certified"],
        "certificate": words.certificate(result),
        "open": [c["index"] for c in result["stop"]["open_contexts"]] if result["stop"] else None,
        "warnings": list(map(words.plain, result["warnings"])),
        "history": _history(result),
        "colours": {"ink": palette.INK, "muted": palette.MUTED, "paper": palette.PAPER},
        "hatches": [grade.hatch for grade in palette.GRADES],
        "looks": [
            look._asdict() | {"texts": map_drawing.tile_texts(look)}
            for look in (*decisions.looks, *palette.KEY_LOOKS)
        ],
        "variables": [
            {"name": words.plain(v.name), "labels": v.labels, "codes": v.codes}
            for v in tiles.variables
        ],
        "maps": [
            {
                "best": best,
                "grade": grades_of(sure).astype(np.int8),
                "confidence": _thousandths(sure).astype(np.int16),
                "legend": legend(tiles, tiles.count_wins(best).tolist(), at),
            }
            for best, sure, at in zip(tiles.alternatives, confidence, places, strict=True)
        ],
        "leastSure": next(iter(decisions.by_doubt()[:1].tolist()), None),
        "weights": table.weights if np.ptp(table.weights) else None,
        "pairs": _pairs(table.pairs),
        "outputs": [
            {"name": words.plain(name), **_estimates(*column[::scenarios].reshape(-1, 2).T)}
            for name, column in table.outputs.items()
        ],
        "scenarioCount": scenarios,
        "unsimulated": "from other contexts"
        if result.get("estimator") == "pooled"
        else "from the model",
        "slider": slider,
        "economics": economics,
        "budget": _budget(result, table, len(tiles)),
        "doubts": page_rows.doubts(result, decisions),
        "appendix": page_rows.appendix(result, study, decisions),
        "frames": _frames(tiles, words.map_notes(result), x, y),
        "rule": _rule(result, table) if with_rule else None,
    }


def _rule(result: Result, table: MapTable) -> dict[str, Any] | None:
    """The best rule of the default depth, where the map has more contexts than that has leaves."""
    if len(table) <= 4 * words.scenario_count(result):
        return None
    try:
        rule = best_rule(result, work=_RULE_WORK, table=table)
    except InputError:  # There are no data yet, or the exclusions allow no rule so short.
        return None
    drawing = draw_rule(rule, table.looks)
    return {"sentences": rule["sentences"], "drawing": drawing.as_json()}


def _history(result: Result) -> list[Mapping[str, Any]]:
    """The earlier estimates, and the present one."""
    now = result["replications"]
    earlier = [point for point in result.get("history", ()) if point["replications"] < now]
    present = {"replications": now, "expected_loss": result.get("expected_loss"), **result["pcs"]}
    return [*earlier, present]


def _thousandths(probabilities: Floats) -> Ints:
    """Rounded as `words.percent` rounds them, and -1 where they are not known."""
    thousandths = np.where(probabilities > 0.999, 1000, np.floor(probabilities * 1000 + 1e-9))
    return np.nan_to_num(thousandths, nan=-1).astype(np.int64)


def _pairs(pairs: Mapping[str, Floats]) -> dict[str, Any]:
    flat = {field: column.ravel() for field, column in pairs.items()}
    gaps = _estimates(flat["gap"], flat["gap_standard_error"])
    return {
        **{field: flat[field].astype(np.int64) for field in ("count", "failed", "excluded")},
        **_estimates(flat["mean"], flat["standard_error"]),
        "gap": gaps["mean"],
        "gap_standard_error": gaps["standard_error"],
    }


def _estimates(means: Floats, errors: Floats) -> dict[str, Floats]:
    """Without the digits that lie far below the standard error, which would only fill the page."""
    with np.errstate(all="ignore"):
        scale = 10 ** (np.maximum(1 - np.floor(np.log10(errors)), 0) + 2)
        return {
            key: np.where(np.isfinite(column * scale), np.round(column * scale) / scale, column)
            for key, column in (("mean", means), ("standard_error", errors))
        }


def _budget(result: Result, table: MapTable, tiles: int) -> dict[str, Any]:
    """Observations by treatment, and a shade for each tile by those of its context."""
    counts = table.pairs["count"][:: words.scenario_count(result)].astype(np.int64)
    outside = np.array(page_rows.outside_design(result, table), np.int64).reshape(
        -1, counts.shape[1]
    )
    totals = counts.sum(axis=1)
    used = totals[totals > 0]
    bounds = np.zeros(0, np.int64)
    if len(used):
        steps = np.geomspace(used.min(), used.max(), len(palette.SHADES) + 1)[1:-1]
        inner = [int(float(f"{step:.2g}")) for step in steps]
        bounds = np.unique([used.min(), *(n for n in inner if used.min() < n <= used.max())])
    ends = [*(bounds[1:] - 1), totals.max()]
    picks = np.linspace(len(palette.SHADES) - 1, 0, len(bounds)).round().astype(int)[::-1]
    classes = [
        {
            "words": f"{low:,}" if low == high else f"{low:,} to {high:,}",
            "fill": palette.SHADES[pick],
        }
        for low, high, pick in zip(bounds, ends, picks, strict=False)
    ]
    return {
        "treatments": (counts.sum(axis=0) + outside.sum(axis=0)).tolist(),
        "classes": [{"words": "none", "fill": palette.BLANK}, *classes],
        "runs": (runs := totals.repeat(tiles // len(totals))),
        "class": np.searchsorted(bounds, runs, side="right"),
        "note": _concentration(totals, int(outside.sum())),
    }


def _concentration(totals: Ints, outside: int) -> str:
    everything = int(totals.sum()) + outside
    if outside:
        return f"{outside / everything:.0%} went to design contexts that are not on the map."
    if not everything or len(totals) < 10:
        return ""
    busiest = np.sort(totals)[-(len(totals) // 10) :]
    busiest = busiest[busiest > 0]
    share = busiest.sum() / everything
    return f"{share:.0%} went to {len(busiest):,} of the {len(totals):,} contexts."


def _frames(
    decisions: DecisionMap, notes: list[str], x: str | None, y: str | None
) -> list[dict[str, Any]]:
    """A frame for each choice of axes that the page offers, the default first."""
    first = decisions.axes(x, y)
    most = min(_MOST_AXES, math.isqrt(_MOST_TILES_IN_FRAMES // len(decisions)))
    offered = dict.fromkeys(v for v in (*first, *decisions.ranked[:most]) if v is not None)
    choices = itertools.permutations([*offered, None] if None in first else offered, 2)
    return [
        {
            "variables": [-1 if v is None else decisions.variables.index(v) for v in axes],
            **_frame(frame(decisions, decisions.arrange(CAPACITY, *axes), notes), decisions),
        }
        for axes in dict.fromkeys([first, *choices])
    ]


def _frame(drawn: Frame, decisions: DecisionMap) -> dict[str, Any]:
    tiles, grids = map_drawing.tiles(drawn, decisions), map_drawing.cell_choices(drawn, decisions)
    return {
        "width": drawn.width,
        "height": drawn.height,
        "body": drawn.body,
        "outlines": rounded(drawn.outlines),
        "axes": rounded(drawn.axes),
        "key": rounded(drawn.key),
        "swatches": rounded(drawn.swatches),
        "across": _spans(tiles[:, 0], tiles[:, 2]),
        "down": _spans(tiles[:, 1], tiles[:, 3]),
        "lettering": map_drawing.lettering(tiles),
        "borders": map_drawing.borders(drawn, decisions, grids).round(2),
        "regions": [rounded(map_drawing.regions(drawn, decisions, grid)) for grid in grids],
    }


def _spans(starts: Floats, lengths: Floats) -> dict[str, Any]:
    """Tiles share few distinct spans along an axis, so each tile names its own by an index."""
    spans, indexes = np.unique(starts.round(2) + 1j * lengths.round(2), return_inverse=True)
    return {"starts": spans.real, "lengths": spans.imag, "indexes": indexes}
