"""`crs export` and `crs import`."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from crs_service import shell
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
from crs_service.errors import InputError, printable

if TYPE_CHECKING:
    from crs_client import Session

_ID_SHOWN = 8


class Rows(StrEnum):
    MAP = "map"
    PAIRS = "pairs"
    OBSERVATIONS = "observations"
    WIDE = "wide"


def export(
    session: SessionName,
    rows: Annotated[
        Rows,
        typer.Argument(
            help="A row for each context, each pair or each run. wide has a row for each seed, and "
            "a column for each treatment and output."
        ),
    ] = Rows.MAP,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .csv or .json file.  [default: print CSV]"
        ),
    ] = None,
    settings: Overrides = None,
    as_json: Json = False,
    state: State = None,
    server: Server = None,
    plugins: Plugins = None,
) -> None:
    """Write the map, the pairs' statistics or every observation, as CSV or JSON."""
    from crs_service.layout import words
    from crs_service.report.export import export_records, write_csv, write_json

    ending = output.suffix.lower() if output else ""
    if ending not in ("", ".json", *(() if as_json else (".csv", ".txt"))):
        raise InputError(f"{output}: name a {'.json' if as_json else '.csv or .json'} file")
    overrides = read_overrides(settings)
    with open_client(state, server, plugins) as client:
        attached = client.session(session)
        columns, records = export_records(attached, rows, overrides)
        with _opened(output) as file:
            if as_json or ending == ".json":
                count = write_json(file, records)
            else:
                if output and not _is_ascii(attached):
                    file.write("\ufeff")  # without it Excel takes UTF-8 for a code page
                count = write_csv(file, columns, records)
    if output:
        typer.echo(f"Wrote {words.count(count, 'row')} to {output}", err=True)


def import_(
    session: SessionName,
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="A table of runs: the context variables, treatment, value (or each output) and "
            "any seed, or else a column for each treatment. With --undo, an import's id.",
        ),
    ] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Set aside an import's runs: by default, the last one's.")
    ] = False,
    ignore: Annotated[
        list[str] | None,
        typer.Option(
            "--ignore",
            metavar="COLUMN",
            help="Declare that each row is one run, whatever this column holds. May be repeated.",
        ),
    ] = None,
    as_json: Json = False,
    state: State = None,
    server: Server = None,
    plugins: Plugins = None,
) -> None:
    """Add pilot runs to a session, all or none. They spend no budget."""
    if file is None and not undo:
        raise InputError("give the file to import, or --undo to take the last import back")
    with open_client(state, server, plugins) as client:
        attached = client.session(session)
        if undo:
            outcome, told = _undo(attached, file or "")
        else:
            place = ["--server", server] if server else ["--state", str(state)] if state else []
            outcome, told = _add(attached, Path(file or ""), ignore or [], place)
    if as_json:
        print_json({"session": attached.name, **outcome})
    else:
        typer.echo(printable(told))


def _add(
    session: "Session", file: Path, ignore: list[str], place: list[str]
) -> tuple[dict[str, Any], str]:
    """What happened, as JSON and in words. `place` are the options that find the session."""
    from crs_service.layout import words
    from crs_service.readers.pilot import read_pilot
    from crs_service.service.assumptions import keep_assumptions
    from crs_service.study.study import stored_study
    from crs_service.tabular.assumptions import noting_assumptions

    study, ignored = stored_study(session.study), list(map(shell.unescape, ignore))
    with (
        noting_assumptions() as assumed,
        read_pilot(file, study, session.contexts, ignored) as runs,
    ):
        done = session.add_columns(runs.columns())
    if done["id"]:
        keep_assumptions(session, assumed, done["id"])
    outcome = {"added": done["added"], "duplicate": done["duplicate"], "id": done["id"] or None}
    if done["duplicate"]:
        return outcome, f"Nothing added: {session.name} already has the runs in {file}."
    short = _shortened(done["id"])
    command = ["crs", "import", session.name, "--undo", short, *place]
    return outcome, (
        f"Added {words.count(done['added'], 'observation')} to {session.name}, as import {short}.\n"
        f"To undo it: {shell.command(*command)}"
    )


def _shortened(import_id: str) -> str:
    """An import that brought back part of an earlier one has that one's id, with a suffix."""
    first, plus, suffix = import_id.partition("+")
    return first[:_ID_SHOWN] + plus + suffix


def _undo(session: "Session", start: str) -> tuple[dict[str, Any], str]:
    """`start` begins an import's id. Empty, it means the last import that stands."""
    from crs_service.layout import words

    batches = session.status()["imports"]
    standing = {batch["id"]: batch["size"] for batch in batches if not batch["undone"]}
    if not standing:
        raise InputError(f"session {session.name!r} has no import to undo")
    found = [name for name in standing if _shortened(name) == start]
    found = found or [name for name in standing if name.startswith(start)]
    if start and start not in standing and len(found) != 1:
        listed = ", ".join(
            f"{name} ({words.count(standing[name], 'run')})" for name in (found or standing)
        )
        problem = "several imports start with" if found else "no import that stands has the id"
        raise InputError(f"{problem} {start!r}: give one of {listed}")
    last = next(batch["id"] for batch in reversed(batches) if not batch["undone"])
    name = start if start in standing else found[0] if start else last
    runs = session.discard(import_id=name)["runs"]
    told = f"Set aside {words.count(runs, 'observation')} of import {name} in {session.name}."
    return {"undone": name, "runs": runs}, told


def _is_ascii(session: "Session") -> bool:
    return str(session.study).isascii()


@contextmanager
def _opened(path: Path | None) -> Iterator[TextIO]:
    from crs_service.report.files import replacing

    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        yield sys.stdout
        sys.stdout.flush()
    else:
        with replacing(path) as raw, io.TextIOWrapper(raw, "utf-8", newline="") as file:
            yield file
