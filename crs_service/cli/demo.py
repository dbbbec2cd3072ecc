"""`crs demo`."""

from typing import TYPE_CHECKING, Annotated

import typer

from crs_service.cli.options import Json, Plugins, load_plugins
from crs_service.cli.running import Batch, Report, show_result, stoppable
from crs_service.cli.specs import Budget, StrategySpec, parse_spec, parse_strategy

if TYPE_CHECKING:
    from crs_service.runner.demonstration import Truth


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
    with stoppable("Stopped. A demo keeps nothing."):
        from crs_service.report.files import check_report_path
        from crs_service.runner.demonstration import solved_problem

        check_report_path(report)
        registry, (name, options) = load_plugins(plugins), parse_spec(problem)
        choice = None if strategy is None else parse_strategy(strategy)
        with solved_problem(registry, name, options, choice, budget, seed, batch) as solved:
            show_result(solved.session, as_json, report, truth=solved.truth)
        if solved.truth and not as_json:
            print(f"\n{_in_words(solved.truth)}")


def _in_words(truth: "Truth") -> str:
    start = "The true means of this problem are known: the map is right in"
    if truth["correct"] == truth["contexts"]:
        return f"{start} all {truth['contexts']:,} contexts."
    return (
        f"{start} {truth['correct']:,} of {truth['contexts']:,} contexts.\n"
        f"Elsewhere its choice is within {truth['largest_loss']:.2g} of the best."
    )
