"""What many thresholds, shared seeds and a slow result cost. It uses public names alone, so it
also runs on a release."""

import multiprocessing
import resource
import sqlite3
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import crs_client
from benchmarks.speed.harness import Finding, crs_serve
from crs_client.proto import service_pb2 as pb
from crs_client.transport import GrpcTransport
from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service

FEW, MANY = 2, 50
STUDIES: dict[str, tuple[int, dict[str, Any]]] = {
    "240 × 6, pooled": (240, {}),
    "240 × 6, pooled, shared seeds": (240, {"common_random_numbers": True}),
    "12 × 6, sample means, shared seeds": (12, {"common_random_numbers": True}),
    "240 × 6, a linear model": (240, {"model": {"basis": "linear"}}),
}
RUNS, BATCH, REPEATS = 20_000, 20, 3


def study(name: str, contexts: int, thresholds: int, treatments: int = 6, **keys: Any) -> Any:
    return {
        "name": name,
        "goal": "maximize",
        "budget": 10**7,
        "treatments": [f"t{index}" for index in range(treatments)],
        "contexts": {"x": np.linspace(0.5, 1.5, contexts).tolist()},
        "outputs": ["cost", "qaly"],
        "objective": "wtp * qaly - cost",
        "scenarios": {"wtp": np.linspace(20_000, 50_000, thresholds).round().tolist()},
        **keys,
    }


def work(session: crs_client.Session, runs: int, batch: int) -> None:
    """Each further treatment costs more and adds less, so most are soon left behind."""
    rng = np.random.default_rng(runs)
    for _ in range(runs // batch):
        answers = []
        for job in session.ask(batch):
            dose, (first, second) = job.treatment_index, rng.normal(size=(2, len(job.seeds)))
            shared = np.array(job.seeds) % 1000 / 300
            costs = 3000 * dose**1.5 + 1000 * (shared + first)
            effects = 0.3 * dose**0.7 * float(job.context["x"]) + 0.2 * (shared + second)
            pairs = zip(costs.tolist(), effects.tolist(), strict=True)
            answers.append((job, [{"cost": cost, "qaly": effect} for cost, effect in pairs]))
        session.tell_many(answers)


def one_study(folder: Path, data: Any) -> tuple[float, float, float, float]:
    """The seconds of the runs and of the result, and the peak megabytes after each."""

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3

    with local_client(Service(folder, discover())) as client:
        small = {"name": "compiles", "scenarios": {"wtp": [1, 2, 3]}}
        work(first := client.create_session(data | small), 2000, 200)
        first.result()
        started = time.perf_counter()
        work(session := client.create_session(data), RUNS, BATCH)
        ran, before = time.perf_counter(), peak()
        session.result()
        return ran - started, time.perf_counter() - ran, before, peak()


def growth(folder: Path) -> list[tuple[float, float]]:
    """The process's megabytes and the snapshot's, at 160,000 runs and at 640,000."""
    found = []
    with local_client(Service(folder, discover())) as client:
        session = client.create_session(study("long", 1, MANY, 20, common_random_numbers=True))
        for runs in 160_000, 480_000:
            work(session, runs, 2000)
            session.update(budget=10**7 + runs)
            with closing(sqlite3.connect(folder / "long.sqlite")) as database:
                (size,) = database.execute("SELECT length(data) FROM snapshot").fetchone()
            found.append((psutil.Process().memory_info().rss / 1e6, size / 1e6))
    return found


def read_result(address: str, name: str, is_ready: Any) -> None:
    transport = GrpcTransport(address, None, False, None, 60)
    is_ready.set()
    transport.call("GetResult", pb.GetResultRequest(session=name, history=True))


def waits(address: str, name: str) -> tuple[list[float], float]:
    """The seconds of each renewal and tell made during a result, and those of the result."""
    with crs_client.connect(address) as client:
        session, transport = client.session(name), GrpcTransport(address, None, False, None, 60)
        session.assignment_size = 1
        jobs, times = session.ask(3000), list[float]()
        # Decoding the result in this process would hold up the worker that is being timed.
        spawning = multiprocessing.get_context("spawn")
        is_ready = spawning.Event()
        reader = spawning.Process(target=read_result, args=(address, name, is_ready))
        reader.start()
        is_ready.wait()
        started = time.perf_counter()
        while reader.is_alive() and jobs:
            job, before = jobs.pop(), time.perf_counter()
            transport.call(
                "RenewLeases", pb.RenewLeasesRequest(session=name, assignment_ids=[job.id])
            )
            renewed = time.perf_counter()
            session.tell(
                job, [{"cost": 3000 * job.treatment_index**1.5, "qaly": len(jobs) % 7 / 9}]
            )
            times += renewed - before, time.perf_counter() - renewed
            time.sleep(0.01)
        reader.join()
        session.release(jobs)
        return times, time.perf_counter() - started


def _alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
        return fresh_process.submit(function, *arguments).result()


def measure(folder: Path) -> Iterator[Finding]:
    for number, (label, (contexts, keys)) in enumerate(STUDIES.items()):
        samples = [
            _alone(
                one_study, folder / f"{number}-{turn}-{size}", study("s", contexts, size, **keys)
            )
            for turn in range(REPEATS)
            for size in (FEW, MANY)
        ]
        few, many = (np.median(samples[start::2], axis=0) for start in range(2))
        yield Finding(f"{label}: {RUNS:,} runs and the result at 2 thresholds, s", few[:2].sum())
        yield Finding("… at 50, as a multiple", many[:2].sum() / few[:2].sum(), at_most=2)
        yield Finding("… peak memory at 2 thresholds, MB", few[3])
        yield Finding("… more at 50, before the result, MB", many[2] - few[2])
        yield Finding("… more at 50, with the result's rows, MB", many[3] - few[3])
    (memory, snapshot), (later_memory, later_snapshot) = _alone(growth, folder / "growth")
    yield Finding("1 × 20, 50 thresholds, shared seeds: memory at 160,000 runs, MB", memory)
    yield Finding("… at 640,000, as a multiple", later_memory / memory, at_most=1.1)
    yield Finding("… the snapshot at 160,000 runs, MB", snapshot)
    yield Finding("… at 640,000, as a multiple", later_snapshot / snapshot, at_most=1.1)
    with crs_serve(folder / "served") as address, crs_client.connect(address) as client:
        for contexts in 240, 5000:
            name = f"s{contexts}"
            work(session := client.create_session(study(name, contexts, MANY)), 10_000, 2000)
            session.status()
            waits(address, name)  # It compiles.
            times, seconds = waits(address, name)
            yield Finding(f"{contexts:,} × 6, 50 thresholds: a result with its slider, s", seconds)
            yield Finding(
                "… the median renewal or tell meanwhile, ms", 1e3 * statistics.median(times)
            )
            yield Finding("… the longest, ms", 1e3 * max(times), at_most=100)
