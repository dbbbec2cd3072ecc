"""What `crs run`, `crs work` and `crs demo` share."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO, cast

import typer

from crs_service import limits
from crs_service.cli.options import print_json
from crs_service.interrupts import heeding

if TYPE_CHECKING:
    import crs_client

Command = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="-- COMMAND",
        help="The simulator: a command that answers lines of JSON, a command with placeholders "
        "such as {age}, {treatment} and {seed}, or FILE:FUNCTION.",
    ),
]
WorkerCount = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="N",
        min=1,
        max=limits.WORKERS,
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
KeepRuns = Annotated[
    bool, typer.Option("--keep-runs", help="Go on although the simulator has changed.")
]
WorkerFolders = Annotated[
    bool,
    typer.Option(
        "--worker-folders", help="Give each worker its own copy of the simulator's folder."
    ),
]
NoChecks = Annotated[
    bool, typer.Option("--no-checks", help="Repeat no runs to check the simulator.")
]


class Stopped(BaseException):
    """A signal asks the command to end."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number
        self.terminal_closed = number == getattr(signal, "SIGHUP", None)


class _Unfailing:
    """A stream whose reader may be gone: notes that nobody sees are no reason to end a run."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def stoppable(message: str) -> Iterator[None]:
    """Unwind on Ctrl-C, SIGTERM or a closed terminal, and exit with the shell's status for it."""

    def stop(number: int) -> Stopped:
        if (stopped := Stopped(number)).terminal_closed:  # the shell and the system each say so
            signal.signal(number, signal.SIG_IGN)
        return stopped

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    notes = cast(TextIO, _Unfailing(sys.stderr))
    try:
        with heeding(numbers, stop), redirect_stderr(notes):
            yield
    except Stopped as stopped:
        for number in numbers:  # all that is left is to exit
            signal.signal(number, signal.SIG_DFL)
        print(message, file=notes)
        sys.exit(stopped.status)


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
        del result["history"]  # these are for the report alone
        result.pop("threshold_sweep", None)
        say(f"Wrote {report}")
    if as_json:
        print_json({**result, **extra})
    else:
        print_result(result, Console())
