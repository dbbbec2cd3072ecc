"""Solves a bundled problem through a real gRPC server, and compares its map with the truth."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypedDict

import numpy as np

from crs_client import Result, Session, connect
from crs_service.arrays import Floats
from crs_service.plugin.registry import Registry
from crs_service.runner.driver import drive
from crs_service.runner.progress import RunProgress, say
from crs_service.runner.workers.problems import ProblemWorkers
from crs_service.service.service import Service
from crs_service.study.study import Study, parse_study
from crs_service.transports.grpc_server import GrpcServer

# A demo's simulator takes microseconds, so larger batches save most of its time. A judgement.
_LARGEST_BATCH = 2000


class Truth(TypedDict):
    correct: int
    contexts: int
    largest_loss: float


class Solved(NamedTuple):
    session: Session
    truth: Truth | None
    """None if the problem's true means are not known."""


@contextmanager
def solved_problem(
    registry: Registry,
    name: str,
    options: dict[str, Any],
    strategy: dict[str, Any] | None,
    budget: int | None,
    seed: int,
    batch: int | None,
) -> Iterator[Solved]:
    """The finished session, which lasts as long as the `with`."""
    problem = registry.build_problem(name, options, np.random.default_rng(seed))
    study = problem.demo() if strategy is None else problem.study() | {"strategy": strategy}
    study = study | {"seed": seed} | ({} if budget is None else {"budget": budget})
    with ExitStack() as stack:
        service = Service(Path(stack.enter_context(TemporaryDirectory(prefix="crs-"))), registry)
        stack.callback(service.close)
        server = GrpcServer(service)
        stack.callback(server.stop, 0)
        client = stack.enter_context(connect(server.address, retry_seconds=10))
        say(f"{registry.problem(name).summary}\nSolving it through a server at {server.address}.")
        with RunProgress(name, "stop" in study) as progress:
            session = client.create_session(study)
            drive(session, ProblemWorkers(problem, session.shape), batch, progress, _LARGEST_BATCH)
        truth = None
        if (means := problem.true_means()) is not None:
            truth = compare_with_truth(session.result(), means, parse_study(study))
        yield Solved(session, truth)


def compare_with_truth(result: Result, means: Floats, study: Study) -> Truth:
    """`means` are those of `Problem.true_means`."""
    excluded = np.repeat(study.excluded(), len(study.scenarios), axis=0)
    means = means[: len(excluded)]
    costs = np.where(excluded, np.nan, -means if result["goal"] == "maximize" else means)
    names = [pair["name"] for pair in result["contexts"][0]["treatments"]]
    chosen = [names.index(row["best"]) if row["best"] else None for row in result["contexts"]]
    losses = [
        float((np.nanmax(row) if choice is None else row[choice]) - np.nanmin(row))
        for row, choice in zip(costs, chosen, strict=False)
    ]
    rounding = 1e-12 * np.nanmax(np.abs(costs))  # treatments that tie are all right
    return {
        "correct": sum(bool(loss <= rounding) for loss in losses),
        "contexts": len(losses),
        "largest_loss": max(losses),
    }
