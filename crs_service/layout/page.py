"""A result as the data that the page's scripts draw. The report and the dashboard share it."""

import itertools
from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from crs_client.types import Result
from crs_service.errors import InputError
from crs_service.layout import page_economics, page_rows, palette, summary, words
from crs_service.layout.columns import deciding
from crs_service.layout.decision_map import DecisionMap, looks_by_name
from crs_service.layout.frame import CAPACITY, LETTER_SPACE, frame
from crs_service.layout.rule import best_rule
from crs_service.layout.rule_drawing import draw_rule
from crs_service.layout.variables import Scale

# The page holds a frame for every pair of these.
_MOST_AXES = 8
_GAPS = "gap", "gap_standard_error"
# A report must not wait long for its rule.
_RULE_WORK = 5e8


def page_data(
    result: Result, study: Mapping[str, Any], x: str | None = None, y: str | None = None
) -> dict[str, Any]:
    """`best`, `grade`, `confidence`, `weights` and `pairs` follow the result's rows. Variables,
    frames and the budget follow the map's tiles, which with a slider are one threshold's rows."""
    decisions, rows = DecisionMap(result), result["contexts"]
    tiles, slider, economics = decisions, None, None
    if analysis := result.get("cost_effectiveness"):
        tiles, slider = page_economics.slider(result, analysis)
        economics = page_economics.sections(result, analysis, looks_by_name(result))
    pairs = [pair for row in rows for pair in row["treatments"]]
    weights = [row["weight"] for row in rows]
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
        "grounds": summary.grounds(result),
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
        "colours": {
            "ink": palette.INK,
            "muted": palette.MUTED,
            "rule": palette.RULE,
            "grid": palette.BLANK,
            "paper": palette.PAPER,
        },
        "grades": [grade._asdict() for grade in palette.GRADES],
        "looks": [look._asdict() for look in (*decisions.looks, *palette.key_looks())],
        "letterRoom": LETTER_SPACE,
        "isGrid": tiles.is_grid,
        "variables": [
            {"name": words.plain(v.name), "labels": v.labels, "codes": v.codes.tolist()}
            for v in tiles.variables
        ],
        "best": decisions.best.tolist(),
        "grade": decisions.grades.tolist(),
        "confidence": [words.percent(row["confidence"]) for row in rows],
        "leastSure": next(iter(decisions.by_doubt()), None),
        "weights": weights if len(set(weights)) > 1 else None,
        "pairs": {
            "count": [pair["count"] for pair in pairs],
            "failed": [pair["failed"] for pair in pairs],
            "excluded": [int(pair.get("excluded", 0)) for pair in pairs],
            **_estimates(map(deciding, pairs), "mean", "standard_error"),
            **_estimates(map(itemgetter(*_GAPS), pairs), *_GAPS),
        },
        "outputs": _outputs(result),
        "scenarioCount": words.scenario_count(result),
        "unsimulated": "from other contexts"
        if result.get("estimator") == "pooled"
        else "from the model",
        "slider": slider,
        "economics": economics,
        "budget": _budget(result, tiles),
        "doubts": page_rows.doubts(result, decisions),
        "appendix": page_rows.appendix(result, study, decisions),
        **_frames(tiles, words.map_notes(result), x, y),
    }


def rule_data(result: Result) -> dict[str, Any] | None:
    """The best rule of the default depth, where the map is long enough to want one."""
    if len(result["contexts"]) <= 4 * words.scenario_count(result):
        return None
    try:
        rule = best_rule(result, work=_RULE_WORK)
    except InputError:  # no data yet, or the exclusions allow no rule so short
        return None
    drawing = draw_rule(rule, list(looks_by_name(result).values()))
    return {"sentences": rule["sentences"], "drawing": vars(drawing)}


def _history(result: Result) -> list[Mapping[str, Any]]:
    """The earlier estimates, and the present one."""
    now = result["replications"]
    earlier = [point for point in result.get("history", ()) if point["replications"] < now]
    present = {"replications": now, "expected_loss": result.get("expected_loss"), **result["pcs"]}
    return [*earlier, present]


def _outputs(result: Result) -> list[dict[str, Any]]:
    """By context and treatment, since scenarios share them."""
    contexts = result["contexts"][:: words.scenario_count(result)]
    outputs = [pair.get("outputs", {}) for row in contexts for pair in row["treatments"]]
    keys = "mean", "standard_error"
    return [
        {
            "name": words.plain(name),
            **_estimates((itemgetter(*keys)(o[name]) for o in outputs), *keys),
        }
        for name in outputs[0]
    ]


def _estimates(estimates: Iterable[tuple[Any, Any]], value: str, error: str) -> dict[str, Any]:
    """Two columns, without the digits that lie far below the standard error."""
    values, errors = map(list, zip(*estimates, strict=True))
    for index, size in enumerate(errors):
        if size and values[index] is not None:
            places = max(words.decimals(size), 0) + 2
            values[index], errors[index] = round(values[index], places), round(size, places)
    return {value: values, error: errors}


def _budget(result: Result, tiles: DecisionMap) -> dict[str, Any]:
    """Observations by treatment, and a shade for each tile by those of its context."""
    contexts, treatments = result["contexts"][:: words.scenario_count(result)], len(tiles.looks)
    counts = np.array([[pair["count"] for pair in row["treatments"]] for row in contexts])
    outside = np.array(page_rows.outside_design(result), np.int64).reshape(-1, treatments)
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
        "runs": (runs := totals.repeat(len(tiles) // len(totals))).tolist(),
        "class": np.searchsorted(bounds, runs, side="right").tolist(),
        "note": _concentration(totals, int(outside.sum())),
    }


def _concentration(totals: np.ndarray, outside: int) -> str:
    everything = int(totals.sum()) + outside
    if outside:
        return f"{outside / everything:.0%} went to design contexts that are not on the map."
    if not everything or len(totals) < 10:
        return ""
    busiest = np.sort(totals)[-(len(totals) // 10) :]
    busiest = busiest[busiest > 0]
    share = busiest.sum() / everything
    return f"{share:.0%} went to {len(busiest):,} of the {len(totals):,} contexts."


def _frames(decisions: DecisionMap, notes: list[str], x: str | None, y: str | None) -> dict:
    """A frame for each choice of axes, the first for the default, and the scales that they use."""
    first = decisions.axes(x, y)
    offered = dict.fromkeys(v for v in (*first, *decisions.ranked[:_MOST_AXES]) if v is not None)
    choices = itertools.permutations([*offered, None] if None in first else offered, 2)
    scales: dict[Scale, int] = {}
    frames = []
    for axes in dict.fromkeys([first, *choices]):
        layout = decisions.arrange(CAPACITY, *axes)
        drawn = frame(decisions, layout, notes)
        used = [scales.setdefault(s, len(scales)) for s in (layout.x, layout.y, *layout.panels)]
        frames.append(
            {
                "variables": [-1 if v is None else decisions.variables.index(v) for v in axes],
                "scales": used,
                "cell": drawn.cell,
                "width": drawn.width,
                "height": drawn.height,
                "body": drawn.body,
                "panels": drawn.panels,
                "axes": [_rounded(label) for label in drawn.axes],
                "key": [_rounded(label) for label in drawn.key],
                "swatches": drawn.swatches,
            }
        )
    described = [{"size": len(s), "ascends": s.ascends, "codes": s.codes.tolist()} for s in scales]
    return {"frames": frames, "scales": described}


def _rounded(placed: tuple[Any, ...]) -> list[Any]:
    return [round(placed[0], 1), round(placed[1], 1), *placed[2:]]
