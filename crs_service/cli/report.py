"""`crs report`."""

from pathlib import Path
from typing import Annotated

import typer

from crs_service.cli.options import Plugins, Server, SessionName, State, open_client


def report(
    session: SessionName,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .html report, or the map alone as .svg, .png or .pdf. May be repeated.  "
            "[default: SESSION.html]",
        ),
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="VARIABLE", help="The variable across the map.")
    ] = None,
    y: Annotated[
        str | None, typer.Option("--y", metavar="VARIABLE", help="The variable up the map.")
    ] = None,
    state: State = None,
    server: Server = None,
    plugins: Plugins = None,
) -> None:
    """Write a report that opens offline, or the decision map as a figure."""
    from crs_service.report.html import check_name, write_report

    for path in outputs or ():
        check_name(path)
    with open_client(state, server, plugins) as client:
        attached = client.session(session)
        result = attached.result(history=True)
    for path in outputs or [Path(f"{attached.name}.html")]:
        write_report(path, result, attached.study, x, y)
        typer.echo(f"Wrote {path}", err=True)
