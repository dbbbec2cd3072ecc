"""Where a map's panels, axes, legend and notes stand, in pixels from the top left.

A frame does not depend on which tile has which choice, so it serves every stop of a slider.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from crs_service.arrays import Ints
from crs_service.layout import palette, words
from crs_service.layout.decision_map import Arrangement, Band, Capacity, DecisionMap
from crs_service.layout.drawing import LINE, MARGIN, Box, Label, text_width, wrapped
from crs_service.layout.variables import Scale

CAPACITY = Capacity(columns=340, rows=170, panels=100, cells=120_000)
"""This leaves each cell about two pixels of the largest picture."""

# The widest map fills the page's main column. The other sizes were chosen by eye.
_WIDTH, _NARROWEST, _HEIGHT = 760, 560, 860
_LARGEST_CELL, _GAP = 44, 14
_AMPLE_CELL = 30
_LONGEST_TICK = 26
_SWATCH = 28, 19


class Swatch(NamedTuple):
    """`look` indexes the treatments, or is -1 for no data, or -2 for the key to the grades."""

    x: float
    y: float
    width: float
    height: float
    look: int
    grade: int


@dataclass
class Frame:
    layout: Arrangement
    cell: tuple[float, float]
    width: float = 0
    body: tuple[float, float] = 0, 0
    """The top and the bottom of what lies between the legend and the notes."""
    height: float = 0
    panels: dict[int, tuple[float, float]] = field(default_factory=dict)
    axes: list[Label] = field(default_factory=list)
    """The titles and ticks, which the map of the budget shares with the map of decisions."""
    key: list[Label] = field(default_factory=list)
    """The legend and the notes."""
    swatches: list[Swatch] = field(default_factory=list)

    @property
    def outlines(self) -> list[Box]:
        size = self.cell[0] * len(self.layout.x), self.cell[1] * len(self.layout.y)
        return [Box(*corner, *size, "none", palette.RULE) for corner in self.panels.values()]

    def row_from_top(self, codes: Ints) -> Ints:
        return len(self.layout.y) - 1 - codes if self.layout.y.ascends else codes


def frame(decisions: DecisionMap, layout: Arrangement, notes: list[str]) -> Frame:
    y_ticks = _ticks(layout.y)
    left = MARGIN + (max(map(text_width, y_ticks)) + 28 if layout.y.name else 10)
    bands, cell = _fit(layout, _WIDTH - left - 12)
    drawn = Frame(layout, cell)
    across = max(len(band.panels) for band in bands)
    drawn.width = max(left + across * (cell[0] * len(layout.x) + _GAP) + 4, _NARROWEST)
    top = _place_legend(drawn, decisions)
    drawn.body = top, _place_panels(drawn, bands, left, top + 8)
    _place_notes(drawn, notes)
    return drawn


def legend(decisions: DecisionMap, wins: Sequence[int], at: str = "") -> list[str]:
    """The first texts of a frame's key: a heading, and an entry for each treatment that it shows.

    `wins` are the counts of one of the alternative maps, and `at` says which that is.
    """
    names = [*(words.plain(look.name, 70) for look in decisions.looks), "no data yet"]
    entries = [f"{names[look]} ({wins[look]:,})" for look in _listed(decisions)]
    return [f"Best treatment{at} (number of {decisions.noun}s)", *entries]


def _listed(decisions: DecisionMap) -> list[int]:
    return [look for look in (*range(len(decisions.looks)), -1) if decisions.wins[look]]


def _ticks(scale: Scale) -> list[str]:
    return [words.plain(tick, _LONGEST_TICK) for tick in scale.edges or scale.labels]


def _fit(layout: Arrangement, width: float) -> tuple[list[Band], tuple[float, float]]:
    """The rows of panels, and a cell's size. It seeks large cells first, and then few rows."""
    columns, rows = len(layout.x), len(layout.y)
    cells = columns * rows * math.prod(map(len, layout.panels))
    largest = _LARGEST_CELL * (1.6 if max(cells, 3 * rows) <= 24 else 1)
    options = []
    longest = min(math.prod(map(len, layout.panels)), 12)
    for most, wrap in itertools.product(range(1, longest + 1), (False, True)):
        bands = layout.bands(most, wrap)
        across = max(len(band.panels) for band in bands)
        space = (width - _GAP * (across - 1)) / across
        title = max(
            text_width(line) for b in bands for p in b.panels if p for line in ["", *p.title]
        )
        height = max(_HEIGHT / len(bands) - (25 if _is_crowded(bands) else 50), 20)
        side = min(space / columns, largest, height / rows)
        score = (
            min(side, _AMPLE_CELL) * min(space / max(title, 1), 1) * (0.8 if _wraps(bands) else 1)
        )
        options.append((round(score, 1), -len(bands), -most, -wrap, bands, space, side, title))
    *_, bands, space, side, title = max(options)
    tick = max(map(text_width, _ticks(layout.x))) + 8
    # Cells stretch to fit a title or the ticks, and flatten so that a large panel is not too tall.
    wide = min(space / columns, max(side, title / columns, tick, 1.3 * side))
    tall = (
        min(side, 560 / rows, 0.8 * largest)
        if rows > 1
        else 0.8 * largest * (1 + (cells == columns > 8))
    )
    if not layout.y.ascends and rows <= 60:
        tall = max(tall, LINE)
    return bands, (round(wide, 2), round(tall, 2))


def _wraps(bands: list[Band]) -> bool:
    return len({band.title for band in bands}) < len(bands)


def _is_crowded(bands: list[Band]) -> bool:
    """Whether the panels are so many that they share one set of ticks and of column titles."""
    ends = *bands[0].panels, *bands[-1].panels
    return len(bands) > 5 and all(ends) and not _wraps(bands)


def _place_panels(drawn: Frame, bands: list[Band], left: float, top: float) -> float:
    """Place the panels with their titles and ticks, and return how far down they reach."""
    layout, (wide, tall), add = drawn.layout, drawn.cell, drawn.axes.append
    width, height = wide * len(layout.x), tall * len(layout.y)
    across = max(len(band.panels) for band in bands)
    right = left + across * (width + _GAP) - _GAP
    is_crowded = _is_crowded(bands)
    first_top = top
    for number, band in enumerate(bands):
        if band.title and (number == 0 or band.title != bands[number - 1].title):
            add(Label(left, top + 6, words.plain(band.title, 100), "start", 12, palette.INK, True))
            top += LINE + 3
        is_titled = not (is_crowded and number)
        lines = max(len(panel.title) for panel in band.panels if panel) * is_titled
        top += lines * LINE + 2 * bool(lines)
        depth = 0.0
        for column, panel in enumerate(band.panels):
            if panel is None:
                continue
            x = left + column * (width + _GAP)
            drawn.panels[panel.key] = round(x, 2), round(top, 2)
            for line, title in enumerate(panel.title[:lines]):
                text = words.plain(title, max(int((width + _GAP / 2) / text_width("x")), 6))
                add(Label(x, top - 9 - (lines - 1 - line) * LINE, text, colour=palette.INK))
            if layout.x.name and (not is_crowded or number == len(bands) - 1):
                depth = _x_ticks(drawn, x, top + height)
        if layout.y.name:
            _y_ticks(drawn, left - 6, top)
        first_top = first_top if number else top
        bottom, top = top + height, top + height + depth + (6 if is_crowded else 12)
    x_name, y_name = (words.plain(scale.name, 70) for scale in (layout.x, layout.y))
    if x_name:
        centre = max((left + right) / 2, text_width(x_name, 12) / 2 + MARGIN)
        add(Label(centre, top, x_name, "middle", 12, palette.INK, True))
        top += LINE
    if y_name:
        centre = (first_top + bottom) / 2
        y_name = words.plain(y_name, max(int(2 * centre / text_width("x", 12)), 6))
        add(Label(MARGIN + 8, centre, y_name, "middle", 12, palette.INK, True, -90))
    return top


def _x_ticks(drawn: Frame, left: float, top: float) -> float:
    """Return the ticks' height. To make them fit, numbers are thinned and words are turned."""
    scale, wide = drawn.layout.x, drawn.cell[0]
    ticks = _ticks(scale)
    longest = max(map(text_width, ticks))
    is_turned = not scale.ascends and longest + 4 > wide
    for position in _thinned(scale, wide, LINE - 2 if is_turned else longest + 5):
        x = left + (position + (0 if scale.edges else 0.5)) * wide
        if is_turned:
            drawn.axes.append(Label(x, top + 6, ticks[position], "end", angle=-90))
        elif position < len(scale) or len(drawn.layout.panels) == 0:
            drawn.axes.append(Label(x, top + 11, ticks[position], "middle"))
    return longest + 10 if is_turned else 20


def _y_ticks(drawn: Frame, right: float, top: float) -> None:
    scale, tall = drawn.layout.y, drawn.cell[1]
    ticks = _ticks(scale)
    for position in _thinned(scale, tall, LINE - 2):
        along = position + (0 if scale.edges else 0.5)
        y = top + (len(scale) - along if scale.ascends else along) * tall
        drawn.axes.append(Label(right, y, ticks[position], "end"))


def _thinned(scale: Scale, cell: float, needed: float) -> range:
    step = math.ceil(needed / cell)
    step = next((nice for nice in (1, 2, 5, 10, 20, 50, 100) if nice >= step), step)
    return range(0, len(scale.edges or scale.labels), step)


def _place_legend(drawn: Frame, decisions: DecisionMap) -> float:
    """Place the legend at the top, and return how far down it reaches."""
    title, *texts = legend(decisions, decisions.wins)
    treatments = [(look, 0, text) for look, text in zip(_listed(decisions), texts, strict=True)]
    grades = [(-2, index, grade.words) for index, grade in enumerate(palette.GRADES)]
    top = float(MARGIN)
    for heading, entries in (
        (title, treatments),
        ("Estimated probability that it is the best", grades),
    ):
        drawn.key.append(Label(MARGIN, top + 6, heading))
        top += LINE + 2
        widths = [text_width(text, 11.5) + _SWATCH[0] + 20 for *_, text in entries]
        drawn.width = max(drawn.width, MARGIN + max(widths))
        for rows in range(1, len(entries) + 1):
            columns = [max(widths[start : start + rows]) for start in range(0, len(widths), rows)]
            if MARGIN + sum(columns) <= drawn.width:
                break
        for number, (look, grade, text) in enumerate(entries):
            x, y = MARGIN + sum(columns[: number // rows]), top + number % rows * 23
            drawn.swatches.append(Swatch(x, y, *_SWATCH, look, grade))
            drawn.key.append(Label(x + _SWATCH[0] + 6, y + 10, text, "start", 12, palette.INK))
        top += rows * 23 + 5
    return top


def _place_notes(drawn: Frame, notes: list[str]) -> None:
    if not drawn.layout.is_fine:
        hidden = words.plain(", ".join(drawn.layout.hidden), 60)
        shared = "Each tile is one context; those that fall in one cell share it."
        notes = [f"{shared} Not shown: {hidden}." if hidden else shared, *notes]
    top = drawn.body[1]
    for note in notes:
        for line in wrapped(note, drawn.width):
            drawn.key.append(Label(MARGIN, top + 8, line))
            top += LINE
    drawn.height = top + MARGIN
