"""`crs predict`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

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
    from crs_client.types import Context, Prediction, Scalar

Variables: TypeAlias = Mapping[str, Sequence["Scalar"] | None]
"""What a patient must be given: each variable's labels, or None where it takes any number."""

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
    if bool(values) == bool(table):
        raise InputError("give either one patient, such as age=50 sex=male, or --table FILE")
    with open_client(state, server, plugins) as client:
        session = client.session(name)
        variables = _variables(session.study)
        scenarios = _levels(session.study.get("scenarios", {}))
        if table:
            patients = _from_table(table, variables)
        else:
            patients = [_from_words(values, {**scenarios, **variables})]
        predictions = [
            prediction
            for start in range(0, len(patients), _ROWS_A_CALL)
            for prediction in session.predict(patients[start : start + _ROWS_A_CALL])
        ]
    if as_json:
        print_json(predictions)
    else:
        _show(predictions)


def _variables(study: Mapping[str, Any]) -> Variables:
    if features := study.get("model", {}).get("features"):
        return dict.fromkeys(features)
    return _levels(study["contexts"])


def _levels(table: Any) -> Variables:
    """Of a grid or of rows. A lone value is a scenario's constant, which a patient cannot set."""
    from crs_service.tabular.scalars import is_number

    if isinstance(table, list):
        table = {name: [row[name] for row in table] for name in table[0]}
    return {
        name: None if all(map(is_number, levels)) else levels
        for name, levels in table.items()
        if isinstance(levels, list)
    }


def _from_words(words: Sequence[str] | None, variables: Variables) -> "Context":
    """What cannot be read is passed on as text, for the service to say what is wrong with it."""
    from crs_service.tabular import cells, numerals
    from crs_service.tabular.scalars import spell

    patient: Context = {}
    for word in words or ():
        name, equals, text = (part.strip() for part in word.partition("="))
        if not equals:
            raise InputError(f"{word!r} is not of the form NAME=VALUE (a file goes after --table)")
        if name in patient:
            raise InputError(f"{name!r} is given twice")
        if levels := variables.get(name):
            exact = {spell(level): level for level in levels}
            folded = {cells.fold(spelling): level for spelling, level in exact.items()}
            patient[name] = exact.get(text, folded.get(cells.fold(text), text))
        else:
            number = numerals.numbers([text], ".").get(text)
            patient[name] = text if number is None else _sendable(number)
    return patient


def _from_table(path: Path, variables: Variables) -> list["Context"]:
    """Other columns, such as a patient's id, are passed over."""
    from crs_service.tabular.table import read_table

    labels = [level for levels in variables.values() for level in levels or ()]
    table = read_table(path, list(variables), literal=[v for v in labels if isinstance(v, str)])
    columns = [
        table.matching(name, levels) if levels else map(_sendable, table.numbers(name))
        for name, levels in variables.items()
    ]
    return [dict(zip(variables, row, strict=True)) for row in zip(*columns, strict=True)]


def _sendable(number: float) -> float:
    """A whole number stays whole where a double holds it exactly."""
    if not abs(number) < 1e308:
        raise InputError("a patient's value is too large to be a number")
    return int(number) if abs(number) < 2**53 and number == int(number) else float(number)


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
