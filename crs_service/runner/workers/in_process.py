"""Runs a function of this very process: a lambda, a closure, or one from a notebook's cell."""

import ast
import contextlib
import contextvars
import copy
import inspect
import io
import os
import random
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import numpy as np

from crs_client import Assignment, Failure
from crs_service.errors import InputError
from crs_service.interrupts import raise_if_interrupted
from crs_service.runner.copying.digests import Memory, memory_of
from crs_service.runner.copying.pickling import copy_of
from crs_service.runner.workers.base import CallerProcess, ChunkResult
from crs_service.simulators.base import Simulator
from crs_service.simulators.functions import PythonFunction
from crs_service.simulators.hosts.host import UnusableError, responder
from crs_service.simulators.outputs import Aborted, Outcome, shaped
from crs_service.simulators.waiting import Mailbox, TimeLimit


class InProcessWorkers(CallerProcess):
    """Calls the function in the caller's thread, where a debugger can reach it.

    `requests` has the study's form of a request, and is never started.
    """

    def __init__(
        self, function: Callable[..., Any], requests: Simulator, show_output: bool
    ) -> None:
        self._function = function
        self._name = getattr(function, "__name__", "simulate")
        self._requests = requests
        self._show_output = show_output
        try:
            self._respond = responder(function, {"name": self._name, **requests.settings()})
        except UnusableError as error:
            raise InputError(str(error)) from None

    def copy(self) -> Simulator:
        """The function as workers run it. Raises NotSendableError if it cannot be copied."""
        path, own = [entry or str(Path.cwd()) for entry in map(str, sys.path)], self._requests
        payload, self.left_behind = copy_of(self._function)
        sent = PythonFunction.sent(payload, self._name, path, own.folder, own.timeout, own.shape)
        sent.parameters, sent.orders = own.parameters, own.orders
        return sent

    def submit(self, jobs: list[Assignment], afresh: bool = False) -> Future[ChunkResult]:
        started, future = time.monotonic(), Future[ChunkResult]()
        outcomes, call_seconds = [], []
        with self._hiding(contextlib.redirect_stdout):
            for job in jobs:
                outcomes.append(self._simulate(job))
                call_seconds.append(self._requests.seconds)
        future.set_result(ChunkResult(outcomes, time.monotonic() - started, call_seconds))
        return future

    @contextlib.contextmanager
    def comparing(self, folder: Path | None) -> Iterator[None]:
        """The global generators are put back once, at the end.

        If that were done after each run, a function that ignores its seed would always draw the
        same numbers, and seem to follow it.
        """
        python_state, numpy_state = random.getstate(), np.random.get_state(legacy=False)
        try:
            with contextlib.chdir(folder or Path.cwd()):
                yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)

    def run_for_comparison(self, job: Assignment) -> Outcome:
        with self._hiding(contextlib.redirect_stdout, contextlib.redirect_stderr), _as_worker_0():
            return self._on_time(job) if self._requests.timeout else self._simulate(job)

    def folders(self) -> list[Path]:
        return [self._requests.folder]

    def command(self) -> str:
        """A named function's code, without its comments. A lambda's line holds more than that."""
        with contextlib.suppress(OSError, TypeError, SyntaxError):
            if self._name != "<lambda>":
                return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(self._function))))
        return ""

    def memory(self) -> Memory:
        return memory_of(self._function)

    def _simulate(self, job: Assignment) -> Outcome:
        # A copy, since a request is repeated and the function may change its arguments.
        request = copy.deepcopy(self._requests.request(job))
        started = time.perf_counter()
        reply = self._respond(request)
        self._requests.seconds = time.perf_counter() - started
        raise_if_interrupted()
        if "error" in reply:
            return Failure(reply["error"])
        return shaped(reply["value"], self._requests.shape, job.excluded)

    def _on_time(self, job: Assignment) -> Outcome:
        """On a thread of its own, since only that can be given up."""
        outcomes, limit = Mailbox[Outcome](), TimeLimit(self._requests.timeout)
        arguments = [lambda: outcomes.put(self._simulate(job))]
        threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True).start()
        try:
            while not outcomes.wait(limit.step()):
                raise_if_interrupted()
        except TimeoutError:
            return Aborted("it gave no answer within the timeout")
        return outcomes.take()

    @contextlib.contextmanager
    def _hiding(self, *redirections: Callable[[Any], Any]) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for redirect in () if self._show_output else redirections:
                stack.enter_context(redirect(_NOWHERE))
            yield


class _Nowhere(io.TextIOBase):
    """It is never closed, since a logger that the function makes may keep it."""

    def write(self, text: str) -> int:
        return len(text)


_NOWHERE = _Nowhere()


@contextlib.contextmanager
def _as_worker_0() -> Iterator[None]:
    is_numbered = "CRS_WORKER" in os.environ
    os.environ.setdefault("CRS_WORKER", "0")
    try:
        yield
    finally:
        if not is_numbered:
            os.environ.pop("CRS_WORKER", None)
