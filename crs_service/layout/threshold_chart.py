"""Which treatment is best at which threshold.

A few contexts get a strip each. Many are shown as shares of the population.
"""

from collections.abc import Mapping

import numpy as np

from crs_client.types import IncrementalTable, Result
from crs_service.arrays import Floats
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
from crs_service.layout.map_table import MapTable
from crs_service.results.cost_effectiveness import highest_threshold

_WIDTH, _HEIGHT, _STRIP, _COLUMNS = 620, 250, 22, 400
_MOST_STRIPS = 16
_FOR_ALL = "one for all"


def draw_thresholds(result: Result, setting: int, rows: MapTable) -> Drawing:
    """`setting` indexes the population's tables."""
    analysis = result["cost_effectiveness"]
    assert analysis
    population, looks = analysis["population"][setting], rows.looks
    tables = analysis["contexts"][setting :: len(analysis["population"])]
    own = sorted(set(analysis["thresholds"]))
    x = Axis.between(0, highest_threshold(own))
    drawing = Drawing("The best treatment at each threshold", _WIDTH, MARGIN)
    shown: set[str] = set()
    if has_strips := len(tables) <= _MOST_STRIPS:
        x = _add_strips(drawing, x, tables, population, looks)
    else:
        weights = rows.weights[:: len(analysis["thresholds"])]
        x, shown = _add_shares(drawing, x, tables, weights, looks)
        _add_strip(drawing, x, _FOR_ALL, population, looks)
    for threshold in own:
        drawing.lines.append(Line([(x(threshold), 0), (x(threshold), drawing.height)], dashed=True))
    name = analysis["threshold"]
    drawing.add_x_ticks(x, f"Threshold ({words.plain(name, 40)})" if name else "Threshold")
    for table in [*tables, population] if has_strips else [population]:
        shown |= {choice["treatment"] for choice in table["choices"] if choice["from"] < x.high}
    drawing.add_legend([look for name, look in looks.items() if name in shown])
    marks = (
        "Dashed lines mark the study's thresholds"
        if len(own) > 1
        else "The dashed line is the study's threshold"
    )
    drawing.add_notes(
        [f"{marks}. The choice changes at the estimated ICERs, which have simulation error."]
    )
    drawing.title += f". For everybody: {incremental.choices(population)}."
    return drawing


def _add_strips(
    drawing: Drawing,
    x: Axis,
    tables: list[IncrementalTable],
    population: IncrementalTable,
    looks: Mapping[str, palette.Look],
) -> Axis:
    strips = [
        ({k: v for k, v in table["context"].items() if k not in population["context"]}, table)
        for table in tables
    ]
    names = [words.plain(words.describe(context), 36) for context, _ in strips]
    x = x.placed(MARGIN + max(map(text_width, [*names, _FOR_ALL])) + 8, _WIDTH - 28)
    drawing.height += 6
    for name, table in zip(names, tables, strict=True):
        _add_strip(drawing, x, name, table, looks)
    if len(tables) > 1:
        drawing.height += 8
        _add_strip(drawing, x, _FOR_ALL, population, looks)
    return x


def _add_strip(
    drawing: Drawing, x: Axis, name: str, table: IncrementalTable, looks: Mapping[str, palette.Look]
) -> None:
    top, middle = drawing.height, drawing.height + _STRIP / 2
    drawing.labels.append(Label(x.start - 7, middle, name, "end", colour=palette.INK))
    for choice in table["choices"]:
        left, right = x(choice["from"]), x(min(choice["to"] or x.high, x.high))
        if right > left:
            look = looks[choice["treatment"]]
            drawing.boxes.append(Box(left, top, right - left, _STRIP, look.fills[0]))
            if right - left > text_width(look.letter) + 6:
                drawing.add_letter((left + right) / 2, middle, look)
    drawing.height += _STRIP + 5


def _add_shares(
    drawing: Drawing,
    x: Axis,
    tables: list[IncrementalTable],
    weights: Floats,
    looks: Mapping[str, palette.Look],
) -> tuple[Axis, set[str]]:
    """Add the population's share for whom each treatment is best, with the dearest at the bottom.

    It returns the placed axis, and the treatments that have a share.
    """
    x = x.placed(MARGIN + text_width(_FOR_ALL) + 10, _WIDTH - 28)
    y = Axis(0, 1, [0, 0.25, 0.5, 0.75, 1]).placed(MARGIN + 6 + _HEIGHT, MARGIN + 6)
    thresholds = np.linspace(0, x.high, _COLUMNS + 1)
    shares = {name: np.zeros(len(thresholds)) for name in looks}
    for table, weight in zip(tables, weights / weights.sum(), strict=True):
        for choice in table["choices"]:
            first, last = np.searchsorted(thresholds, [choice["from"], choice["to"] or np.inf])
            shares[choice["treatment"]][first:last] += weight
    used = [name for name, share in shares.items() if share.any()]
    floor = np.zeros(len(thresholds))
    for name in sorted(used, key=lambda name: -np.average(thresholds, weights=shares[name])):
        roof = floor + shares[name]
        outline = zip(
            x(np.r_[thresholds, thresholds[::-1]]), y(np.r_[floor, roof[::-1]]), strict=True
        )
        drawing.areas.append(
            Line([(round(a, 1), round(b, 1)) for a, b in outline], looks[name].fills[0])
        )
        _letter_area(drawing, x(thresholds), y(floor), y(roof), looks[name])
        floor = roof
    drawing.labels += [Label(x.start - 7, y(tick), f"{tick:.0%}", "end") for tick in y.ticks]
    title = "Share for whom it is best"
    drawing.labels.append(Label(MARGIN + 8, y(0.5), title, "middle", 12, palette.INK, True, -90))
    drawing.height = y.start + 10
    return x, set(used)


def _letter_area(
    drawing: Drawing, across: Floats, floor: Floats, roof: Floats, look: palette.Look
) -> None:
    """Write the treatment's letter where its band has the most space, if it has enough."""
    windows = [np.lib.stride_tricks.sliding_window_view(edge, 17) for edge in (floor, roof)]
    low, high = windows[0].min(axis=1), windows[1].max(axis=1)
    spacious = np.flatnonzero(low - high >= max(0.8 * (low - high).max(), LINE - 3))
    if len(spacious):
        place = spacious[len(spacious) // 2]
        drawing.add_letter(across[place + 8], (low[place] + high[place]) / 2, look)
