"""`crs work`."""

import os
from typing import Annotated

import typer

from crs_service.cli.options import Json, Server, SessionName, open_client
from crs_service.cli.running import (
    Batch,
    Command,
    Dask,
    KeepRuns,
    NoChecks,
    ShowOutput,
    Timeout,
    WorkerCount,
    WorkerFolders,
    show_result,
    stoppable,
)
from crs_service.errors import InputError


def work(
    name: SessionName,
    command: Command = None,
    server: Server = None,
    simulator: Annotated[
        str | None,
        typer.Option(
            "--simulator", metavar="FILE:FUNCTION", help="The simulator, as in a study file."
        ),
    ] = None,
    interpreter: Annotated[
        str | None,
        typer.Option(
            "--interpreter", metavar="PROGRAM", help="What runs the simulator's function."
        ),
    ] = None,
    workers: WorkerCount = None,
    batch: Batch = None,
    timeout: Timeout = None,
    dask: Dask = None,
    keep_runs: KeepRuns = False,
    worker_folders: WorkerFolders = False,
    no_checks: NoChecks = False,
    as_json: Json = False,
    show_output: ShowOutput = False,
) -> None:
    """Add workers to a served session, until it ends."""
    with stoppable("Stopped. The server has what has finished: run the same command to rejoin."):
        from crs_service.runner import working
        from crs_service.runner.options import RunOptions
        from crs_service.runner.runnables import simulator_for

        # Several of these commands may share a machine and a folder.
        options = RunOptions(
            workers,
            batch,
            timeout,
            dask,
            show_output,
            not no_checks,
            keep_runs,
            worker_folders,
            first_worker=os.getpid() % 200_000 * 10_000 + 1,
            is_alone=False,
            place=("--server", server or ""),
        )
        if not server:
            raise InputError(
                "give the server's address with --server, or use `crs run` without one"
            )
        if not (words := command or simulator) or (command and simulator):
            raise InputError("give one simulator: --simulator model.py:simulate, or -- COMMAND")
        with open_client(None, server) as client:
            session = client.session(name)
            working.work(options, session, simulator_for(session, words, timeout, interpreter))
            show_result(session, as_json)
