"""Figures for a paper: SVG, PNG or PDF, drawn with no browser."""

import io
import logging
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.lines import Line2D
from matplotlib.patches import BoxStyle, FancyBboxPatch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path as Outline

from crs_client.types import Result
from crs_service.layout import palette, words
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.drawing import Drawing, Label
from crs_service.layout.figures import check_figure, drawing_of
from crs_service.layout.frame import CAPACITY, LETTER_SPACE, Frame, Tile, choices, frame
from crs_service.report.files import check_figure_name, replacing

# Without a date, the same result gives the same file.
_METADATA = {".svg": {"Date": None}, ".png": {}, ".pdf": {"CreationDate": None}}
_PIXELS_AN_INCH, _POINTS_A_PIXEL, _PNG_DPI = 96, 0.75, 300
_FONTS = (
    *("Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"),
    *("Noto Sans CJK SC", "PingFang SC", "Microsoft YaHei", "Arial Unicode MS"),
)
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}

_log = logging.getLogger(__name__)


class _Figure(Figure):
    """A notebook shows it without pyplot."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image, width = screen_image(self)
        return image, {"width": width}


def draw_figure(
    result: Result,
    kind: str = "map",
    x: str | None = None,
    y: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Figure:
    """The "map", the cost-effectiveness "plane", the best choice by "thresholds", or the "rule".

    `x` and `y` name the variables on the map's axes. `where` has the values of one context, to draw
    its plane in place of the population's.

    Raises `InputError` where the result has no such figure, or no such variable.
    """
    check_figure(kind, x, y, where)
    if kind != "map":
        return figure_of(drawing_of(result, kind, where or {}))
    decisions = DecisionMap(result)
    layout = decisions.arrange(CAPACITY, *decisions.axes(x, y))
    with _style():
        return _draw(frame(decisions, layout, words.map_notes(result)), decisions)


def figure_of(drawing: Drawing) -> Figure:
    with _style():
        figure, axes = _blank(drawing.width, drawing.height)
        for area in drawing.areas:
            axes.add_artist(Polygon(area.points, color=area.colour, linewidth=0, zorder=0))
        for points, colour, width, dashed in drawing.lines:
            line = Line2D(*zip(*points, strict=True), color=colour, zorder=1)
            line.set(linewidth=width * _POINTS_A_PIXEL, linestyle="--" if dashed else "-")
            axes.add_artist(line).set(solid_capstyle="butt")
        for x, y, width, height, fill, outline, radius in drawing.boxes:
            shape = BoxStyle("round", pad=0, rounding_size=radius or 1e-9)
            box = FancyBboxPatch((x, y), width, height, shape, zorder=2 if radius else 0.5)
            axes.add_artist(box).set(facecolor=fill, edgecolor=outline, linewidth=_POINTS_A_PIXEL)
        for label in drawing.labels:
            _write(axes, label)
    return figure


def save_figure(path: Path, figure: Figure) -> None:
    """Write it in the format that the name ends in."""
    check_figure_name(path)
    ending = path.suffix.lower()
    image, lacks_characters = _image(figure, ending, _PNG_DPI)
    with replacing(path) as file:
        file.write(image)
    # In an SVG the reader's own fonts draw the text.
    if ending != ".svg" and lacks_characters:
        _log.warning("%s: no font here has every character of the labels; an .svg keeps them", path)


def screen_image(figure: Figure) -> tuple[bytes, int]:
    """A PNG that is sharp on a dense screen, and the width to show it at."""
    image, _ = _image(figure, ".png", 2 * _PIXELS_AN_INCH)
    return image, round(figure.get_figwidth() * _PIXELS_AN_INCH)


def _style() -> AbstractContextManager[None]:
    installed = {font.name for font in fontManager.ttflist}
    settings = {
        "font.family": [*(font for font in _FONTS if font in installed), "sans-serif"],
        "text.parse_math": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "crs",
        "pdf.fonttype": 42,
        "hatch.linewidth": 0.9,
    }
    return matplotlib.style.context(["default", settings])


def _image(figure: Figure, ending: str, dpi: int) -> tuple[bytes, bool]:
    """The file's bytes, and whether the fonts lacked any character."""
    image = io.BytesIO()
    with _style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(image, format=ending[1:], dpi=dpi, metadata=_METADATA[ending])
    return image.getvalue(), any("missing from" in str(each.message) for each in caught)


def _blank(width: float, height: float) -> tuple[Figure, Axes]:
    figure = _Figure((width / _PIXELS_AN_INCH, height / _PIXELS_AN_INCH))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    return figure, axes


def tiles(drawn: Frame, decisions: DecisionMap) -> list[Tile]:
    """A tile for each context, in the study's order. Those of one cell share it in rows."""
    layout, (wide, tall) = drawn.layout, drawn.cell
    best, grades = decisions.best.tolist(), decisions.grades.tolist()
    places = layout.panel_keys(), layout.x.codes, drawn.row_from_top(layout.y.codes)
    cells = defaultdict(list)
    for index, place in enumerate(np.column_stack(places).tolist()):
        cells[tuple(place)].append(index)
    placed = {}
    for (panel, column, row), members in cells.items():
        members.sort(key=lambda index: (best[index], grades[index]))
        left, top = drawn.panels[panel]
        size = len(members)
        lines = min(max(math.floor(math.sqrt(size * tall / wide) + 0.5), 1), size)
        for line in range(lines):
            run = members[line * size // lines : (line + 1) * size // lines]
            for position, index in enumerate(run):
                x = left + (column + position / len(run)) * wide
                y = top + (row + line / lines) * tall
                placed[index] = Tile(
                    x, y, wide / len(run), tall / lines, best[index], grades[index]
                )
    return [placed[index] for index in range(len(decisions))]


def _draw(drawn: Frame, decisions: DecisionMap) -> Figure:
    figure, axes = _blank(drawn.width, drawn.height)
    looks = [*decisions.looks, *palette.key_looks()]
    everything = [*tiles(drawn, decisions), *drawn.swatches]
    _fill(axes, everything, looks)
    size = drawn.cell[0] * len(drawn.layout.x), drawn.cell[1] * len(drawn.layout.y)
    for corner in drawn.panels.values():
        axes.add_artist(Rectangle(corner, *size, fill=False, color=palette.RULE, linewidth=0.6))
    borders = list(_borders(drawn, decisions)) if decisions.is_grid else []
    axes.add_artist(
        LineCollection(borders, color=palette.INK, linewidth=0.75, capstyle="projecting")
    )
    for label in (*drawn.axes, *drawn.key, *_letters(everything, looks)):
        _write(axes, label)
    for x, y, best in drawn.regions:
        axes.add_artist(Rectangle((x - 7, y - 7), 14, 14, color=palette.PAPER, lw=0, zorder=2.5))
        _write(axes, Label(x, y, looks[best].letter, "middle", 10, palette.INK, True))
    return figure


def _fill(axes: Axes, everything: list[Tile], looks: list[palette.Look]) -> None:
    groups = defaultdict(list)
    for x, y, width, height, look, grade in everything:
        gap = 0.5 if min(width, height) >= 6 else 0
        left, top, right, bottom = x + gap, y + gap, x + width - gap, y + height - gap
        groups[look, grade].append([(left, top), (right, top), (right, bottom), (left, bottom)])
    for (look, grade), corners in groups.items():
        outline = Outline.make_compound_path_from_polys(np.array(corners))
        hatch = palette.GRADES[grade].hatch * 4 if look != -1 else None
        colours = {"facecolor": looks[look].fills[grade], "edgecolor": looks[look].hatches[grade]}
        axes.add_artist(PathPatch(outline, hatch=hatch or None, linewidth=0, **colours))


def _letters(everything: list[Tile], looks: list[palette.Look]) -> Iterator[Label]:
    for x, y, width, height, index, grade in everything:
        if min(width, height) >= LETTER_SPACE:
            look = looks[index]
            mark = (
                palette.GRADES[grade].mark if width >= 2 * LETTER_SPACE - 2 and index != -1 else ""
            )
            centre = x + width / 2, y + height / 2
            yield Label(*centre, look.letter + mark, "middle", 11, look.inks[grade], True)


def _borders(drawn: Frame, decisions: DecisionMap) -> Iterator[list[tuple[float, float]]]:
    """The lines between neighbouring cells that choose differently."""
    wide, tall = drawn.cell
    for key, grid in choices(drawn, decisions).items():
        left, top = drawn.panels[key]
        for down, (one, other) in enumerate(((grid[:, :-1], grid[:, 1:]), (grid[:-1], grid[1:]))):
            for row, column in np.argwhere((one != other) & (one >= 0) & (other >= 0)).tolist():
                x, y = left + (column + 1) * wide, top + (row + 1) * tall
                yield [(x - wide, y) if down else (x, y - tall), (x, y)]


def _write(axes: Axes, label: Label) -> None:
    axes.text(
        label.x,
        label.y,
        label.text,
        horizontalalignment=_ALIGNMENTS[label.anchor],
        verticalalignment="center_baseline",
        fontsize=label.size * _POINTS_A_PIXEL,
        color=label.colour,
        fontweight="bold" if label.bold else "normal",
        rotation=-label.angle,
        rotation_mode="anchor",
    )
