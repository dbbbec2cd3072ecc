"""What `auto` costs when it pools, in a session in memory."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.speed.harness import Finding
from crs_service.lab.outputs import Outputs
from crs_service.lab.workers import SimulatedWorkers
from crs_service.plugin.registry import discover
from crs_service.results.result import Result
from crs_service.session import lifecycle
from crs_service.study.study import parse_study


class Cost(NamedTuple):
    ms_a_run: float
    longest_round: float
    result_seconds: float
    megabytes: float


def cost(contexts: int, treatments: int, runs: int, batch: int) -> Cost:
    registry, options = discover(), {"contexts": contexts, "treatments": treatments}
    problem = registry.build_problem("patterned", options, np.random.default_rng(0))
    study = parse_study(problem.study() | {"budget": runs})
    SimulatedWorkers(lifecycle.create(study, registry), Outputs(problem, study), 1, 500).run(
        5000
    )  # compiles
    session = lifecycle.create(study, registry)
    pool, times = (
        SimulatedWorkers(session, Outputs(problem, study), 1, batch),
        [time.perf_counter()],
    )
    for spent in range(batch, runs + 1, batch):
        pool.run(spent)
        times.append(time.perf_counter())
    Result(session).pcs  # noqa: B018
    result = time.perf_counter() - times[-1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return Cost(1e3 * (times[-1] - times[0]) / runs, np.diff(times).max(), result, peak)


def _alone(*arguments: int) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
        return fresh_process.submit(cost, *arguments).result()


def measure(folder: Path) -> Iterator[Finding]:
    small = _alone(240, 6, 20_000, 1)
    yield Finding("Pooling 240 × 6, one at a time, ms a run", small.ms_a_run, at_most=0.3)
    yield Finding("… the longest ask and tell, seconds", small.longest_round, at_most=1)
    yield Finding("… a result's figures, with a new fit, seconds", small.result_seconds)
    middle, large = (_alone(size, 5, 20 * size, 100) for size in (2500, 10_000))
    yield Finding("Pooling 10,000 × 5, batches of 100, ms a run", large.ms_a_run, at_most=2)
    yield Finding("… peak memory, MB", large.megabytes, at_most=2000)
    yield Finding("… the longest ask and tell, seconds", large.longest_round)
    growth = large.longest_round / middle.longest_round
    yield Finding("… as a multiple of that at 2,500 contexts", growth, at_most=5)
