"""`crs discard`."""

from typing import Annotated

import typer

from crs_service import shell
from crs_service.cli.options import (
    Json,
    Plugins,
    Server,
    SessionName,
    State,
    open_client,
    print_json,
)


def discard(
    name: SessionName,
    where: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...",
            help="Only at the contexts with these values. A name may come twice, for either value.",
        ),
    ] = None,
    treatment: Annotated[
        str, typer.Option("--treatment", metavar="NAME", help="Only this treatment's runs.")
    ] = "",
    failures: Annotated[
        bool, typer.Option("--failures", help="Only failures, to try them again on their seeds.")
    ] = False,
    reason: Annotated[
        str, typer.Option("--reason", metavar="TEXT", help="Why, for the result to say.")
    ] = "",
    state: State = None,
    server: Server = None,
    as_json: Json = False,
    plugins: Plugins = None,
) -> None:
    """Set runs aside, so that they are made again. Nothing is erased."""
    from crs_service.layout.words import count
    from crs_service.study.conditions import read_condition

    with open_client(state, server, plugins) as client:
        session = client.session(name)
        if treatment not in session.treatments:
            treatment = shell.unescape(treatment)
        condition = read_condition(where or (), session.contexts)
        done = session.discard(
            treatment=treatment, where=condition, failures=failures, reason=reason
        )
    if as_json:
        print_json({"session": name, **done})
    elif done["runs"] or done["failures"]:
        parts = [count(done["runs"], "run")] * bool(done["runs"])
        parts += [count(done["failures"], "failure")] * bool(done["failures"])
        budget = (
            "and their calls, which served other treatments too, still count against the budget. "
            "Raise it to have these runs made again."
            if treatment and not failures and session.shape.treatments_at_once
            else "and the budget that they spent is free again."
        )
        print(
            f"Set aside {' and '.join(parts)} of session {name!r}. They stay in its checkpoint, "
            + budget
        )
    else:
        print(f"Session {name!r} has no such runs: nothing was set aside.")
