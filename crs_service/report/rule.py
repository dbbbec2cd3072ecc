"""A rule as Python users get it: a mapping that prints as sentences and draws as a tree."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from crs_service.layout.rule import what_it_loses
from crs_service.layout.rule_drawing import draw_rule
from crs_service.report.streams import for_stdout

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Rule(dict[str, Any]):
    """The JSON of `crs rule`, as a mapping. It prints as its sentences."""

    def __str__(self) -> str:
        lines = *self["sentences"], "", *what_it_loses(self), *self["warnings"]
        return for_stdout("\n".join(lines))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def plot(self) -> "Figure":
        """The tree, as a matplotlib figure."""
        from crs_service.report.figure import figure_of  # Matplotlib is slow to import.

        return figure_of(draw_rule(self))

    def save(self, path: str | Path) -> None:
        """Write the tree as a figure. The name ends in .svg, .png or .pdf."""
        from crs_service.report.figure import save_figure

        save_figure(Path(path), self.plot())
