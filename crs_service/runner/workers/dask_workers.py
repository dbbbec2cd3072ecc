"""Runs replications on a Dask cluster, where each thread of each worker runs one simulator."""

import asyncio
import contextlib
import secrets
import zlib
from collections import Counter
from concurrent.futures import Future
from functools import partial
from typing import Any

from distributed import KilledWorker, SchedulerPlugin, WorkerPlugin, get_worker

from crs_client import Assignment
from crs_service.errors import CrsError
from crs_service.runner.workers.base import ChunkResult
from crs_service.runner.workers.local import ProcessWorkers, WorkerConfiguration, WorkerPool
from crs_service.simulators.base import Simulator
from crs_service.simulators.outputs import Aborted

# A task costs the client, the scheduler and a worker several milliseconds between them.
# This rate is a judgement, whose effect docs/benchmarks/performance.md measures with 64 workers.
_TASKS_A_SECOND = 64
_NOT_RUN = ChunkResult([], 0.0)


class _PoolPlugin(WorkerPlugin):
    """Dask sets it up on every worker, including those that join later."""

    def __init__(
        self, simulator: Simulator, configuration: WorkerConfiguration, threads: dict[str, int]
    ) -> None:
        """`threads` has the size of each worker that is there at the start, by its address."""
        self._simulator = simulator
        self._configuration = configuration
        self._threads = threads

    def setup(self, worker: Any) -> None:
        on_machine = Counter[str]()
        for address, count in (self._threads | {worker.address: worker.state.nthreads}).items():
            on_machine[address.rpartition(":")[0]] += count
        neighbours = on_machine[worker.address.rpartition(":")[0]]
        configuration = self._configuration._replace(
            first_number=self._first_number(worker.address)
        )
        self.pool = WorkerPool(self._simulator, configuration, neighbours)

    def _first_number(self, address: str) -> int:
        if address not in self._threads:  # it came later, and knows nothing of others that did
            return (1 + zlib.crc32(address.encode()) % 2_000_000) * 1000
        before = sum(count for other, count in self._threads.items() if other < address)
        return self._configuration.first_number + before

    async def teardown(self, worker: Any) -> None:
        await asyncio.to_thread(self.pool.close)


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


def simulate(run: str, jobs: list[Assignment], longest_seconds: float, afresh: bool) -> ChunkResult:
    plugin = get_worker().plugins.get(run)
    return plugin.pool.run(jobs, longest_seconds, afresh) if plugin else _NOT_RUN


class DaskWorkers(ProcessWorkers):
    """A chunk whose worker dies is run again by Dask, and only one result comes back."""

    is_cluster = True

    def __init__(
        self, client: Any, simulator: Simulator, configuration: WorkerConfiguration | None = None
    ) -> None:
        super().__init__(simulator)
        self._client = client
        self._run = f"crs-{secrets.token_hex(8)}"
        try:
            client.register_plugin(_EndWithClient(self._run, client.id), self._run)
            pool = _PoolPlugin(simulator, configuration or WorkerConfiguration(), client.nthreads())
            client.register_plugin(pool, self._run)
        except Exception as error:
            raise CrsError(
                f"the Dask cluster cannot load the runner ({type(error).__name__}: {error}): "
                "install the same crs-service for its scheduler and workers"
            ) from error
        self._executor = client.get_executor(pure=False)
        self.refresh()

    def submit(self, jobs: list[Assignment], afresh: bool = False) -> Future[ChunkResult]:
        future: Future[ChunkResult] = Future()
        self._require_scheduler()
        # As arguments, the jobs would be searched for Dask's own keys and futures.
        chunk = partial(simulate, self._run, jobs, 2 * self.chunk_seconds, afresh)
        task = self._executor.submit(chunk)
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


def _pass_on(future: Future[ChunkResult], task: Future[ChunkResult]) -> None:
    if task.cancelled():
        future.set_result(_NOT_RUN)
    elif isinstance(task.exception(), KilledWorker):
        # Dask has tried several workers. If a later job is to blame, its turn as first will come.
        failure = Aborted("every Dask worker that ran it died: it may need more memory or time")
        future.set_result(ChunkResult([failure], 0.0))
    elif error := task.exception():
        future.set_exception(error)
    else:
        future.set_result(task.result())
