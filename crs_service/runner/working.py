"""Starts workers on a session, drives them to its end, and says what happens."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial

from crs_client import Session, SessionPausedError
from crs_service.diagnostics.repeats import wording
from crs_service.diagnostics.repeats.jobs import treatment_parameters
from crs_service.errors import CrsError, listed
from crs_service.runner.checks.auditor import Auditor
from crs_service.runner.checks.comparing import Comparison, OtherModelError
from crs_service.runner.checks.fingerprints import Fingerprints
from crs_service.runner.checks.prober import Prober
from crs_service.runner.checks.record import Record, explain_set_aside
from crs_service.runner.driver import ShapeChangedError, drive
from crs_service.runner.options import RunOptions
from crs_service.runner.progress import Observer, RunProgress
from crs_service.runner.runnables import Copied, Runnable
from crs_service.runner.workers.base import CallerProcess, Workers
from crs_service.runner.workers.cluster import dask_client
from crs_service.runner.workers.local import LocalWorkers, WorkerConfiguration
from crs_service.simulators.base import Simulator
from crs_service.simulators.places import own_folder
from crs_service.simulators.processes.children import SimulatorError, StrayNumberError

_AGAIN_ALONE = "Mend that, and run the same command again."
_AGAIN_SERVED = "Mend that, resume it with `crs update --resume`, and start the workers again."


def work(options: RunOptions, session: Session, simulator: Runnable) -> None:
    """Check the simulator, and run the session to its end.

    Raises CrsError if the session pauses, or the simulator is faulty.
    """
    for warning in simulator.warnings if isinstance(simulator, Simulator) else ():
        options.say(f"Warning: {warning}.")
    _warn_of_the_budget(options, session)
    while True:
        try:
            return _work(options, session, simulator)
        except SessionPausedError as pause:
            again = _AGAIN_ALONE if options.is_alone else _AGAIN_SERVED
            raise CrsError(f"session {session.name!r} is paused: {pause}\n{again}") from None
        except OtherModelError as error:
            assert isinstance(simulator, Copied)
            session.release()
            simulator = _fall_back_to_caller(options, simulator.original, error)
        except ShapeChangedError:
            assert isinstance(simulator, Simulator)  # nobody edits a session that is ours alone
            options.say("The study has been edited, so the simulator is started anew.")
            session.release()
            simulator.shape = session.shape
            simulator.parameters = treatment_parameters(session.study)


def _warn_of_the_budget(options: RunOptions, session: Session) -> None:
    """Before the hours of a run that cannot reach its stop, rather than after them."""
    if "stop" in session.study and session.status()["state"] != "finished":
        stop = session.result()["stop"]
        if stop and stop["notice"]:
            options.say(f"Warning: {stop['notice']}")


def _work(options: RunOptions, session: Session, runnable: Runnable) -> None:
    simulator, original = runnable if isinstance(runnable, Copied) else (runnable, None)
    why_silent = None
    if isinstance(simulator, Simulator) and not options.timeout:
        why_silent = simulator.why_silent
    with ExitStack() as stack:
        workers = stack.enter_context(_start(options, simulator))
        observer = stack.enter_context(_observe(options, session, why_silent))
        files = Fingerprints(original or workers, options.not_inputs, options.is_kept)
        prober = Prober(workers, session.shape, partial(observer.silence, workers=workers))
        record, comparison = Record(session, options), None
        if original and options.checks:
            record.withhold(files.changed_since(record.at_start["files"]))
            folder = None
            if options.worker_folders:
                folder = stack.enter_context(own_folder(original.folders()[0]))
            (comparison := Comparison(record, prober, original, folder)).open()
        auditor = Auditor(
            record, prober, files, comparison.rule_out if comparison else lambda job: None
        )
        try:
            auditor.open()
            while True:
                drive(session, workers, options.batch, observer, auditor=auditor)
                auditor.close()
                if session.status()["state"] != "running":  # or the checks set runs aside
                    break
        except StrayNumberError as error:
            auditor.stray(error)
        if comparison and auditor.is_repeating:
            comparison.close(auditor.runs_made)
    for warning in workers.warnings:
        options.say(f"Warning: {warning}.")


def _fall_back_to_caller(
    options: RunOptions, original: CallerProcess, error: OtherModelError
) -> CallerProcess:
    """Raises SimulatorError, unless the caller can make all runs itself."""
    difference = error.difference
    if original.left_behind:
        difference += f". The copy lacks {listed(original.left_behind)}"
    remedy = wording.REMEDY_COPY if options.needs_processes else "So it runs in this process."
    message = wording.explain_copy(difference, remedy)
    if error.runs_set_aside:
        message += f"\n{explain_set_aside(error.runs_set_aside)}"
    if options.needs_processes:
        raise SimulatorError(message) from None
    options.say(f"Warning: {message}")
    return original


def _observe(
    options: RunOptions, session: Session, why_silent: str | None
) -> AbstractContextManager[Observer]:
    if options.observer:
        return nullcontext(options.observer)
    return RunProgress(session.name, "stop" in session.study, why_silent)


@contextmanager
def _start(options: RunOptions, simulator: Simulator | Workers) -> Iterator[Workers]:
    configuration = WorkerConfiguration(
        options.show_output, options.worker_folders, options.first_worker
    )
    with ExitStack() as stack:
        if isinstance(simulator, Workers):
            yield simulator
        elif options.dask is None:
            yield stack.enter_context(LocalWorkers(simulator, options.workers or 1, configuration))
        else:
            client = stack.enter_context(dask_client(options.dask, options.workers))
            from crs_service.runner.workers.dask_workers import DaskWorkers  # needs the extra

            yield stack.enter_context(DaskWorkers(client, simulator, configuration))
