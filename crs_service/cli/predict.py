"""`crs predict`."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from crs_service.cli.options import (
    Json,
    Plugins,
    Server,
    SessionName,
    State,
    open_client,
    print_json,
)
from crs_service.errors import InputError

if TYPE_CHECKING:
    from crs_client.types import Prediction

_ROWS_A_CALL = 10_000
_WARNINGS_SHOWN = 10


def predict(
    name: SessionName,
    values: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=VALUE]...", help="One patient, such as age=50 sex=male."),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option("--table", metavar="FILE", help="A table of patients, one a row."),
    ] = None,
    state: State = None,
    server: Server = None,
    as_json: Json = False,
    plugins: Plugins = None,
) -> None:
    """Give the best treatment for new patients, from a session's model or by pooling."""
    from crs_service.readers.patients import read_patients

    if bool(values) == bool(table):
        raise InputError("give either one patient, such as age=50 sex=male, or --table FILE")
    with open_client(state, server, plugins) as client:
        session = client.session(name)
        patients = read_patients(table or values or (), session.study)
        predictions = [
            prediction
            for start in range(0, len(patients), _ROWS_A_CALL)
            for prediction in session.predict(patients[start : start + _ROWS_A_CALL])
        ]
    if as_json:
        print_json(predictions)
    else:
        _show(predictions)


def _show(predictions: Sequence["Prediction"]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from crs_service.layout import words

    console, table = Console(highlight=False), Table(box=None, pad_edge=False, header_style="dim")
    if len(predictions) == 1:
        (only,) = predictions
        best, confidence = words.plain(only["best"]), words.percent(only["confidence"])
        patient = words.describe(only["context"])
        console.print(Text.assemble(f"{patient}: ", (best, "bold"), f", confidence {confidence}\n"))
        headings = ["treatment", "mean ± s.e."]
        rows = [
            [words.plain(t["name"]), words.estimate(t["mean"], t["standard_error"])]
            for t in only["treatments"]
        ]
    else:
        headings = ["row", "patient", "best", "confidence", ""]
        rows = [
            [
                str(number),
                words.describe(prediction["context"]),
                words.plain(prediction["best"]),
                words.percent(prediction["confidence"]),
                "outside the design" if prediction["outside_design"] else "",
            ]
            for number, prediction in enumerate(predictions, 1)
        ]
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console.print(table)
    for warning in _warnings(predictions):
        console.print(Text.assemble(("\nWarning: ", "bold yellow"), words.plain(warning)))


def _warnings(predictions: Sequence["Prediction"]) -> list[str]:
    """Each warning once. Those that hold for every patient come first, and name no row."""
    rows = defaultdict(list)
    for number, prediction in enumerate(predictions, 1):
        for warning in prediction["warnings"]:
            rows[warning].append(number)
    general = [warning for warning, found in rows.items() if len(found) == len(predictions)]
    particular = [
        f"Row {found[0]}{f' and {len(found) - 1:,} more' if found[1:] else ''}: {warning}"
        for warning, found in rows.items()
        if len(found) < len(predictions)
    ]
    if hidden := particular[_WARNINGS_SHOWN:]:
        particular[_WARNINGS_SHOWN:] = [f"--json has {len(hidden):,} more warnings like these."]
    return general + particular
