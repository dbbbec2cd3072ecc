"""`crs rule`."""

from pathlib import Path
from typing import Annotated

import typer

from crs_service.cli.options import (
    Json,
    Overrides,
    Plugins,
    Server,
    SessionName,
    State,
    open_client,
    print_json,
    read_overrides,
)


def rule(
    session: SessionName,
    depth: Annotated[
        int,
        typer.Option("--depth", metavar="N", help="The most questions about one patient: 0 to 4."),
    ] = 2,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Also draw the tree, as .svg, .png or .pdf. May be repeated.",
        ),
    ] = None,
    overrides: Overrides = None,
    state: State = None,
    server: Server = None,
    as_json: Json = False,
    plugins: Plugins = None,
) -> None:
    """Find the best short rule, and what it loses against the full map."""
    from rich.console import Console

    from crs_service.layout.rule import best_rule, check_depth
    from crs_service.report.files import check_figure_name
    from crs_service.report.rule import Rule
    from crs_service.report.terminal import print_rule

    check_depth(depth)
    for path in outputs or ():
        check_figure_name(path)
    values = read_overrides(overrides)
    with open_client(state, server, plugins) as client:
        result = client.session(session).result(overrides=values, lazy=True)
    found = Rule(best_rule(result, depth))
    for path in outputs or ():
        found.save(path)
        typer.echo(f"Wrote {path}", err=True)
    if as_json:
        print_json(found)
    else:
        print_rule(found, Console())
