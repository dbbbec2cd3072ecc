"""The decision map as lines of text."""

import itertools
from collections.abc import Iterator

import numpy as np
from rich.cells import cell_len
from rich.text import Text

from crs_service.layout import words
from crs_service.layout.decision_map import Arrangement, Band, Capacity, DecisionMap
from crs_service.layout.palette import GRADES, Look

# The sizes in this module, in characters and lines, were chosen by eye.
_LONGEST_LABEL, _SCREEN = 24, 40
_GAP = "   "
_MIXED, _NO_DATA = "*", "·"


def map_lines(decisions: DecisionMap, width: int) -> Iterator[Text]:
    grid = _grid(decisions, width)
    yield from grid.lines()
    yield Text()
    yield from _legend(decisions, grid)


def is_compact(decisions: DecisionMap, width: int) -> bool:
    """Whether every row has a cell to itself, on about one screen."""
    grid = _grid(decisions, width)
    return grid.layout.is_fine and len(list(grid.lines())) <= _SCREEN


def _grid(decisions: DecisionMap, width: int) -> "_Grid":
    x, y = decisions.axes()
    cell = max(len(look.letter) for look in decisions.looks) + 3
    side = min(max(map(cell_len, y.labels)), _LONGEST_LABEL) if y else 0
    capacity = Capacity(max((width - max(side, 14) - 2) // cell, 4), 30, 24, 720)
    return _Grid(decisions, decisions.arrange(capacity, x, y), cell, width)


class _Grid:
    """The panels as lines of text."""

    def __init__(self, decisions: DecisionMap, layout: Arrangement, cell: int, width: int) -> None:
        self.layout = layout
        self._rows = [words.plain(label, _LONGEST_LABEL) for label in layout.y.labels]
        self._y_name = words.plain(layout.y.name, _LONGEST_LABEL)
        self._side = max(map(cell_len, [*self._rows, self._y_name])) + 1
        self._ticks = [words.plain(tick, 12) for tick in layout.x.edges or layout.x.labels]
        spacious = max(map(cell_len, self._ticks)) + 1
        self._cell = max(cell, spacious) if self._side + spacious * len(layout.x) <= width else cell
        titles = [len(s.name) + 4 + cell_len(label) for s in layout.panels for label in s.labels]
        self._panel = max(self._cell * len(layout.x), min(max(titles, default=0), 32))
        self._across = max((width - self._side + len(_GAP)) // (self._panel + len(_GAP)), 1)
        self.cells = _cells(decisions, layout)

    def lines(self) -> Iterator[Text]:
        title = ""
        for band in self.layout.bands(self._across):
            yield Text()
            if band.title != title:
                yield Text(title := band.title, "bold")
            yield from self._band(band)
        if name := self.layout.x.name:
            yield Text(f"{'':{self._side}} {name} →", "italic")

    def _band(self, band: Band) -> Iterator[Text]:
        titles = [panel.title if panel else [] for panel in band.panels]
        lines = list(itertools.zip_longest(*titles, fillvalue="")) or [()] * bool(self._y_name)
        for number, line in enumerate(lines, 1):
            side = Text(self._y_name if number == len(lines) else "", "italic")
            yield self._line(side, [Text(f" {words.plain(t, self._panel - 1)}") for t in line])
        rows = range(len(self._rows))
        for row in reversed(rows) if self.layout.y.ascends else rows:
            panels = [self._row(panel.key, row) if panel else Text() for panel in band.panels]
            yield self._line(Text(self._rows[row], "dim"), panels)
        if self.layout.x.name:
            yield self._line(Text(), [self._axis() if panel else Text() for panel in band.panels])

    def _row(self, panel: int, row: int) -> Text:
        columns, text = len(self.layout.x), Text()
        first = (panel * len(self._rows) + row) * columns
        for key in range(first, first + columns):
            mark, style = self.cells.get(key, ("", ""))
            text.append(f" {mark}".ljust(self._cell), style)
        return text

    def _axis(self) -> Text:
        """Ticks are left out where they would run together."""
        line, indent = "", 0 if self.layout.x.edges else 1
        step = -(-(max(map(cell_len, self._ticks)) + 1) // self._cell)
        for column in range(0, len(self.layout.x), step):
            longer = line + " " * (column * self._cell + indent - cell_len(line))
            if cell_len(longer := longer + self._ticks[column]) <= self._panel:
                line = longer
        return Text(line, "dim")

    def _line(self, label: Text, panels: list[Text]) -> Text:
        for panel in panels[:-1]:
            panel.append(" " * (self._panel - panel.cell_len))
        label.align("right", self._side - 1)
        return Text.assemble(label, " ", Text(_GAP).join(panels), no_wrap=True)


def _cells(decisions: DecisionMap, layout: Arrangement) -> dict[int, tuple[str, str]]:
    """Each cell's text and style, from its commonest choice and its least sure context."""
    keys = layout.cell_keys()
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    cells = {}
    for key, members in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
        votes = np.bincount(decisions.best[members] + 1)
        best, grade = int(votes.argmax()) - 1, int(decisions.grades[members].max())
        if best < 0:
            cells[key] = _NO_DATA, "dim"
        else:
            look, mixed = decisions.looks[best], votes.max() < len(members)
            mark = _MIXED if mixed else GRADES[grade].mark
            cells[key] = look.letter + mark, _style(look, 1 if mixed else grade)
    return cells


def _legend(decisions: DecisionMap, grid: _Grid) -> Iterator[Text]:
    tallies = list(zip(decisions.looks, decisions.wins[:-1], strict=True))
    shown = [(look, wins) for look, wins in tallies if wins]
    width = max((cell_len(words.plain(look.name, 48)) for look, _ in shown), default=0)
    for look, wins in shown:
        name = Text(words.plain(look.name, 48))
        name.align("left", width)
        tally = f"  {words.count(wins, decisions.noun)}"
        yield Text.assemble((f" {look.letter} ", _style(look, 0)), " ", name, (tally, "dim"))
    never = [look.name for look, wins in tallies if not wins]
    if shown and never:
        yield Text(f"Best nowhere: {words.plain(', '.join(never), 200)}", "dim")
    marks = [f"{grade.mark or 'no mark'} {grade.words}" for grade in GRADES]
    yield Text(f"Confidence: {', '.join(marks)}", "dim")
    if any(mark == _NO_DATA for mark, _ in grid.cells.values()):
        yield Text(f"{_NO_DATA} no data yet", "dim")
    if not grid.layout.is_fine:
        hidden = words.plain(", ".join(grid.layout.hidden), 80)
        yield Text(
            f"Contexts share cells{f' (over {hidden})' if hidden else ''}; {_MIXED} marks the "
            "commonest of several choices. `crs report` shows every context.",
            "dim",
        )


def _style(look: Look, grade: int) -> str:
    return f"{look.inks[grade]} on {look.fills[grade]}"
