"""The cost-effectiveness plane: each treatment against the cheapest, and the frontier."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crs_client.types import CostEffectiveness, IncrementalTable
from crs_service.layout import incremental, palette, words
from crs_service.layout.drawing import (
    LINE,
    MARGIN,
    Axis,
    Box,
    Drawing,
    Label,
    Line,
    text_width,
)

_WIDTH, _HEIGHT, _RADIUS = 620, 330, 5
# More names than this crowd one another, so the points then get letters and a legend.
_MOST_NAMED = 7
# The places to try for a label, the best first: its distance, and its side across and down.
_SIDES = (1, 1), (-1, -1), (1, -1), (-1, 1), (0, -1), (0, 1), (1, 0), (-1, 0)
_PLACES = np.array([(reach, *side) for reach in (7, 20, 36, 54) for side in _SIDES])
_KEY = "The line is the frontier. Hollow points are dominated, outright or by extension."
_BARS = " Bars are ± 2 standard errors of the difference from {}: simulation error only."


class Point(NamedTuple):
    name: str
    is_on_frontier: bool
    effect: float
    cost: float
    effect_error: float
    cost_error: float


def points_of(table: IncrementalTable) -> list[Point]:
    """The treatments that have estimates, by rising cost, with the cheapest at the origin."""
    points = []
    for row in table["treatments"]:
        if step := row["over_cheapest"]:
            parts = step["effect"], step["cost"]
            numbers = (
                *(p["mean"] or 0.0 for p in parts),
                *(p["standard_error"] or 0.0 for p in parts),
            )
            points.append(Point(row["name"], row["status"] == "frontier", *numbers))
        elif row["status"] == "frontier":
            points.append(Point(row["name"], True, 0.0, 0.0, 0.0, 0.0))
    return points


class Plane(NamedTuple):
    """The axes are None where there are no data."""

    drawing: Drawing
    x: Axis | None = None
    y: Axis | None = None


def draw_plane(
    analysis: CostEffectiveness, table: IncrementalTable, looks: Mapping[str, palette.Look]
) -> Plane:
    drawing = Drawing(f"Cost-effectiveness plane. Best: {incremental.choices(table)}.", _WIDTH)
    if not (points := points_of(table)):
        drawing.add_notes(["There are no data for a cost-effectiveness plane yet."])
        return Plane(drawing)
    y = Axis.around([p.cost + side * 2 * p.cost_error for p in points for side in (-1, 1)])
    x = Axis.around([p.effect + side * 2 * p.effect_error for p in points for side in (-1, 1)])
    x, y = drawing.add_axes(x, y, _HEIGHT, *incremental.plane_axes(analysis))
    drawing.lines += [
        Line([(x.start, y(0)), (x.end, y(0))], palette.MUTED, 0.8),
        Line([(x(0), y.start), (x(0), y.end)], palette.MUTED, 0.8),
    ]
    for point in points:
        across, up, colour = x(point.effect), y(point.cost), looks[point.name].fills[0]
        wide, tall = x(2 * point.effect_error) - x(0), y(2 * point.cost_error) - y(0)
        drawing.lines += [
            Line([(across - wide, up), (across + wide, up)], colour, 1.2),
            Line([(across, up - tall), (across, up + tall)], colour, 1.2),
        ]
        fill = colour if point.is_on_frontier else palette.PAPER
        corner = across - _RADIUS, up - _RADIUS
        drawing.boxes.append(Box(*corner, 2 * _RADIUS, 2 * _RADIUS, fill, colour, _RADIUS))
    frontier = [(x(p.effect), y(p.cost)) for p in points if p.is_on_frontier]
    drawing.lines.append(Line(frontier, palette.INK, 1.5))
    is_named = len(points) <= _MOST_NAMED
    texts = [words.plain(p.name, 32) if is_named else looks[p.name].letter for p in points]
    _label_points(drawing, [(x(p.effect), y(p.cost)) for p in points], texts, frontier, x, y)
    if not is_named:
        drawing.add_legend([looks[point.name] for point in points])
    has_bars = any(point.cost_error or point.effect_error for point in points)
    drawing.add_notes([_KEY + has_bars * _BARS.format(words.plain(points[0].name, 60))])
    return Plane(drawing, x, y)


def _label_points(
    drawing: Drawing,
    places: list[tuple[float, float]],
    texts: list[str],
    frontier: list[tuple[float, float]],
    x: Axis,
    y: Axis,
) -> None:
    """Each label goes to the nearest place where it covers least. A distant one gets a pointer."""
    along = [np.linspace(a, b, 60) for a, b in itertools.pairwise(frontier)]
    line = np.concatenate([np.zeros((0, 2)), *along])
    taken = [(px - _RADIUS, py - _RADIUS, px + _RADIUS, py + _RADIUS) for px, py in places]
    reach, right, down = _PLACES.T
    for (px, py), text in zip(places, texts, strict=True):
        width, others = text_width(text, 12), np.array(taken)
        lefts = px + right * reach + (right - 1) * width / 2
        tops = py + down * (reach - 4 * abs(right)) + (down - 1) * LINE / 2
        starts = np.column_stack([lefts, tops])[:, None]
        ends = np.add(starts, (width, LINE))
        covered = ((others[:, :2] < ends) & (starts < others[:, 2:])).all(axis=2).sum(axis=1)
        crosses = ((starts < line) & (line < ends)).all(axis=2).any(axis=1)
        outside = (lefts < x.start) | (lefts + width > drawing.width - MARGIN)
        outside |= (tops < y.end - LINE) | (tops > y.start - LINE)
        # The penalties only put the faults in order, from leaving the picture down to distance.
        best = np.argmin(1000 * outside + 200 * covered + 25 * crosses + reach)
        (left, top), (end, bottom) = starts[best, 0].tolist(), ends[best, 0].tolist()
        taken.append((left, top, end, bottom))
        drawing.labels.append(
            Label((left + end) / 2, top + LINE / 2, text, "middle", 12, palette.INK)
        )
        if reach[best] > reach[0]:
            nearest = min(max(px, left), end), min(max(py, top), bottom)
            drawing.lines.append(Line([(px, py), nearest], palette.MUTED, 0.6))
