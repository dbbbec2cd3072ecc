"""The `crs` command. Its modules import the rest of the project late, to keep `--help` quick."""

import importlib
import sys

import typer

from crs_service.cli.failures import plain_errors

_COMMANDS = {
    "demo": "demo", "init": "init", "run": "run", "serve": "serve", "work": "work",
    "create": "manage", "update": "manage", "delete": "manage", "backup": "manage",
    "sessions": "look", "result": "look", "predict": "predict", "report": "report",
    "export": "transfer", "import": "transfer", "strategies": "look", "compare": "compare",
    "plan": "plan",
}  # fmt: skip

app = typer.Typer(
    help="Find the best treatment for every patient context, with few simulator runs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(lambda: None)
for _name, _module in _COMMANDS.items():
    try:
        _found = importlib.import_module(f"crs_service.cli.{_module}")
        app.command(_name)(getattr(_found, "import_" if _name == "import" else _name))
    except Exception as error:
        if f"crs_service.cli.{_module}'" not in str(error):
            print(f"skipped {_name}: {error!r}", file=sys.stderr)


def main() -> None:
    with plain_errors():
        app(prog_name="crs")
