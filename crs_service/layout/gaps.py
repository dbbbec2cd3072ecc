"""The evidence behind a few choices: each treatment's gap to the chosen one, with its error."""

import numpy as np

from crs_service.arrays import Ints
from crs_service.layout import palette, words
from crs_service.layout.drawing import (
    LINE,
    MARGIN,
    Axis,
    Box,
    Drawing,
    Label,
    Line,
    text_width,
    wrapped,
)
from crs_service.layout.map_table import MapTable

_WIDTH, _GAP, _ROW, _RADIUS = 640, 24, 22, 4.5
# By default it shows up to six contexts, or as many as have about this many bars between them.
_MOST_PANELS, _MOST_BARS = 6, 40


def draw_gaps(table: MapTable, notes: list[str], rows: Ints | None = None) -> Drawing:
    """A panel for each of the `rows`, which by default are the least sure."""
    has_errors = np.isfinite(table.pairs["gap_standard_error"]).any()
    key = "Bars are ± 2 standard errors." if has_errors else "The runs give no standard errors."
    if rows is None:
        most = min(max(_MOST_BARS // len(table.looks), 2), _MOST_PANELS)
        rows = np.sort(np.argsort(np.nan_to_num(table.confidence), kind="stable")[:most])
        if len(rows) < len(table):
            key = f"The least sure {len(rows)} of {len(table):,}. {key}"
    drawing = Drawing("How far behind the best", _WIDTH, MARGIN)
    names = [words.plain(look.name, 26) for look in table.looks.values()]
    left, columns = MARGIN + max(map(text_width, names)) + 8, min(len(rows), 2)
    width = (_WIDTH - left) / columns - _GAP
    for start in range(0, len(rows), columns):
        band = rows[start : start + columns].tolist()
        titles = [
            wrapped(words.plain(words.describe(table.contexts[row]), 150), width, 12)
            for row in band
        ]
        top = drawing.height + LINE * max(map(len, titles)) + 2
        for number, name in enumerate(names):
            y = top + (number + 0.5) * _ROW
            drawing.labels.append(Label(left - 8, y, name, "end", colour=palette.INK))
        for column, (row, title) in enumerate(zip(band, titles, strict=True)):
            x = left + column * (width + _GAP)
            for number, line in enumerate(title):
                y = drawing.height + 7 + number * LINE
                drawing.labels.append(Label(x, y, line, colour=palette.INK, bold=True))
            _add_panel(
                drawing, table, row, Box(x, top, width, _ROW * len(names), "none", palette.RULE)
            )
        drawing.height = top + _ROW * len(names) + 2 * LINE
    drawing.add_notes([key, *notes])
    return drawing


def _add_panel(drawing: Drawing, table: MapTable, row: int, panel: Box) -> None:
    gaps, reach = table.pairs["gap"][row], 2 * np.nan_to_num(table.pairs["gap_standard_error"][row])
    ends = np.nan_to_num([0, *(gaps - reach), *(gaps + reach)]).tolist()
    x, bottom = Axis.around(ends, 4).placed(panel.x, panel.x + panel.width), panel.y + panel.height
    drawing.boxes.append(panel)
    drawing.lines.append(Line([(x(0), panel.y), (x(0), bottom)], palette.MUTED, 0.8, True))
    drawing.labels += [Label(x(t), bottom + 10, words.amount(t, 6), "middle") for t in x.ticks]
    for treatment, look in enumerate(table.looks.values()):
        gap, y, colour = gaps[treatment], panel.y + (treatment + 0.5) * _ROW, look.fills[0]
        if np.isnan(gap):
            continue
        bar = [(x(gap + side * reach[treatment]), y) for side in (-1, 1)]
        drawing.lines.append(Line(bar, colour, 4))
        corner = x(gap) - _RADIUS, y - _RADIUS
        drawing.boxes.append(Box(*corner, 2 * _RADIUS, 2 * _RADIUS, colour, palette.INK, _RADIUS))
        if treatment == table.best[row]:
            drawing.labels.append(Label(x(0) + 9, y, "chosen"))
