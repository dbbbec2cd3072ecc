"""Starts workers on a session, drives them to its end, and says what happens."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import NamedTuple, TypeAlias

from crs_client import Session, SessionPausedError
from crs_service import limits
from crs_service.diagnostics.repeats import wording
from crs_service.diagnostics.repeats.jobs import treatment_parameters
from crs_service.errors import CrsError, InputError, listed
from crs_service.runner.checks.auditor import Auditor
from crs_service.runner.checks.comparing import Comparison, OtherModelError
from crs_service.runner.checks.fingerprints import Fingerprints
from crs_service.runner.checks.prober import Prober
from crs_service.runner.checks.record import Policy, Record, explain_set_aside
from crs_service.runner.driver import Observer, ShapeChangedError, drive
from crs_service.runner.progress import RunProgress, say
from crs_service.runner.workers.base import CallerProcess, Workers
from crs_service.runner.workers.cluster import dask_client
from crs_service.runner.workers.local import LocalWorkers, WorkerConfiguration
from crs_service.simulators.base import Simulator
from crs_service.simulators.places import own_folder
from crs_service.simulators.processes.children import SimulatorError, StrayNumberError

MOST_WORKERS = 1024
_AGAIN_ALONE = "Mend that, and run the same command again."
_AGAIN_SERVED = "Mend that, resume it with `crs update --resume`, and start the workers again."


class Copied(NamedTuple):
    """A function of the caller's, and the copy of it that workers run."""

    simulator: Simulator
    original: CallerProcess


Runnable: TypeAlias = Simulator | Copied | Workers
"""A simulator to start in processes, or workers that the caller has started and will close."""


@dataclass(frozen=True)
class RunOptions:
    """How replications are run. Most fields are the options of `crs run`."""

    workers: int | None = None
    batch: int | None = None
    timeout: float | None = None
    dask: str | None = None
    show_output: bool = False
    checks: bool = True
    keep_runs: bool = False
    worker_folders: bool = False
    first_worker: int = 1
    """The CRS_WORKER of the first simulator."""
    is_alone: bool = True
    """Whether these are the session's only workers."""
    observer: Observer | None = None
    """Takes the place of the progress bar."""
    say: Callable[[str], None] = say
    """Shows a note."""
    not_inputs: tuple[Path, ...] = ()
    """Files and folders beside the simulator that it does not read, such as the study file."""
    place: tuple[str | Path, ...] = ()
    """The options by which a command finds the session."""
    is_kept: bool = True
    """Whether the session outlasts this run, and so may meet a changed simulator."""

    def __post_init__(self) -> None:
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"--timeout must be a number of seconds above 0, not {self.timeout:g}")
        for name, count, most in (
            ("workers", self.workers, MOST_WORKERS),
            ("batch", self.batch, limits.BATCH),
        ):
            if count is not None and not (isinstance(count, Integral) and 1 <= count <= most):
                raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {count!r}")
        if self.workers and self.dask not in (None, "local"):
            raise InputError("--workers does not go with --dask ADDRESS: the cluster has its own")

    @property
    def needs_processes(self) -> bool:
        return bool((self.workers or 1) > 1 or self.dask or self.timeout or self.worker_folders)

    def work(self, session: Session, simulator: Runnable) -> None:
        """Check the simulator, and run the session to its end.

        Raises CrsError if the session pauses, or the simulator is faulty.
        """
        for warning in simulator.warnings if isinstance(simulator, Simulator) else ():
            self.say(f"Warning: {warning}.")
        self._warn_of_the_budget(session)
        while True:
            try:
                return self._work(session, simulator)
            except SessionPausedError as pause:
                again = _AGAIN_ALONE if self.is_alone else _AGAIN_SERVED
                raise CrsError(f"session {session.name!r} is paused: {pause}\n{again}") from None
            except OtherModelError as error:
                assert isinstance(simulator, Copied)
                session.release()
                simulator = self._fall_back_to_caller(simulator.original, error)
            except ShapeChangedError:
                assert isinstance(simulator, Simulator)  # nobody edits a session that is ours alone
                self.say("The study has been edited, so the simulator is started anew.")
                session.release()
                simulator.shape = session.shape
                simulator.parameters = treatment_parameters(session.study)

    def _warn_of_the_budget(self, session: Session) -> None:
        """Before the hours of a run that cannot reach its stop, rather than after them."""
        if "stop" in session.study and session.status()["state"] != "finished":
            stop = session.result()["stop"]
            if stop and stop["notice"]:
                self.say(f"Warning: {stop['notice']}")

    def _work(self, session: Session, runnable: Runnable) -> None:
        simulator, original = runnable if isinstance(runnable, Copied) else (runnable, None)
        why_silent = None
        if isinstance(simulator, Simulator) and not self.timeout:
            why_silent = simulator.why_silent
        policy = Policy(self.checks, self.keep_runs, self.worker_folders, self.is_alone, self.place)
        with ExitStack() as stack:
            workers = stack.enter_context(self._start(simulator))
            observer = stack.enter_context(self._observe(session, why_silent))
            files = Fingerprints(original or workers, self.not_inputs, self.is_kept)
            prober = Prober(workers, session.shape, partial(observer.silence, workers=workers))
            record, comparison = Record(session, policy, self.say), None
            if original and self.checks:
                record.withhold(files.changed_since(record.at_start["files"]))
                folder = None
                if self.worker_folders:
                    folder = stack.enter_context(own_folder(original.folders()[0]))
                (comparison := Comparison(record, prober, original, folder)).open()
            auditor = Auditor(
                record, prober, files, comparison.rule_out if comparison else lambda job: None
            )
            try:
                auditor.open()
                while True:
                    drive(session, workers, self.batch, observer, auditor=auditor)
                    auditor.close()
                    if session.status()["state"] != "running":  # or the checks set runs aside
                        break
            except StrayNumberError as error:
                auditor.stray(error)
            if comparison and auditor.is_repeating:
                comparison.close(auditor.runs_made)
        for warning in workers.warnings:
            self.say(f"Warning: {warning}.")

    def _fall_back_to_caller(
        self, original: CallerProcess, error: OtherModelError
    ) -> CallerProcess:
        """Raises SimulatorError, unless the caller can make all runs itself."""
        difference = error.difference
        if original.left_behind:
            difference += f". The copy lacks {listed(original.left_behind)}"
        remedy = wording.REMEDY_COPY if self.needs_processes else "So it runs in this process."
        message = wording.explain_copy(difference, remedy)
        if error.runs_set_aside:
            message += f"\n{explain_set_aside(error.runs_set_aside)}"
        if self.needs_processes:
            raise SimulatorError(message) from None
        self.say(f"Warning: {message}")
        return original

    def _observe(
        self, session: Session, why_silent: str | None
    ) -> AbstractContextManager[Observer]:
        if self.observer:
            return nullcontext(self.observer)
        return RunProgress(session.name, "stop" in session.study, why_silent)

    @contextmanager
    def _start(self, simulator: Simulator | Workers) -> Iterator[Workers]:
        configuration = WorkerConfiguration(
            self.show_output, self.worker_folders, self.first_worker
        )
        with ExitStack() as stack:
            if isinstance(simulator, Workers):
                yield simulator
            elif self.dask is None:
                yield stack.enter_context(LocalWorkers(simulator, self.workers or 1, configuration))
            else:
                client = stack.enter_context(dask_client(self.dask, self.workers))
                from crs_service.runner.workers.dask_workers import DaskWorkers  # needs the extra

                yield stack.enter_context(DaskWorkers(client, simulator, configuration))
