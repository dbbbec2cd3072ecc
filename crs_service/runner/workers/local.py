"""Simulator processes on one machine."""

import itertools
import shutil
import tempfile
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from crs_client import Assignment
from crs_service.runner.workers.base import LONGEST_CHUNK_SECONDS, ChunkResult, Workers
from crs_service.simulators.base import Simulator
from crs_service.simulators.outputs import Outcome
from crs_service.simulators.places import lay_out_folder, worker_variables
from crs_service.simulators.processes.children import Children


class WorkerConfiguration(NamedTuple):
    """How simulators are set up on a machine."""

    echo: bool = False
    """Whether their prints are shown."""
    own_folders: bool = False
    """Whether each has a working folder of its own."""
    first_number: int = 1
    """The first one's CRS_WORKER."""


class WorkerPool:
    """The workers of one machine: a copy of the simulator for each thread that calls `run`.

    `neighbours` is the number of simulators that share the machine's cores.
    """

    def __init__(
        self, simulator: Simulator, configuration: WorkerConfiguration, neighbours: int
    ) -> None:
        self._simulator = simulator
        self._neighbours = neighbours
        self._numbers = itertools.count(configuration.first_number)
        self._folders = (
            Path(tempfile.mkdtemp(prefix="crs-work-")) if configuration.own_folders else None
        )
        self._children = Children(simulator.folder, configuration.echo)
        self._copies: dict[int, Simulator] = {}

    def run(
        self, jobs: list[Assignment], longest_seconds: float, afresh: bool = False
    ) -> ChunkResult:
        """A chunk that turns out slow is cut short, so that what is done gets told."""
        started = time.monotonic()
        outcomes: list[Outcome] = []
        unasked: Sequence[str] = ()
        passed_over, call_seconds = [], []
        try:
            simulator = self._own_copy()
            if afresh:
                unasked = simulator.restart(self._children)
            for job in jobs:
                outcome = simulator.simulate(job, self._children)
                if self._children.closed:  # we killed it: that is no failure of the simulator's
                    break
                outcomes.append(outcome)
                call_seconds.append(simulator.seconds)
                if afresh:
                    passed_over.append(simulator.passed_over)
                elif time.monotonic() - started > longest_seconds:
                    break
        except Exception:
            if not self._children.closed:
                raise
        return ChunkResult(outcomes, time.monotonic() - started, call_seconds, unasked, passed_over)

    def _own_copy(self) -> Simulator:
        if (thread := threading.get_ident()) not in self._copies:
            number, folder = next(self._numbers), None
            if self._folders:
                folder = lay_out_folder(self._simulator.folder, self._folders / str(number))
            variables = worker_variables(number, self._neighbours)
            self._copies[thread] = self._simulator.for_worker(folder, variables)
        return self._copies[thread]

    def last_output(self) -> str:
        return next((child.last_output for child in self._children.busy()), "")

    def close(self) -> list[str]:
        """End the simulators, and return warnings."""
        try:
            idle = self._children.close()
        finally:
            if self._folders:
                shutil.rmtree(self._folders, ignore_errors=True)
        return [
            f"the simulator printed {line[:120]!r} after its last answer. If it also prints a "
            "number before its first, every answer went to the wrong request: mend it, and start "
            "anew with --fresh"
            for child in idle
            for line in self._simulator.unasked_answers(child)
        ][:1]


class ProcessWorkers(Workers):
    """Workers that start the simulator in processes."""

    can_restart = True

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def files(self) -> list[Path]:
        return self._simulator.files()

    def folders(self) -> list[Path]:
        return [self._simulator.folder, self._simulator.project]

    def command(self) -> str:
        words = self._simulator.words
        return " ".join(Path(word).name if Path(word).is_absolute() else word for word in words)


class LocalWorkers(ProcessWorkers):
    """Simulator processes on this machine, each with a thread that waits for it."""

    def __init__(
        self, simulator: Simulator, count: int, configuration: WorkerConfiguration | None = None
    ) -> None:
        super().__init__(simulator)
        self.slots = count
        self._pool = WorkerPool(simulator, configuration or WorkerConfiguration(), count)
        self._threads = ThreadPoolExecutor(count, "crs-worker")

    def submit(self, jobs: list[Assignment], afresh: bool = False) -> Future[ChunkResult]:
        return self._threads.submit(self._pool.run, jobs, LONGEST_CHUNK_SECONDS, afresh)

    def last_output(self) -> str:
        return self._pool.last_output()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self.warnings = self._pool.close()
