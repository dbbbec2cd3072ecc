"""`crs create`, `crs update`, `crs delete` and `crs backup`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from crs_service.cli.options import (
    DEFAULT_STATE,
    Json,
    Plugins,
    Server,
    SessionName,
    State,
    open_client,
    print_json,
)
from crs_service.cli.specs import Budget, StrategySpec, parse_strategy
from crs_service.errors import InputError, NotFoundError, suggest


def create(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    state: State = None,
    server: Server = None,
    as_json: Json = False,
    plugins: Plugins = None,
) -> None:
    """Create a session from a study file. The same again changes nothing."""
    from crs_service.layout.words import count, plain
    from crs_service.readers.study_files import load_study_file
    from crs_service.service.assumptions import keep_assumptions
    from crs_service.study.changes import changes
    from crs_service.study.study import stored_study

    file = load_study_file(study)
    with open_client(state, server, plugins) as client:
        existed = any(status["name"] == file.study.name for status in client.sessions())
        session = client.create_session(file.data)
        if file.assumptions:  # Attaching to a session must clear none.
            keep_assumptions(session, file.assumptions)
        status = session.status()
    for note in () if existed else file.notes:
        print(note, file=sys.stderr)
    if as_json:
        print_json(status)
    elif not existed:
        print(
            f"Created session {session.name!r}: {count(status['contexts'], 'context')}, "
            f"{status['treatments']} treatments, a budget of {status['budget']:,}."
        )
    else:
        print(f"Session {session.name!r} exists already, and is left as it is.")
        if differences := changes(stored_study(session.study), file.study):
            print(f"`crs update` with this file would change: {plain('; '.join(differences))}.")


def update(
    name: SessionName,
    study: Annotated[
        Path | None, typer.Argument(metavar="STUDY.toml", help="An edited study file to apply.")
    ] = None,
    budget: Budget = None,
    strategy: StrategySpec = None,
    resume: Annotated[bool, typer.Option("--resume", help="Set a paused session going.")] = False,
    state: State = None,
    server: Server = None,
    as_json: Json = False,
    plugins: Plugins = None,
) -> None:
    """Raise a session's budget, swap its strategy or resume it. Every observation is kept."""
    from crs_service.layout.words import message, plain
    from crs_service.readers.study_files import load_study_file
    from crs_service.service.assumptions import keep_assumptions

    if study is None and budget is None and strategy is None and not resume:
        raise InputError("say what to change: --budget, --strategy, --resume or a study file")
    file = load_study_file(study) if study else None
    data = file.data | {"name": name} if file else None
    choice = None if strategy is None else parse_strategy(strategy)
    with open_client(state, server, plugins) as client:
        session = client.session(name)
        changes = session.update(data, budget=budget, strategy=choice, resume=resume)
        if file:
            keep_assumptions(session, file.assumptions)
        status = session.status()
    if as_json:
        print_json({**status, "changes": changes})
        return
    print(f"Session {name!r}: {plain('; '.join(changes)) or 'nothing had to change'}.")
    if status["state"] != "running":
        print(f"It is {status['state']}: {message(status['reason'])}")


def delete(
    name: SessionName,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Do not ask, even in a terminal.")
    ] = False,
    state: State = None,
    server: Server = None,
) -> None:
    """Remove a session and its observations for good."""
    with open_client(state, server) as client:
        known = {status["name"]: status for status in client.sessions()}
        if name not in known:
            hint = suggest(name, known) if known else "there are no sessions"
            raise NotFoundError(f"there is no session {name!r}: {hint}")
        if not yes and sys.stdin.isatty() and sys.stdout.isatty():
            observations = known[name]["replications"] + known[name]["imported"]
            typer.confirm(f"Delete {name!r} and its {observations:,} observations?", abort=True)
        client.delete_session(name)
    print(f"Deleted session {name!r}.")


def backup(
    name: SessionName,
    target: Annotated[
        Path, typer.Argument(metavar="TARGET", help="A new file ending in .sqlite, or a folder.")
    ],
    state: State = None,
) -> None:
    """Copy a session to one verified file, even while it runs."""
    from crs_service.store import files
    from crs_service.store.reader import Reader

    source = files.checkpoint_path(state or DEFAULT_STATE, name)
    if target.is_dir() or not target.suffix:
        target /= source.name
    Reader(source).back_up(target)
    print(f"Copied session {name!r} to {target}.")
