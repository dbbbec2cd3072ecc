"""A picture as plain marks, in pixels from the top left, for Matplotlib, the page and R."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from rich.cells import cell_len

from crs_service.arrays import Floats
from crs_service.layout import palette, words

LINE, MARGIN = 15, 6
"""The height of a line of text, and the space around a picture."""


class Label(NamedTuple):
    """Text whose middle height is at `y`. `anchor` is "start", "middle" or "end"."""

    x: float
    y: float
    text: str
    anchor: str = "start"
    size: float = 11
    colour: str = palette.MUTED
    bold: bool = False
    angle: int = 0


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    fill: str
    outline: str = "none"
    radius: float = 0


class Line(NamedTuple):
    points: list[tuple[float, float]]
    colour: str = palette.INK
    width: float = 1
    dashed: bool = False


class Patch(NamedTuple):
    """Many rectangles with one fill. `hatch` is "", "/" or "x"."""

    rectangles: Floats
    """A row for each: x, y, width and height."""
    fill: str
    hatch: str
    hatch_colour: str


@dataclass(frozen=True)
class Axis:
    """Turns values from `low` to `high` into pixels from `start` to `end`."""

    low: float
    high: float
    ticks: list[float]
    start: float = 0
    end: float = 1

    @classmethod
    def between(cls, low: float, high: float, most_steps: int = 7) -> "Axis":
        least = (high - low) / most_steps
        unit = 10.0 ** math.floor(math.log10(least))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least)
        steps = range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)
        return cls(low, high, [number * step for number in steps])

    @classmethod
    def around(cls, values: Sequence[float], most_steps: int = 7) -> "Axis":
        spare = 0.07 * (max(values) - min(values)) or 1.0
        return cls.between(min(values) - spare, max(values) + spare, most_steps)

    def placed(self, start: float, end: float) -> "Axis":
        return replace(self, start=start, end=end)

    @property
    def pixels_a_unit(self) -> float:
        return (self.end - self.start) / (self.high - self.low)

    def __call__(self, value: Any) -> Any:
        return self.start + self.pixels_a_unit * (value - self.low)


@dataclass
class Drawing:
    """Areas and patches lie lowest, then square boxes, lines, rounded boxes and labels.

    `title` describes the picture to those who cannot see it. Each method adds its marks below
    those that are already there.
    """

    title: str
    width: float = 0
    height: float = 0
    areas: list[Line] = field(default_factory=list)
    patches: list[Patch] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        """For the page and for R, where each mark is a list of its fields."""
        return {name: rounded(marks) for name, marks in vars(self).items()}

    def add_chip(self, x: float, y: float, look: palette.Look) -> float:
        """Add a treatment's letter on its colour, starting at `x`, and return its width."""
        width = max(text_width(look.letter) + 8, 19)
        self.boxes.append(Box(x, y - 9, width, 18, look.fills[0], radius=3))
        self.add_letter(x + width / 2, y, look)
        return width

    def add_letter(self, x: float, y: float, look: palette.Look) -> None:
        self.labels.append(Label(x, y, look.letter, "middle", 11, look.inks[0], True))

    def add_axes(
        self, x: Axis, y: Axis, height: float, x_name: str, y_name: str
    ) -> tuple[Axis, Axis]:
        """Add a grid with its ticks and titles, and return the axes placed on it."""
        left = MARGIN + 28 + max(text_width(words.amount(tick, 6)) for tick in y.ticks)
        top = self.height + MARGIN + 6
        x, y = x.placed(left, self.width - 24), y.placed(top + height, top)
        for tick in y.ticks:
            self.lines.append(Line([(x.start, y(tick)), (x.end, y(tick))], palette.BLANK))
            self.labels.append(Label(left - 7, y(tick), words.amount(tick, 6), "end"))
        self.lines += [Line([(x(t), y.start), (x(t), y.end)], palette.BLANK) for t in x.ticks]
        middle = top + height / 2
        self.labels.append(Label(MARGIN + 8, middle, y_name, "middle", 12, palette.INK, True, -90))
        self.height = y.start
        self.add_x_ticks(x, x_name)
        return x, y

    def add_x_ticks(self, x: Axis, name: str) -> None:
        top, middle = self.height, (x.start + x.end) / 2
        self.labels += [Label(x(t), top + 11, words.amount(t, 6), "middle") for t in x.ticks]
        self.labels.append(Label(middle, top + 30, name, "middle", 12, palette.INK, True))
        self.height += 46

    def add_legend(self, looks: Sequence[palette.Look]) -> None:
        names = [words.plain(look.name, 70) for look in looks]
        column = max((text_width(name, 12) for name in names), default=0) + 44
        across = max(int((self.width - MARGIN) // column), 1)
        for number, (look, name) in enumerate(zip(looks, names, strict=True)):
            x, y = MARGIN + number % across * column, self.height + 10 + number // across * 22
            self.labels.append(
                Label(x + self.add_chip(x, y, look) + 6, y, name, "start", 12, palette.INK)
            )
        self.height += math.ceil(len(looks) / across) * 22 + 4

    def add_notes(self, notes: list[str]) -> None:
        for note in notes:
            for line in wrapped(note, self.width - 2 * MARGIN):
                self.labels.append(Label(MARGIN, self.height + 8, line))
                self.height += LINE
        self.height += MARGIN


def rounded(marks: Any) -> Any:
    """Marks as plain lists, to a tenth of a pixel."""
    if isinstance(marks, float):
        return round(float(marks), 1)
    if isinstance(marks, np.ndarray):
        return marks.round(2).tolist()  # The tiles of a large map are only a few pixels wide.
    return list(map(rounded, marks)) if isinstance(marks, list | tuple) else marks


def text_width(text: str, size: float = 11) -> float:
    """An estimate that leaves enough space in the usual sans-serif fonts."""
    # By eye, a character of Arial or DejaVu Sans is on average no wider than this.
    return 0.58 * size * cell_len(text)


def wrapped(text: str, width: float, size: float = 11) -> list[str]:
    # The characters of some scripts are twice as wide as Latin ones.
    stretch = cell_len(text) / max(len(text), 1) or 1
    return textwrap.wrap(text, max(int(width / text_width("x", size) / stretch), 4))
