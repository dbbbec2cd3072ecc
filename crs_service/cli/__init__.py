"""The `crs` command. Its modules import the rest of the project late, to keep `--help` quick."""

import typer

from crs_service.cli import (
    compare,
    demo,
    init,
    look,
    manage,
    plan,
    predict,
    report,
    run,
    serve,
    transfer,
    work,
)
from crs_service.cli.failures import plain_errors

app = typer.Typer(
    help="Find the best treatment for every patient context, with few simulator runs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
)
for _command in (
    *(demo.demo, init.init, run.run, serve.serve, work.work),
    *(manage.create, manage.update, manage.delete, manage.backup),
    *(look.sessions, look.result, predict.predict, report.report),
    *(transfer.export, transfer.import_, look.strategies, compare.compare, plan.plan),
):
    _summary = (_command.__doc__ or "").partition("\n")[0].partition(". ")[0].rstrip(".") + "."
    app.command(_command.__name__.rstrip("_"), short_help=_summary)(_command)


def main() -> None:
    with plain_errors():
        app(prog_name="crs")
