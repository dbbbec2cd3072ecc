"""The options of a run, whichever command or function starts it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from crs_service import limits
from crs_service.errors import InputError
from crs_service.runner.progress import Observer, say


@dataclass(frozen=True)
class RunOptions:
    """How replications are run. Most fields are the options of `crs run`."""

    workers: int | None = None
    batch: int | None = None
    timeout: float | None = None
    dask: str | None = None
    show_output: bool = False
    checks: bool = True
    keep_runs: bool = False
    worker_folders: bool = False
    dashboard: bool = False
    first_worker: int = 1
    """The CRS_WORKER of the first simulator."""
    is_alone: bool = True
    """Whether these are the session's only workers."""
    observer: Observer | None = None
    """Takes the place of the progress bar."""
    say: Callable[[str], None] = say
    """Shows a note."""
    not_inputs: tuple[Path, ...] = ()
    """Files and folders beside the simulator that it does not read, such as the study file."""
    place: tuple[str | Path, ...] = ()
    """The options by which a command finds the session."""
    is_kept: bool = True
    """Whether the session outlasts this run, and so may meet a changed simulator."""

    def __post_init__(self) -> None:
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"--timeout must be a number of seconds above 0, not {self.timeout:g}")
        for name, count, most in (
            ("workers", self.workers, limits.WORKERS),
            ("batch", self.batch, limits.BATCH),
        ):
            if count is not None and not (isinstance(count, Integral) and 1 <= count <= most):
                raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {count!r}")
        if self.workers and self.dask not in (None, "local"):
            raise InputError("--workers does not go with --dask ADDRESS: the cluster has its own")

    @property
    def needs_processes(self) -> bool:
        return bool((self.workers or 1) > 1 or self.dask or self.timeout or self.worker_folders)
