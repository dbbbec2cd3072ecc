"""Figures for a paper: SVG, PNG or PDF, drawn with no browser."""

import io
import logging
import warnings
from contextlib import AbstractContextManager
from itertools import groupby
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.patches import BoxStyle, FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path as Outline

from crs_service.layout.drawing import Drawing, Label, Patch
from crs_service.report.files import check_figure_name, replacing

# Without a date, the same result gives the same file.
_METADATA = {".svg": {"Date": None}, ".png": {}, ".pdf": {"CreationDate": None}}
# CSS defines the first two, and journals commonly ask for the third.
_PIXELS_AN_INCH, _POINTS_A_PIXEL, _PNG_DPI = 96, 0.75, 300
_FONTS = (
    *("Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"),
    *("Noto Sans CJK SC", "PingFang SC", "Microsoft YaHei", "Arial Unicode MS"),
)
_UNIT_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}

_log = logging.getLogger(__name__)


class _Figure(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image, width = screen_image(self)
        return image, {"width": width}


def figure_of(drawing: Drawing) -> Figure:
    with _style():
        figure, axes = _blank(drawing.width, drawing.height)
        for area in drawing.areas:
            axes.add_artist(Polygon(area.points, color=area.colour, linewidth=0, zorder=0))
        for patch in drawing.patches:
            axes.add_artist(_patch(patch))
        for (colour, width, dashed), lines in groupby(drawing.lines, key=lambda line: line[1:]):
            collection = LineCollection([line.points for line in lines], color=colour, zorder=1)
            collection.set(linewidth=width * _POINTS_A_PIXEL, linestyle="--" if dashed else "-")
            axes.add_artist(collection)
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


def _patch(patch: Patch) -> PathPatch:
    """One path for all the rectangles, since an artist for each would be very slow."""
    corners = patch.rectangles[:, None, :2] + patch.rectangles[:, None, 2:] * _UNIT_SQUARE
    outline = Outline.make_compound_path_from_polys(corners)
    colours = {"facecolor": patch.fill, "edgecolor": patch.hatch_colour}
    return PathPatch(outline, hatch=patch.hatch * 4 or None, linewidth=0, zorder=0, **colours)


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
