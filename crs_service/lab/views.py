"""A comparison's rows as a table and as CSV."""

import csv
import io
from collections.abc import Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from crs_service.lab.comparison import Row
from crs_service.layout import words
from crs_service.tabular.cells import guard

_PCS = {"pcs_e": "PCS_E", "pcs_m": "PCS_M", "pcs_a": "PCS_A"}
_COLUMNS = {**_PCS, "contexts_right": "contexts right", "loss": "mean loss"}
_STATED_COLUMNS = {"stated_loss": "stated loss", "stated_pcs_e": "stated PCS_E"}
_STOP_COLUMNS = {
    "replications": "replications",
    "certified": "certified",
    "certified_wrong": "certified, yet wrong",
    "pcs_a": "PCS_A",
}
_SHARES = {*_PCS, "stated_pcs_e", "certified", "certified_wrong"}
_WIDE, _WIDEST = 110, 150


def table(rows: Sequence[Row], width: int) -> Table:
    """Means with their standard errors: as many as fit in `width` characters."""
    columns = _PCS if width < _WIDE else _COLUMNS | (_STATED_COLUMNS if width >= _WIDEST else {})
    if "certified" in rows[0]:
        columns = _STOP_COLUMNS
    elif any((row["replications"] or row["budget"]) < row["budget"] for row in rows):
        columns = {"replications": "replications"} | columns
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, header_style="dim")
    shown.add_column("strategy", overflow="fold")
    for heading in ("budget", *columns.values()):
        shown.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        cells = [row["strategy"], f"{row['budget']:,}", *(_cell(row, key) for key in columns)]
        shown.add_row(*(Text(words.plain(cell)) for cell in cells))
    return shown


def _cell(row: Row, key: str) -> str:
    mean, error = row[key], row[f"{key}_se"]
    if key in _SHARES and error is not None:
        return f"{mean:.3f} ± {error:.3f}"
    return words.estimate(mean, error)


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, {key: None for row in rows for key in row})
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {k: guard(cell) if isinstance(cell, str) else cell for k, cell in row.items()}
        )
    return text.getvalue()
