"""Runs a study as `crs run` would, for a caller that sends its options and is sent all news."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

import crs_client
from crs_service.errors import CrsError
from crs_service.readers.study_files import StudyFile, study_from
from crs_service.report import for_r
from crs_service.report.files import check_report_path
from crs_service.report.html import write_report
from crs_service.runner import caller_results
from crs_service.runner.local_run import open_run
from crs_service.runner.options import RunOptions
from crs_service.runner.progress import RunProgress, say
from crs_service.runner.runnables import Copied, simulator_of
from crs_service.runner.workers.caller import Caller, CallerWorkers
from crs_service.study.study import Whole
from crs_service.study.validation import Section, validate

_FUNCTION = "crs_select_simulate"
_PROGRESS_SECONDS = 0.25


class Request(Section):
    """The arguments of R's `crs_select()`."""

    study: dict[str, Any]
    folder: str
    state: str
    is_named: bool
    source: str
    """A file that changes with the simulator, and from which a worker loads it."""
    interpreter: str | None = None
    """The folder of the Rscript that runs that file. Without one, the caller itself simulates."""
    scripts: list[str] = Field(default_factory=list)
    """Files that define the study and the simulator, and that no run reads."""
    can_compare: bool = False
    """Whether the caller takes jobs that are only for comparing with the workers'."""
    environment: dict[str, str] = Field(default_factory=dict)
    workers: Whole = 1
    batch: Whole | None = None
    timeout: float | None = None
    fresh: bool = False
    keep_runs: bool = False
    checks: bool = True
    worker_folders: bool = False
    show_output: bool = False
    dashboard: bool = False
    report: str | None = None
    shows_progress: bool = False


def serve(caller: Caller) -> tuple[str, dict[str, Any]]:
    """The kind and fields of the last message. The checkpoint and workers are closed by then."""
    tasks: dict[str, Callable[[object], caller_results.Message]] = {
        "run": partial(_run, caller),
        "read": caller_results.read,
        "rule": caller_results.rule,
        "draw_rule": caller_results.draw_saved_rule,
        "figures": for_r.figures,
        "report": caller_results.report,
    }
    try:
        first = caller.receive()
        return "done", tasks[first["task"]](first["arguments"])
    except (CrsError, crs_client.CrsError) as error:
        return "error", {"text": str(error), "code": error.status.lower()}
    except Exception as error:
        return "error", {"text": f"{type(error).__name__}: {error}", "code": "internal"}


def _run(caller: Caller, arguments: object) -> caller_results.Message:
    request = validate(Request, arguments)
    check_report_path(report := Path(request.report) if request.report else None)
    file = study_from(request.study, Path(request.folder))
    file = replace(file, interpreter=request.interpreter)
    simulator = simulator_of(file, f"{request.source}:{_FUNCTION}", file.folder, request.timeout)
    simulator = simulator.for_worker(file.folder, request.environment)
    progress = _Progress(caller, file, request.shows_progress)
    options = RunOptions(
        workers=request.workers,
        batch=request.batch,
        timeout=request.timeout,
        show_output=request.show_output,
        checks=request.checks,
        keep_runs=request.keep_runs,
        worker_folders=request.worker_folders,
        dashboard=request.dashboard,
        observer=progress,
        not_inputs=tuple(map(Path, request.scripts)),
    )

    def announce(note: str) -> None:
        if request.is_named or note in file.notes:
            say(note)

    with (
        open_run(file, Path(request.state), None, request.fresh, announce) as run,
        CallerWorkers(caller, simulator) as original,
    ):
        copies = Copied(simulator, original) if request.can_compare else simulator
        run.work(options, copies if request.interpreter else original)
        if report:
            write_report(report, run.session.result(history=True), run.session.study)
            say(f"Wrote {report}")
        return caller_results.result_message(run.service, file.study.name, run.session.study, {})


class _Progress(RunProgress):
    """The caller draws the line that a terminal would get. Without one, it goes to the log."""

    def __init__(self, caller: Caller, file: StudyFile, is_shown: bool) -> None:
        super().__init__(file.study.name, file.study.stop is not None)
        self._caller = caller
        self._is_shown = is_shown
        self._sent_at, self._sent = -math.inf, 0

    def progress(self, spent: int, budget: int) -> None:
        if self._is_shown:
            self._log_at = math.inf
        super().progress(spent, budget)
        now, is_first_answer = time.monotonic(), spent > 0 and self._sent == 0
        if is_first_answer or now >= self._sent_at + _PROGRESS_SECONDS:
            self._sent_at, self._sent = now, spent
            words = self._words(spent, budget) if self._is_shown else ""
            self._caller.send("progress", spent=spent, text=words)
