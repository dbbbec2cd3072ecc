"""Options and output that several commands share."""

import json
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crs_service.cli.specs import parse_settings
from crs_service.errors import InputError
from crs_service.system import DEFAULT_STATE

if TYPE_CHECKING:
    import crs_client
    from crs_service.plugin.registry import Registry

SessionName = Annotated[str, typer.Argument(metavar="SESSION", help="The session's name.")]
State = Annotated[
    Path | None,
    typer.Option("--state", metavar="DIR", help="The folder of checkpoints.  [default: crs-state]"),
]
Server = Annotated[
    str | None,
    typer.Option(
        "--server",
        metavar="ADDRESS",
        help="A server's gRPC address: HOST:PORT, or tls://HOST:PORT. "
        "CRS_TOKEN gives the token, and CRS_CA_FILE a private authority.",
    ),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Load a plugin from a file. May be repeated."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Read the same runs under another scenario value, such as wtp=50000 or "
        "wtp=[20000,50000], or another objective=... or goal=.... Such a reading is not "
        "certified. May be repeated.",
    ),
]


def read_overrides(settings: list[str] | None) -> dict[str, Any]:
    """The values of `--set`, as the client's `overrides`."""
    overrides: dict[str, Any] = {}
    for setting in settings or ():
        name, _, value = (part.strip() for part in setting.partition("="))
        if not name or not value:
            raise InputError(f"--set takes NAME=VALUE, such as wtp=50000, and is given {setting!r}")
        if re.fullmatch(r"[-+.\d\s]+(,[-+.\d\s]+)+", value):
            raise InputError(
                f"--set {setting}: write a number without separators, as in {name}=50000, and "
                f"several in brackets, as in {name}=[20000,50000]"
            )
        given = {name: value} if name == "objective" else parse_settings(setting, setting)
        if repeated := given.keys() & overrides.keys():
            raise InputError(f"--set gives {min(repeated)!r} twice: list its values in brackets")
        overrides |= given
    return overrides


def load_plugins(files: list[Path] | None) -> "Registry":
    from crs_service.plugin.registry import discover

    return discover(*files or ())


def open_client(
    state: Path | None, server: str | None, plugins: list[Path] | None = None
) -> "crs_client.Client":
    """A client of the server if there is one, and else of the state folder."""
    if server:
        if state or plugins:
            raise InputError("--server goes with neither --state nor --plugin: it has its own")
        import crs_client

        return crs_client.connect(server)
    from crs_service.service.local import local_client
    from crs_service.service.service import Service

    return local_client(Service(state or DEFAULT_STATE, load_plugins(plugins)))


def print_json(document: object) -> None:
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")
