"""Runs a bundled problem in place of a simulator."""

import time
from concurrent.futures import Future
from typing import Any

import numpy as np

from crs_client import Assignment
from crs_client.answers import Shape
from crs_service.arrays import Floats
from crs_service.errors import PluginError
from crs_service.plugin.problem import Problem
from crs_service.plugin.registry import PLUGIN_FAULTS, describe_fault
from crs_service.runner.workers.base import ChunkResult, Workers
from crs_service.simulators.outputs import ONE_NUMBER, Outcome, checked, shaped


class ProblemWorkers(Workers):
    """Simulates a whole chunk at once, in the caller's thread."""

    chunk_seconds = 0.2

    def __init__(self, problem: Problem, shape: Shape = ONE_NUMBER) -> None:
        self._problem = problem
        self._shape = shape

    def submit(self, jobs: list[Assignment], afresh: bool = False) -> Future[ChunkResult]:
        started, future = time.perf_counter(), Future[ChunkResult]()
        runs = [
            (job.context_index, treatment, job.seeds[0])
            for job in jobs
            for treatment in self._treatments(job)
        ]
        try:
            values = self._problem.simulate(*np.array(runs, np.int64).T.copy())
            table = np.asarray(values, float).reshape(len(runs), len(self._shape.outputs) or 1)
        except PLUGIN_FAULTS as error:
            raise PluginError(
                f"problem {self._problem.name!r} failed in simulate(): {describe_fault(error)}"
            ) from error
        seconds = time.perf_counter() - started
        shares = [seconds / len(jobs)] * len(jobs)  # one call has made them all
        future.set_result(ChunkResult(self._outcomes(jobs, table), seconds, shares))
        return future

    def _treatments(self, job: Assignment) -> list[int]:
        if not (names := self._shape.treatments_at_once):
            return [job.treatment_index]
        return [index for index, name in enumerate(names) if name not in job.excluded]

    def _outcomes(self, jobs: list[Assignment], table: Floats) -> list[Outcome]:
        outputs, names = self._shape
        if not (outputs or names):
            return list(map(checked, table.ravel().tolist()))
        rows = (
            dict(zip(outputs, row, strict=True)) if outputs else row[0] for row in table.tolist()
        )

        def answer(job: Assignment) -> Any:
            return {names[t]: next(rows) for t in self._treatments(job)} if names else next(rows)

        return [shaped(answer(job), self._shape, job.excluded) for job in jobs]
