"""`crs run`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from crs_service.cli.options import DEFAULT_STATE, Json, Plugins, State, load_plugins
from crs_service.cli.running import (
    Batch,
    Command,
    Dask,
    KeepRuns,
    NoChecks,
    Report,
    ShowOutput,
    Stopped,
    Timeout,
    WorkerCount,
    WorkerFolders,
    show_result,
    stoppable,
)
from crs_service.errors import InputError

Fresh = Annotated[
    bool, typer.Option("--fresh", help="Start anew, and keep the old session under another name.")
]
Dashboard = Annotated[
    bool, typer.Option("--dashboard", help="Serve a live page of this run, on this machine.")
]


def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    command: Command = None,
    state: State = None,
    workers: WorkerCount = None,
    batch: Batch = None,
    timeout: Timeout = None,
    dask: Dask = None,
    fresh: Fresh = False,
    keep_runs: KeepRuns = False,
    worker_folders: WorkerFolders = False,
    no_checks: NoChecks = False,
    dashboard: Dashboard = False,
    as_json: Json = False,
    report: Report = None,
    show_output: ShowOutput = False,
    plugins: Plugins = None,
) -> None:
    """Run a study to its end. Run it again, and it resumes."""
    on_stop = "Stopped. What has finished is saved: run the same command again to resume."
    if fresh:
        on_stop = on_stop.replace("again", "without --fresh")
    with stoppable(on_stop), ExitStack() as stack:
        from crs_service.readers.study_files import load_study_file
        from crs_service.report.files import check_report_path
        from crs_service.runner.local_run import open_run
        from crs_service.runner.options import RunOptions
        from crs_service.runner.runnables import simulator_of

        options = RunOptions(
            workers,
            batch,
            timeout,
            dask,
            show_output,
            not no_checks,
            keep_runs,
            worker_folders,
            dashboard,
        )
        check_report_path(report)
        file = load_study_file(study)
        if not (words := command or file.simulator):
            raise InputError(
                f'{study} names no simulator: add simulator = "model.py:simulate" above its '
                "tables, or give a command after --"
            )
        simulator = simulator_of(file, words, Path() if command else file.folder, timeout)
        local = stack.enter_context(
            open_run(file, state or DEFAULT_STATE, load_plugins(plugins), fresh)
        )
        try:
            local.work(options, simulator)
        except Stopped as stop:
            if report and stop.terminal_closed:  # the report is all that the user will find
                show_result(local.session, as_json, report)
            raise
        show_result(local.session, as_json, report)
