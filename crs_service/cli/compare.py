"""`crs compare`."""

import os
import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crs_service import limits
from crs_service.cli.options import Json, Plugins, print_json
from crs_service.cli.specs import StopKeys, parse_spec, parse_stop, require_aim
from crs_service.errors import InputError

if TYPE_CHECKING:
    from crs_service.lab.comparison import Row
    from crs_service.lab.experiment import Experiment

_SPEC = "NAME[:key=value,…]"
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_FILE_WIDTH = 220
_MOST_OUT_AT_ONCE = 10_000_000


def _option(*names: str, metavar: str = "N", least: int | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, min=least, help=help)


def compare(
    problem: Annotated[str, _option(metavar=_SPEC, help="A problem with known true means.")],
    strategy: Annotated[
        list[str] | None, _option(metavar=_SPEC, help="May be repeated.  [default: auto]")
    ] = None,
    budget: Annotated[
        list[str] | None,
        _option(help="Replications in all. May be repeated.  [default: the problem's]"),
    ] = None,
    macro_replications: Annotated[
        int, _option(least=1, metavar="R", help="How often each strategy solves the problem.")
    ] = 1000,
    seed: Annotated[int, _option(help="The seed of the whole experiment.")] = 1,
    batch: Annotated[int, _option(least=1, help="Replications an ask: the paper's Δn.")] = 1,
    simulated_workers: Annotated[
        int, _option(least=1, help="Batches that are out at once, as with parallel workers.")
    ] = 1,
    tolerance: Annotated[
        float | None, _option(metavar="X", help="Stop once each choice is within this of the best.")
    ] = None,
    confidence: Annotated[
        float | None, _option(metavar="P", help="The stop's confidence.  [default: 0.95]")
    ] = None,
    stop: StopKeys = None,
    estimator: Annotated[
        str | None, _option(metavar="NAME", help="What makes the map.  [default: auto]")
    ] = None,
    common_random_numbers: Annotated[
        bool, typer.Option("--common-random-numbers", help="Treatments share their seeds.")
    ] = False,
    all_treatments_at_once: Annotated[
        bool,
        typer.Option(
            "--all-treatments-at-once", help="One call gives every treatment. Budgets count calls."
        ),
    ] = False,
    basis: Annotated[
        str | None, _option(metavar="NAME", help="A model in place of the problem's, or 'none'.")
    ] = None,
    through_session: Annotated[
        bool,
        typer.Option(
            "--through-session", help="Skip the compiled loop, and look at a stop at every ask."
        ),
    ] = False,
    workers: Annotated[
        int | None, _option(least=1, help="Processes. They change no figure.  [default: all cores]")
    ] = None,
    dask: Annotated[
        str | None, _option(metavar="ADDRESS", help="Use this Dask scheduler, or 'local'.")
    ] = None,
    plugin: Plugins = None,
    csv: Annotated[Path | None, _option(metavar="FILE", help="Also write the rows as CSV.")] = None,
    plot: Annotated[
        Path | None, _option(metavar="FILE", help="Also draw them, as .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure strategies on a problem with known truth."""
    _check_files(csv, plot)
    limits.check(batch, limits.BATCH, "replications in a batch")
    limits.check(batch * simulated_workers, _MOST_OUT_AT_ONCE, "replications out at once")
    study_keys: dict[str, Any] = {"common_random_numbers": common_random_numbers}
    if stop_keys := parse_stop(stop or [], tolerance=tolerance, confidence=confidence):
        require_aim(stop_keys)
        study_keys["stop"] = stop_keys
    if all_treatments_at_once:
        study_keys["all_treatments_at_once"] = True
    if estimator:
        study_keys["estimator"] = estimator
    if basis:
        study_keys["model"] = None if basis == "none" else {"basis": basis}
    # Processes fill the cores already, and threads could change the order of a sum.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from crs_service.lab.experiment import Choice, Experiment

    experiment = Experiment(
        Choice(problem, *parse_spec(problem)),
        tuple(Choice(spec, *parse_spec(spec)) for spec in dict.fromkeys(strategy or ["auto"])),
        tuple(sorted({_read_budget(text) for text in budget or ()})),
        macro_replications,
        seed,
        batch,
        simulated_workers,
        study_keys,
        through_session,
        tuple(path.absolute() for path in plugin or ()),
    )
    rows = _run(experiment, workers, dask)
    if as_json:
        print_json(rows)
    else:
        _print_table(experiment, rows)
    if csv:
        from crs_service.lab.views import as_csv
        from crs_service.report.files import replacing

        with replacing(csv) as file:
            file.write(as_csv(rows).encode())
    if plot:
        from crs_service.lab.plot import save_plot

        save_plot(rows, plot)


def _read_budget(text: str) -> int:
    try:
        number = float(text)
    except ValueError:
        number = 0.0
    if not (number >= 1 and number.is_integer()):
        raise InputError(f"--budget takes one whole number above zero, and has {text!r}")
    return int(number)


def _check_files(csv: Path | None, plot: Path | None) -> None:
    """Before the experiment, so that a typing error costs no hours."""
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot needs a file that ends in {', '.join(_PLOT_SUFFIXES)}: {plot}")
    for path in filter(None, (csv, plot)):
        if path.is_dir() or not path.parent.is_dir():
            cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
            raise InputError(f"cannot write {path}: {cause}")


def _run(experiment: "Experiment", workers: int | None, dask: str | None) -> "list[Row]":
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from crs_service.lab import comparison

    console = Console(stderr=True)
    progress = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))  # a plugin may print
        executor = None
        if dask:
            from crs_service.runner.workers.cluster import dask_client

            executor = stack.enter_context(dask_client(dask, workers)).get_executor(pure=False)
        stack.enter_context(progress)
        bar = progress.add_task("macro-replications", total=experiment.macro_replications)
        return comparison.compare(
            experiment, executor or workers, lambda done: progress.advance(bar, done)
        )


def _print_table(experiment: "Experiment", rows: "list[Row]") -> None:
    from rich.console import Console
    from rich.text import Text

    from crs_service.lab.fused import LOOK_SPACING
    from crs_service.lab.views import table
    from crs_service.layout import words

    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, _FILE_WIDTH)
    runs = words.count(experiment.macro_replications, "macro-replication")
    problem = words.plain(experiment.problem.label)
    console.print(Text.assemble((problem, "bold"), f": means ± standard errors over {runs}"))
    console.print(table(rows, console.width))
    notes = [f"{row['strategy']}: {row['refused']}" for row in rows if "refused" in row]
    if "certified" in rows[0] and not experiment.through_session:
        notes.append(
            f"A compiled strategy's stop is looked at whenever {LOOK_SPACING:.0%} more is spent. "
            "--through-session looks at every ask."
        )
    for note in notes:
        console.print(Text(words.plain(note), "dim"))
