"""`crs_service.run`: from a function to a decision map in one call."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast

import crs_client
from crs_client import records
from crs_service.errors import CrsError, InputError
from crs_service.interrupts import heeding_ctrl_c
from crs_service.layout.figures import drawing_of
from crs_service.layout.rule import best_rule
from crs_service.plugin.registry import discover
from crs_service.readers.study_arguments import read_study_arguments
from crs_service.report.files import check_name
from crs_service.report.html import write_report
from crs_service.report.notebook import result_html
from crs_service.report.rule import Rule
from crs_service.report.streams import for_stdout
from crs_service.report.terminal import result_text
from crs_service.runner.local_run import open_run
from crs_service.runner.options import RunOptions
from crs_service.runner.progress import Observer, say
from crs_service.runner.runnables import noting_lost_orders, runnable_of
from crs_service.system import DEFAULT_STATE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath: TypeAlias = str | PathLike[str]

_FOR_REPORTS = "history", "threshold_sweep"


class StudyResult(dict[str, Any]):
    """The result that `crs result --json` prints, with ways to look at it.

    A notebook shows it as the decision map.
    """

    def __init__(self, result: Mapping[str, Any], study: Mapping[str, Any]) -> None:
        super().__init__({key: result[key] for key in result if key not in _FOR_REPORTS})
        self._full = cast(crs_client.Result, result)
        self._study = study

    def to_pandas(self, kind: Literal["map", "pairs"] = "map") -> Any:
        """A DataFrame with a row for each context, or for each context and treatment."""
        if kind not in ("map", "pairs"):
            raise InputError(f"there is no table {kind!r}: expected 'map' or 'pairs'")
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        rows = records.map_records if kind == "map" else records.pair_records
        return pandas.DataFrame(rows(self._full))

    def plot(
        self,
        kind: str = "map",
        x: str | None = None,
        y: str | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """A Matplotlib figure: the "map", the cost-effectiveness "plane", "thresholds" or "rule".

        `x` and `y` name the variables on the map's axes. `where` picks one context for the plane.
        """
        from crs_service.report.figure import figure_of  # Matplotlib is slow to import

        return figure_of(drawing_of(self._full, kind, x, y, where))

    def report(
        self,
        path: FilePath,
        kind: str = "map",
        x: str | None = None,
        y: str | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> Path:
        """Write a page that opens offline (.html), or a figure as in `plot` (.svg, .png, .pdf)."""
        check_name(path := Path(path))
        write_report(path, self._full, self._study, x, y, kind, where)
        return path

    def rule(self, depth: int = 2) -> Rule:
        """The rule of at most `depth` questions that loses least against the map."""
        return Rule(best_rule(self._full, depth))

    def __repr__(self) -> str:
        return for_stdout(result_text(self._full))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # IPython would list a dict's items

    def _repr_html_(self) -> str:
        return result_html(self._full)


def run(
    simulator: Callable[..., Any] | str | Sequence[str] | None = None,
    study: FilePath | Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    state: FilePath | None = None,
    fresh: bool = False,
    keep_runs: bool = False,
    checks: bool = True,
    worker_folders: bool = False,
    batch: int | None = None,
    timeout: float | None = None,
    dask: str | None = None,
    dashboard: bool = False,
    progress: bool = True,
    show_output: bool = False,
    plugins: Iterable[FilePath] = (),
    **keys: Any,
) -> StudyResult:
    """Find the best treatment for every context, and return the decision map.

    An interrupt ends the run early, and returns the result so far. A study with a `name` is
    checkpointed, and the same call resumes it.

    Args:
        simulator: `simulate(context, treatment, seed)`, or what a study file may name, such as
            "model.R:simulate". By default it is the study file's.
        study: a study file, or a dict of its keys.
        workers: how many processes run the simulator; 1 by default. Each has its own copy of the
            function and of all that it refers to, and some runs are made here too, to compare.
            With 0 it is called in this process.
        state: the folder of a named study's checkpoint; "crs-state" by default.
        fresh: start anew, and keep the old session under another name.
        keep_runs: go on although the simulator has changed.
        checks: whether runs are repeated to check the simulator.
        worker_folders: give each worker its own copy of the working folder.
        batch: as `crs run --batch`.
        timeout: the seconds after which a run has failed.
        dask: a Dask scheduler's address or file, or "local".
        dashboard: serve a live page on this machine while the run lasts.
        progress: show a bar, and notes on starting and resuming. Warnings are shown regardless.
        show_output: show what the simulator prints.
        plugins: files to load plugins from.
        **keys: the study file's keys, such as `contexts`, `treatments`, `goal` and `budget`. They
            win over those of `study`. A table may be a DataFrame.

    Raises:
        crs_service.errors.CrsError: the study cannot be used, the simulator is faulty, or the
            session has paused. If it had started, the error's `result` has the result so far.
    """
    file, is_named, orders = read_study_arguments(study, keys)
    if state is not None and not is_named:
        raise InputError("a checkpoint under `state` needs the study to have a `name`")
    options = RunOptions(
        workers or None,
        batch,
        timeout,
        dask,
        show_output,
        checks,
        keep_runs,
        worker_folders,
        dashboard,
        observer=None if progress else Observer(),
        not_inputs=_script(),
        is_kept=is_named,
    )
    folder = Path(state or DEFAULT_STATE) if is_named else None
    with _one_kind_of_error(), ExitStack() as stack:
        with heeding_ctrl_c():
            runnable = runnable_of(simulator, file, orders, options, in_process=workers == 0)
            file = noting_lost_orders(file, orders, runnable)
            registry, notes = discover(*map(Path, plugins)), say if progress else lambda note: None
            local = stack.enter_context(open_run(file, folder, registry, fresh, notes))
        try:
            with _one_kind_of_error(), heeding_ctrl_c():
                local.work(options, runnable)
        except KeyboardInterrupt:
            resume = "The same call resumes it" if is_named else "With a `name` it could resume"
            say(f"Interrupted: this is the result so far. {resume}.")
        except CrsError as error:
            vars(error)["result"] = _result_of(local.session)
            raise
        return _result_of(local.session)


def _result_of(session: crs_client.Session) -> StudyResult:
    return StudyResult(session.result(history=True), session.study)


@contextmanager
def _one_kind_of_error() -> Iterator[None]:
    """The service's refusals come through a client, which the caller knows nothing of."""
    try:
        yield
    except crs_client.CrsError as error:
        raise (InputError if error.status == "INVALID_ARGUMENT" else CrsError)(str(error)) from None


def _script() -> tuple[Path, ...]:
    """It holds the study, so that an edit of it need be none of the simulator."""
    name = getattr(sys.modules["__main__"], "__file__", None)
    return (Path(name).absolute(),) if name else ()
