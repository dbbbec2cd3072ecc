"""A comparison's rows as a figure. Each strategy has a marker as well as a colour."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from crs_service.lab.comparison import Row
from crs_service.layout import palette, words
from crs_service.report.files import replacing

_PANELS = {
    measure.symbol.lower(): f"{measure.symbol}: {measure.meaning}" for measure in words.MEASURES
}
_STOP_PANELS = {
    "replications": "replications to the stop",
    "certified": "share certified",
    "certified_wrong": "share certified, yet wrong",
}
_MARKERS = "osD^vP*X<>"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": palette.BLANK,
    "svg.hashsalt": "crs",
}
# Budgets that span a factor of ten get a logarithmic axis.
_WIDE_RANGE = 10


def save_plot(rows: Sequence[Row], path: Path) -> None:
    """Each measure against the budget or, with one budget, as a bar for each strategy."""
    names = list(dict.fromkeys(row["strategy"] for row in rows))
    colours = [look.fills[0] for look in palette.looks(names, range(len(names)))]
    series = [
        [row for row in rows if row["strategy"] == name and "refused" not in row] for name in names
    ]
    panels = _STOP_PANELS if "certified" in rows[0] else _PANELS
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(12, 4.2), layout="constrained")
        one_budget = len(rows) == len(names)
        all_axes = figure.subplots(1, len(panels), sharey=one_budget)
        for axes, (key, title) in zip(all_axes, panels.items(), strict=True):
            axes.set_title(title)
            (_bars if one_budget else _curves)(axes, series, colours, key)
        labels = [words.plain(name, 40) for name in names]
        if one_budget:
            all_axes[0].set_yticks(range(len(names)), labels)
            all_axes[0].invert_yaxis()
        else:
            handles = all_axes[0].containers
            figure.legend(handles, labels, loc="outside right center", frameon=False)
        runs = words.count(rows[0]["macro_replications"], "macro-replication")
        budget = f", budget {rows[0]['budget']:,}" if one_budget else ""
        problem = words.plain(rows[0]["problem"], 60)
        figure.suptitle(f"{problem}{budget}: {runs}, ± one standard error")
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def _column(rows: Sequence[Row], key: str) -> list[float]:
    return [row[key] or 0.0 for row in rows]


def _curves(axes: Axes, series: Sequence[list[Row]], colours: Sequence[str], key: str) -> None:
    for rows, colour, marker in zip(series, colours, cycle(_MARKERS), strict=False):
        points = _column(rows, "budget"), _column(rows, key), _column(rows, f"{key}_se")
        axes.errorbar(*points, color=colour, marker=marker, markersize=5, capsize=2)
    budgets = np.unique([row["budget"] for rows in series for row in rows])
    if budgets[-1] > _WIDE_RANGE * budgets[0]:
        axes.set_xscale("log")
        axes.set_xticks(budgets[:: 1 + len(budgets) // 6])
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_xlabel("budget")


def _bars(axes: Axes, series: Sequence[list[Row]], colours: Sequence[str], key: str) -> None:
    rows = [row for (row,) in series]
    errors = _column(rows, f"{key}_se")
    axes.barh(range(len(rows)), _column(rows, key), xerr=errors, color=colours, height=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if key == "replications":
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.set_xlim(left=0)
    else:
        axes.set_xlim(0, 0.1 if max(_column(rows, key)) < 0.1 else 1)
