"""What `crs run`, `crs work` and `crs demo` share."""

import math
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crs_service import limits
from crs_service.cli.options import print_json
from crs_service.errors import CrsError, InputError

if TYPE_CHECKING:
    import crs_client
    from crs_service.runner.simulators import Simulator
    from crs_service.runner.workers import Workers

_MOST_WORKERS = 1024

Command = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="-- COMMAND",
        help="The simulator: a command that answers lines of JSON, a command with placeholders "
        "such as {age}, {treatment} and {seed}, or FILE.py:FUNCTION.",
    ),
]
WorkerCount = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="N",
        min=1,
        max=_MOST_WORKERS,
        help="Simulator processes.  [default: 1, or one for each core with --dask local]",
    ),
]
Batch = Annotated[
    int | None,
    typer.Option(
        "--batch",
        metavar="N",
        min=1,
        max=limits.BATCH,
        help="With one worker, the replications chosen at a time.  [default: a fiftieth of those "
        "done, up to 100]  With several, the most sent to a worker at once.",
    ),
]
Timeout = Annotated[
    float | None,
    typer.Option("--timeout", metavar="SECONDS", help="Fail a replication that takes longer."),
]
Dask = Annotated[
    str | None,
    typer.Option(
        "--dask",
        metavar="ADDRESS",
        help="Run on a Dask cluster: its scheduler's address or scheduler file, or 'local'.",
    ),
]
ShowOutput = Annotated[
    bool, typer.Option("--show-output", help="Show the simulator's prints and standard error.")
]
Report = Annotated[
    Path | None,
    typer.Option(
        "--report", metavar="FILE.html", help="Also write a report, or a .svg, .png or .pdf."
    ),
]


@dataclass(frozen=True)
class Crew:
    """The options that say how replications are run."""

    workers: int | None
    batch: int | None
    timeout: float | None
    dask: str | None
    show_output: bool

    def __post_init__(self) -> None:
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"--timeout must be a number of seconds above 0, not {self.timeout:g}")
        if self.workers and self.dask not in (None, "local"):
            raise InputError("--workers does not go with --dask ADDRESS: the cluster has its own")

    def work(self, session: "crs_client.Session", simulator: "Simulator", again: str) -> None:
        """Run the session to its end. `again` says how to go on if it pauses."""
        from crs_client import SessionPausedError
        from crs_service.runner.driver import drive
        from crs_service.runner.progress import RunProgress, say

        for warning in simulator.warnings:
            say(f"Warning: {warning}.")
        why_silent = None if self.timeout else simulator.why_silent
        try:
            with (
                self._start(simulator) as workers,
                RunProgress(session.name, "stop" in session.study, why_silent) as progress,
            ):
                drive(session, workers, self.batch, progress)
        except SessionPausedError as pause:
            raise CrsError(f"session {session.name!r} is paused: {pause}\n{again}") from None
        for warning in workers.warnings:
            say(f"Warning: {warning}.")

    @contextmanager
    def _start(self, simulator: "Simulator") -> Iterator["Workers"]:
        from crs_service.runner.cluster import dask_client
        from crs_service.runner.workers import LocalWorkers

        with ExitStack() as stack:
            if self.dask is None:
                yield stack.enter_context(
                    LocalWorkers(simulator, self.workers or 1, self.show_output)
                )
                return
            client = stack.enter_context(dask_client(self.dask, self.workers))
            from crs_service.runner.dask_workers import DaskWorkers  # needs the extra

            yield stack.enter_context(DaskWorkers(client, simulator, self.show_output))


class _Stopped(BaseException):
    pass


@contextmanager
def stoppable(farewell: str) -> Iterator[None]:
    """Unwind on Ctrl-C, SIGTERM or a closed terminal, and exit with the shell's status for it."""
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        raise _Stopped

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    except BaseException:
        # Compiled code may hand the interruption on as some other error.
        if not received:
            raise
        before = dict.fromkeys(numbers, signal.SIG_DFL)  # all that is left is to exit
        print(farewell, file=sys.stderr)
        sys.exit(128 + received[0])
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def check_report_path(report: Path | None) -> None:
    """Before the run, not after its hours."""
    if report is None:
        return
    from crs_service.report.html import check_name

    check_name(report)
    if report.is_dir() or not report.absolute().parent.is_dir():
        raise InputError(f"--report {report} must name a file in a folder that exists")


def show_result(
    session: "crs_client.Session", as_json: bool, report: Path | None = None, **extra: Any
) -> None:
    from rich.console import Console

    from crs_service.report.terminal import print_result
    from crs_service.runner.progress import say

    result = session.result(history=bool(report))
    if report:  # first, since a pipe's reader may leave before the end
        from crs_service.report.html import write_report

        write_report(report, result, session.study)
        del result["history"]  # it is for the report alone
        say(f"Wrote {report}")
    if as_json:
        print_json({**result, **extra})
    else:
        print_result(result, Console())
