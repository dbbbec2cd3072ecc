"""`crs report`."""

from pathlib import Path
from typing import Annotated

import typer

from crs_service.cli.options import (
    Overrides,
    Plugins,
    Server,
    SessionName,
    State,
    open_client,
    read_overrides,
)
from crs_service.cli.result import read_where


def report(
    session: SessionName,
    where: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...", help="With --figure plane: one context's values."
        ),
    ] = None,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .html report, or one figure as .svg, .png or .pdf. May be repeated.  "
            "[default: SESSION.html]",
        ),
    ] = None,
    figure: Annotated[
        str,
        typer.Option(
            "--figure",
            metavar="KIND",
            help="What a figure shows: map, plane (of cost-effectiveness), thresholds or rule.",
        ),
    ] = "map",
    x: Annotated[
        str | None, typer.Option("--x", metavar="VARIABLE", help="The variable across the map.")
    ] = None,
    y: Annotated[
        str | None, typer.Option("--y", metavar="VARIABLE", help="The variable up the map.")
    ] = None,
    overrides: Overrides = None,
    state: State = None,
    server: Server = None,
    plugins: Plugins = None,
) -> None:
    """Write a report that opens offline, or one of its figures."""
    from crs_service.layout.figures import check_figure
    from crs_service.report.files import check_name, is_page
    from crs_service.report.html import write_report
    from crs_service.store.files import file_stem

    values = read_overrides(overrides)
    check_figure(figure, x, y, where)
    for path in outputs or ():
        check_name(path)
    with open_client(state, server, plugins) as client:
        attached = client.session(session)
        stem = file_stem(attached.name)
        default = f"{stem}.html" if figure == "map" else f"{stem}-{figure}.svg"
        paths = outputs or [Path(default)]
        result = attached.result(history=any(map(is_page, paths)), overrides=values, lazy=True)
    chosen = read_where(where, result) if where else None
    for path in paths:
        write_report(path, result, attached.study, x, y, figure, chosen)
        typer.echo(f"Wrote {path}", err=True)
