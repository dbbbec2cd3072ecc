"""Where replications run."""

import contextlib
import copy
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from crs_client import Assignment, Failure
from crs_service.errors import PluginError
from crs_service.plugin.problem import Problem
from crs_service.plugin.registry import PLUGIN_FAULTS, describe_fault
from crs_service.runner.children import Children
from crs_service.runner.outputs import NotAnAnswerError, checked, read_answer
from crs_service.runner.simulators import Simulator

_LONGEST_LOCAL_CHUNK_SECONDS = 1.0


class Done(NamedTuple):
    outcomes: list[float | Failure]
    """Of a chunk's first jobs. The others were not run."""
    seconds: float


class Workers:
    """Runs chunks of jobs, which are assignments of one seed each. Use it in a `with`."""

    slots = 1
    """How many chunks can run at once."""
    is_cluster = False
    """Whether `slots` may change, and each chunk is dear to send."""
    chunk_seconds = 0.02
    """How long a chunk should take, for the cost of sending it not to matter."""
    warnings: Sequence[str] = ()
    """What was found amiss at the end."""

    def submit(self, jobs: list[Assignment]) -> Future[Done]:
        raise NotImplementedError

    def refresh(self) -> None:
        """Count the slots again."""

    def last_output(self) -> str:
        """That of a simulator at work, as the end of a message. Empty where it is out of reach."""
        return ""

    def close(self) -> None:
        """End all that still runs."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Bench:
    """One machine's copies of a simulator: one for each thread that calls `run`."""

    def __init__(self, simulator: Simulator, echo: bool) -> None:
        self._simulator = simulator
        self._children = Children(simulator.folder, echo)
        self._copies: dict[int, Simulator] = {}

    def run(self, jobs: list[Assignment], longest_seconds: float) -> Done:
        """A chunk that turns out slow is cut short, so that what is done gets told."""
        thread, started = threading.get_ident(), time.monotonic()
        if thread not in self._copies:
            self._copies[thread] = copy.copy(self._simulator)
        outcomes: list[float | Failure] = []
        try:
            for job in jobs:
                outcome = self._copies[thread].simulate(job, self._children)
                if self._children.closed:  # we killed it: that is no failure of the simulator's
                    break
                outcomes.append(outcome)
                if time.monotonic() - started > longest_seconds:
                    break
        except Exception:
            if not self._children.closed:
                raise
        return Done(outcomes, time.monotonic() - started)

    def last_output(self) -> str:
        return next((child.last_output for child in self._children.busy()), "")

    def close(self) -> list[str]:
        """End the simulators, and return warnings."""
        for line in (line for child in self._children.close() for line in child.unread_lines()):
            with contextlib.suppress(NotAnAnswerError):
                read_answer(line)
                return [
                    f"the simulator printed {line[:120]!r} after its last answer. If it also "
                    "prints a number before its first, every answer went to the wrong request: "
                    "mend it, and delete this session"
                ]
        return []


class LocalWorkers(Workers):
    """Simulator processes on this machine, each tended by a thread."""

    def __init__(self, simulator: Simulator, count: int, echo: bool = False) -> None:
        self.slots = count
        self._bench = Bench(simulator, echo)
        self._threads = ThreadPoolExecutor(count, "crs-worker")

    def submit(self, jobs: list[Assignment]) -> Future[Done]:
        return self._threads.submit(self._bench.run, jobs, _LONGEST_LOCAL_CHUNK_SECONDS)

    def last_output(self) -> str:
        return self._bench.last_output()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self.warnings = self._bench.close()


class ProblemWorkers(Workers):
    """A bundled problem, which simulates a whole chunk at once in the caller's thread."""

    chunk_seconds = 0.2

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def submit(self, jobs: list[Assignment]) -> Future[Done]:
        started = time.monotonic()
        columns = np.array(
            [(j.context_index, j.treatment_index, j.seeds[0]) for j in jobs], np.int64
        )
        try:
            values = np.asarray(self._problem.simulate(*columns.T.copy()), float).reshape(len(jobs))
        except PLUGIN_FAULTS as error:
            raise PluginError(
                f"problem {self._problem.name!r} failed in simulate(): {describe_fault(error)}"
            ) from error
        future: Future[Done] = Future()
        future.set_result(Done(list(map(checked, values.tolist())), time.monotonic() - started))
        return future
