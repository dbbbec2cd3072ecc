"""A connection to a Dask cluster."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from crs_service.errors import CrsError

_NO_PAGES: dict[str, list[str]] = {
    f"distributed.{node}.http.routes": [] for node in ("scheduler", "worker")
}


@contextmanager
def dask_client(address: str, workers: int | None = None) -> Iterator[Any]:
    """A `distributed.Client` of the scheduler at an address, or in a scheduler file (*.json).

    The address "local" starts a cluster on loopback, with `workers` processes or one for each core.
    A Dask worker runs any code that it is sent, so that cluster admits only the holders of a key
    which is made for it, and serves no pages.
    """
    try:
        import dask
        import distributed
        from dask.system import CPU_COUNT

        security = distributed.Security.temporary() if address == "local" else None
    except ImportError:
        raise CrsError(
            '--dask needs the dask extra: run `pip install ".[dask]"` in the project\'s folder'
        ) from None
    if not os.environ.get("CRS_DEBUG"):  # it logs a traceback for every connection that it loses
        for handler in logging.getLogger("distributed").handlers:
            handler.setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        target: dict[str, Any] = {"address": address}
        if address == "local":
            stack.enter_context(dask.config.set(_NO_PAGES))
            stack.enter_context(_script_not_run_again())
            with _children_spared_ctrl_c():
                cluster = distributed.LocalCluster(
                    n_workers=workers or CPU_COUNT,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    security=security,
                    dashboard_address=None,
                    # Even with no dashboard, the scheduler would take port 8787 for a health page.
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                target = {"address": stack.enter_context(cluster)}
        elif address.endswith(".json"):
            if not Path(address).is_file():
                raise CrsError(f"there is no scheduler file {address}")
            target = {"scheduler_file": address}
        try:
            client = distributed.Client(**target, set_as_default=False)
        except (OSError, ValueError) as error:
            raise CrsError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        yield stack.enter_context(client)


@contextmanager
def _children_spared_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to our workers too, and each would answer with a traceback."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def _script_not_run_again() -> Iterator[None]:
    """multiprocessing runs the script in each new process, unless it is a package's __main__."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
