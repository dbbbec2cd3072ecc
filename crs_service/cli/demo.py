"""`crs demo`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from crs_service.cli.options import Json, Plugins, load_plugins
from crs_service.cli.running import Batch, Report, check_report_path, show_result, stoppable
from crs_service.cli.specs import Budget, StrategySpec, parse_spec, parse_strategy

if TYPE_CHECKING:
    from crs_service.runner.workers.problems import Truth

# A demo's simulator takes microseconds, so larger batches save most of its time.
_LARGEST_BATCH = 2000


def demo(
    problem: Annotated[
        str,
        typer.Argument(
            metavar="PROBLEM",
            help="sphere, rosenbrock, linear-1d, linear-3d, cervical, copd, or a plugin's. "
            "Options follow as NAME:key=value.",
        ),
    ] = "sphere",
    strategy: StrategySpec = None,
    budget: Budget = None,
    seed: Annotated[int, typer.Option("--seed", metavar="N", min=0, help="The study's seed.")] = 1,
    batch: Batch = None,
    as_json: Json = False,
    report: Report = None,
    plugins: Plugins = None,
) -> None:
    """Solve a bundled problem through a real gRPC server, and print its decision map."""
    with stoppable("Stopped. A demo keeps nothing."), ExitStack() as stack:
        from tempfile import TemporaryDirectory

        import numpy as np

        import crs_client
        from crs_service.runner.driver import drive
        from crs_service.runner.progress import RunProgress, say
        from crs_service.runner.workers.problems import ProblemWorkers, compare_with_truth
        from crs_service.service.service import Service
        from crs_service.study.study import parse_study
        from crs_service.transports.grpc_server import GrpcServer

        check_report_path(report)
        registry, (name, options) = load_plugins(plugins), parse_spec(problem)
        built = registry.build_problem(name, options, np.random.default_rng(seed))
        study = (built.demo() if strategy is None else built.study()) | {"seed": seed}
        if strategy is not None:
            study["strategy"] = parse_strategy(strategy)
        if budget is not None:
            study["budget"] = budget

        service = Service(Path(stack.enter_context(TemporaryDirectory(prefix="crs-"))), registry)
        stack.callback(service.close)
        server = GrpcServer(service)
        stack.callback(server.stop, 0)
        client = stack.enter_context(crs_client.connect(server.address, retry_seconds=10))
        say(f"{registry.problem(name).summary}\nSolving it through a server at {server.address}.")
        with RunProgress(name, "stop" in study) as progress:
            session = client.create_session(study)
            drive(session, ProblemWorkers(built, session.shape), batch, progress, _LARGEST_BATCH)

        truth = None
        if (means := built.true_means()) is not None:
            truth = compare_with_truth(session.result(), means, parse_study(study))
        show_result(session, as_json, report, truth=truth)
        if truth and not as_json:
            print(f"\n{_in_words(truth)}")


def _in_words(truth: "Truth") -> str:
    start = "The true means of this problem are known: the map is right in"
    if truth["correct"] == truth["contexts"]:
        return f"{start} all {truth['contexts']:,} contexts."
    return (
        f"{start} {truth['correct']:,} of {truth['contexts']:,} contexts.\n"
        f"Elsewhere its choice is within {truth['largest_loss']:.2g} of the best."
    )
