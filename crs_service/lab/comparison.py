"""Spreads an experiment's macro-replications over processes, and gives its rows."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any, TypeAlias

from crs_service.errors import CrsError
from crs_service.lab.experiment import Experiment, MacroReplications
from crs_service.lab.scores import Tally

Row: TypeAlias = dict[str, Any]

# A judgement: tasks this long outweigh the cost of sending them, and so many keep all processes
# busy to the end.
_TASK_SECONDS = 0.5
_FEWEST_TASKS = 64
# Starting processes costs about this much, so less work than this is done on the spot.
_START_SECONDS = 3.0
_MOST_ON_WINDOWS = 61  # the limit of ProcessPoolExecutor there


def compare(
    experiment: Experiment,
    workers: int | Executor | None = None,
    advance: Callable[[int], object] = lambda done: None,
) -> list[Row]:
    """A row for each strategy and budget. `workers` changes nothing but the time that it takes.

    With None, long experiments use every core. `advance` is told of finished macro-replications.
    """
    studies, total = MacroReplications(experiment), experiment.macro_replications
    parts, seconds = [], 0.0
    # The first finds bad input and compiles once for all. The second shows the pace.
    for number in range(min(2, total)):
        began = time.process_time()
        parts.append(studies.run(range(number, number + 1)))
        seconds = max(time.process_time() - began, 1e-4)
        advance(1)
    size = max(1, min(int(_TASK_SECONDS / seconds), total // _FEWEST_TASKS))
    tasks = [range(first, min(first + size, total)) for first in range(len(parts), total, size)]
    if workers is None:
        workers = _cores() if seconds * total > _START_SECONDS else 1
    if workers == 1 or not tasks:
        for task in tasks:
            parts.append(studies.run(task))
            advance(len(task))
    elif isinstance(workers, int):
        with _processes(min(workers, len(tasks))) as pool:
            parts += _spread(experiment, tasks, pool, advance)
    else:
        parts += _spread(experiment, tasks, workers, advance)
    tally = Tally.joined(parts)
    certifies = bool(studies.study.stop and studies.study.stop.tolerance)
    return [
        {
            "problem": experiment.problem.label,
            "strategy": strategy.label,
            "budget": budget,
            "macro_replications": total,
            **tally.summary(index, column, certifies),
        }
        for index, strategy in enumerate(experiment.strategies)
        for column, budget in enumerate(studies.budgets)
    ]


def _run_task(experiment: Experiment, numbers: range) -> Tally:
    return MacroReplications(experiment).run(numbers)


def _spread(
    experiment: Experiment, tasks: list[range], executor: Executor, advance: Callable[[int], object]
) -> list[Tally]:
    futures = [executor.submit(_run_task, experiment, task) for task in tasks]
    try:
        for future in as_completed(futures):
            advance(len(future.result().scores))
    finally:
        for future in futures:
            future.cancel()
    return [future.result() for future in futures]


def _cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    try:
        with ProcessPoolExecutor(count, context, _start_worker) as pool:
            yield pool
    except BrokenExecutor:
        raise CrsError("a worker process died: a plugin crashed it, or memory ran out") from None


def _start_worker() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    sys.stdout = sys.stderr  # what a plugin prints stays out of the rows
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, with no traceback
    threading.Thread(target=end_with_parent, daemon=True).start()
