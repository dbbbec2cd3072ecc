"""Runs replications on a Dask cluster, where each thread of each worker tends one simulator."""

import asyncio
import contextlib
import secrets
from concurrent.futures import Future
from functools import partial
from typing import Any

from distributed import KilledWorker, SchedulerPlugin, WorkerPlugin, get_worker

from crs_client import Assignment, Failure
from crs_service.errors import CrsError
from crs_service.runner.simulators import Simulator
from crs_service.runner.workers import Bench, Done, Workers

# A task costs the client, the scheduler and a worker several milliseconds between them.
_TASKS_A_SECOND = 64
_NOT_RUN = Done([], 0.0)


class _BenchPlugin(WorkerPlugin):
    """Dask sets it up on every worker, including those that join later."""

    def __init__(self, simulator: Simulator, echo: bool) -> None:
        self._arguments = simulator, echo

    def setup(self, worker: Any) -> None:
        self.bench = Bench(*self._arguments)

    async def teardown(self, worker: Any) -> None:
        await asyncio.to_thread(self.bench.close)


class _EndWithClient(SchedulerPlugin):
    """Ends a run's simulators when its client goes, even if that was killed."""

    def __init__(self, run: str, client: str) -> None:
        self._run = run
        self._client = client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            scheduler.remove_plugin(self._run)
            if self._run in scheduler.worker_plugins:
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self._run)


def simulate(run: str, jobs: list[Assignment], longest_seconds: float) -> Done:
    plugin = get_worker().plugins.get(run)
    return plugin.bench.run(jobs, longest_seconds) if plugin else _NOT_RUN


class DaskWorkers(Workers):
    """A chunk whose worker dies is run again by Dask, and only one result comes back."""

    is_cluster = True

    def __init__(self, client: Any, simulator: Simulator, echo: bool = False) -> None:
        self._client = client
        self._run = f"crs-{secrets.token_hex(8)}"
        try:
            client.register_plugin(_EndWithClient(self._run, client.id), self._run)
            client.register_plugin(_BenchPlugin(simulator, echo), self._run)
        except Exception as error:
            raise CrsError(
                f"the Dask cluster cannot load the runner ({type(error).__name__}: {error}): "
                "install the same crs-service for its scheduler and workers"
            ) from error
        self._executor = client.get_executor(pure=False)
        self.refresh()

    def submit(self, jobs: list[Assignment]) -> Future[Done]:
        future: Future[Done] = Future()
        self._require_scheduler()
        # As arguments, the jobs would be searched for Dask's own keys and futures.
        task = self._executor.submit(partial(simulate, self._run, jobs, 2 * self.chunk_seconds))
        task.add_done_callback(partial(_pass_on, future))
        return future

    def refresh(self) -> None:
        self._require_scheduler()
        with contextlib.suppress(OSError):  # the client is about to notice
            self.slots = sum(self._client.nthreads().values())
        self.chunk_seconds = max(0.1, self.slots / _TASKS_A_SECOND)

    def close(self) -> None:
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # the scheduler does it when the client closes
                self._executor.shutdown(wait=False)
                self._client.unregister_worker_plugin(self._run)

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise CrsError("the connection to the Dask scheduler was lost")


def _pass_on(future: Future[Done], task: Future[Done]) -> None:
    if task.cancelled():
        future.set_result(_NOT_RUN)
    elif isinstance(task.exception(), KilledWorker):
        # Dask has tried several workers. If a later job is to blame, its turn as first will come.
        failure = Failure("every Dask worker that ran it died: it may need more memory or time")
        future.set_result(Done([failure], 0.0))
    elif error := task.exception():
        future.set_exception(error)
    else:
        future.set_result(task.result())
