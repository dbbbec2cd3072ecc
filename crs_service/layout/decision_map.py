"""The decision map's arrangement: which variables go on the axes, and which make the panels."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.errors import InputError, suggest
from crs_service.layout import palette, words
from crs_service.layout.map_table import MapTable
from crs_service.layout.variables import Scale, Variable

# By eye, a panel of scattered contexts shows no pattern with fewer than this many.
_CONTEXTS_A_PANEL = 40


class Capacity(NamedTuple):
    """The most columns and rows of a panel, panels, and cells in all, that a medium can show."""

    columns: int
    rows: int
    panels: int
    cells: int


class Panel(NamedTuple):
    key: int
    title: list[str]


class Band(NamedTuple):
    """A row of panels. A panel that holds no context is None."""

    title: str
    panels: list[Panel | None]


@dataclass(frozen=True)
class Arrangement:
    """The variables on the axes, those that make the panels, and the names of those not shown.

    Contexts share a cell where a scale has ranges, or where they differ only in `hidden` variables.
    """

    x: Scale
    y: Scale
    panels: list[Scale]
    hidden: list[str]

    def panel_keys(self) -> Ints:
        """Each context's panel, as a number whose digits are the context's classes."""
        keys = np.zeros_like(self.x.codes)
        for scale in self.panels:
            keys = keys * len(scale) + scale.codes
        return keys

    def cell_keys(self) -> Ints:
        return (self.panel_keys() * len(self.y) + self.y.codes) * len(self.x) + self.x.codes

    @cached_property
    def is_fine(self) -> bool:
        """Whether every context has a cell to itself."""
        return len(np.unique(self.cell_keys())) == len(self.x.codes)

    @cached_property
    def _used_panels(self) -> set[int]:
        return set(np.unique(self.panel_keys()).tolist())

    def bands(self, most: int, wrap: bool = False) -> list[Band]:
        """Put the panels in rows of at most `most`.

        The variables with the most values that still fit change along a row. With `wrap`, the one
        with the most values of all does, and continues on further rows if it must.
        """
        order = sorted(self.panels, key=lambda scale: (wrap or len(scale) <= most, len(scale)))
        split = max(len(order) - 1, 0)
        while split and math.prod(map(len, order[split - 1 :])) <= most:
            split -= 1
        across = self._combinations(order[split:])
        width = math.ceil(len(across) / math.ceil(len(across) / most))
        bands = []
        for first, lines in self._combinations(order[:split]):
            panels = [
                Panel(first + key, title) if first + key in self._used_panels else None
                for key, title in across
            ]
            for start in range(0, len(panels), width):
                if any(chunk := panels[start : start + width]):
                    bands.append(Band(", ".join(lines), chunk))
        return bands

    def _combinations(self, scales: list[Scale]) -> list[Panel]:
        """Every combination of these variables' classes, with its part of a panel's key."""
        combinations = [Panel(0, [])]
        for position, scale in enumerate(self.panels):
            if scale in scales:
                stride = math.prod(map(len, self.panels[position + 1 :]))
                combinations = [
                    Panel(key + code * stride, [*title, f"{scale.name} = {label}"])
                    for key, title in combinations
                    for code, label in enumerate(scale.labels)
                ]
        return combinations


def grades_of(confidence: Floats) -> Ints:
    """Indexes into `palette.GRADES`. A confidence that is not known has the lowest grade."""
    return np.sum([np.nan_to_num(confidence) < grade.least for grade in palette.GRADES], axis=0)


class DecisionMap:
    """The choices to draw, and which variables explain them best.

    `alternatives` has a row for each map that is to be shown in the same frame, as at each
    threshold of a slider. `wins` is the most tiles that each treatment has in any of them.
    """

    def __init__(self, table: MapTable, alternatives: Ints | None = None) -> None:
        self.table, self.best, self.variables = table, table.best, table.variables
        self.alternatives = self.best[None] if alternatives is None else alternatives
        self.grades = grades_of(table.confidence)
        self.looks = list(table.looks.values())
        self.wins = np.max(list(map(self.count_wins, self.alternatives)), axis=0).tolist()
        varying = [variable for variable in self.variables if len(variable) > 1]
        has_scenarios = any(variable.name in table.scenario_variables for variable in varying)
        self.noun = "case" if has_scenarios else "context"
        # Contexts that fill a third of their grid, or any small grid, look best drawn as one.
        self.is_grid = math.prod(map(len, varying)) <= max(3 * len(table), 100)
        self._influence = {variable: self._association(variable) for variable in varying}
        self.ranked = sorted(varying, key=self._merit, reverse=True) or self.variables[:1]
        """The variables that can go on an axis, the most informative first."""

    def __len__(self) -> int:
        return len(self.best)

    def count_wins(self, best: Ints) -> Ints:
        """How often each treatment is chosen, and last how often none is."""
        return np.roll(np.bincount(best + 1, minlength=len(self.looks) + 1), -1)

    def by_doubt(self) -> Ints:
        """The contexts that have a choice, the least sure first."""
        chosen = np.flatnonzero(self.best >= 0)
        return chosen[np.argsort(self.table.confidence[chosen], kind="stable")]

    def axes(
        self, x: str | None = None, y: str | None = None
    ) -> tuple[Variable | None, Variable | None]:
        """The variables across and up: those that are named, and good ones for the rest."""
        named = {variable.name: variable for variable in self.variables}
        for name in (x, y):
            if name is not None and name not in named:
                raise InputError(f"there is no context variable {name!r}: {suggest(name, named)}")
        if x is not None and x == y:
            raise InputError(f"{x!r} cannot be on both axes")
        spare = [variable for variable in self.ranked if variable.name not in (x, y)]
        if x is not None or y is not None:
            other = spare[0] if spare else None
            return (other if x is None else named[x]), (other if y is None else named[y])
        # Words read best down the side, and a long run of numbers along the bottom.
        first, *rest = sorted(spare[:2], key=lambda v: (v.is_numeric, len(v)), reverse=True)
        if rest:
            return first, rest[0]
        return (first, None) if first.is_numeric else (None, first)

    def arrange(self, capacity: Capacity, x: Variable | None, y: Variable | None) -> Arrangement:
        rest = [variable for variable in self._influence if variable not in (x, y)]
        panels = self._panels(sorted(rest, key=self._influence.__getitem__, reverse=True), capacity)
        cells = capacity.cells if self.is_grid else min(capacity.cells, _scattered_cells(len(self)))
        cells = max(cells // math.prod(map(len, panels.values())), 16)
        columns = min(len(x), capacity.columns) if x else 1
        rows = min(len(y), capacity.rows) if y else 1
        if columns * rows > cells:
            rows = min(rows, max(math.isqrt(cells), cells // columns))
            columns = min(columns, cells // rows)
        nothing = Scale("", [""], np.zeros_like(self.best))
        return Arrangement(
            x.scale(columns) if x else nothing,
            y.scale(rows) if y else nothing,
            [panels[variable] for variable in rest if variable in panels],
            [words.plain(variable.name) for variable in rest if variable not in panels],
        )

    def _panels(self, candidates: list[Variable], capacity: Capacity) -> dict[Variable, Scale]:
        spare = capacity.panels
        if not self.is_grid:
            spare = min(spare, max(len(self) // _CONTEXTS_A_PANEL, 2), 16)
        panels = {}
        for variable in candidates:
            most = spare if self.is_grid or len(variable) <= 6 else min(spare, 4)
            if len(variable) <= most or (variable.is_numeric and most >= 2):
                panels[variable] = variable.scale(most)
                spare //= len(panels[variable])
        return panels

    def _merit(self, variable: Variable) -> float:
        """How well a variable suits an axis: it changes the choice, or would make many panels.

        The weights of the two were chosen by eye.
        """
        if not variable.is_numeric and len(variable) == len(self):
            return -1.0  # It only names the contexts.
        return math.log(min(len(variable), 12)) + 1.5 * self._influence[variable]

    def _association(self, variable: Variable) -> float:
        """Cramér's V between the variable and the choice, less what chance alone would give."""
        classes = np.unique(variable.scale(8).codes, return_inverse=True)[1]
        choices = np.unique(self.best, return_inverse=True)[1]
        table = np.zeros((classes.max() + 1, choices.max() + 1))
        np.add.at(table, (classes, choices), 1)
        rows, columns = table.shape
        if min(rows, columns) < 2:
            return 0.0
        dependence = (table**2 / np.outer(table.sum(1), table.sum(0))).sum() - 1
        chance = (rows - 1) * (columns - 1) / (len(self) - 1)
        return round(math.sqrt(max(dependence - chance, 0) / (min(rows, columns) - 1)), 6)


def _scattered_cells(contexts: int) -> int:
    """Enough cells that a few contexts seldom share one, and few enough to keep tiles even."""
    return min(max(3 * contexts, 300), 4000)
