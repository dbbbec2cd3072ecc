"""What sets one worker's simulator apart from the next: its variables and its working folder."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from crs_service.simulators.processes.children import SimulatorError
from crs_service.simulators.processes.programs import is_file
from crs_service.store.files import SUFFIX

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# Anything larger is taken for data or libraries, which a simulator only reads. The sizes are
# judgements that keep a copy for each worker to seconds.
_LARGEST_COPY_BYTES = 64 * 2**20
_LARGEST_FOLDER_BYTES = 256 * 2**20
_MOST_FILES_COPIED = 2000
_READ_ONLY_FOLDERS = ("crs-state", "node_modules", "renv", "__pycache__")


def worker_variables(number: int, neighbours: int) -> dict[str, str]:
    """The environment that worker `number` adds, where `neighbours` workers share the machine.

    A numeric library starts a thread for each core, so that several workers would fight over them.
    Whoever has set one of these variables has thought about it, and none is then touched.
    """
    variables = {"CRS_WORKER": str(number)}
    # Otherwise each Python process hashes text, and orders its sets, in a way of its own.
    variables["PYTHONHASHSEED"] = os.environ.get("PYTHONHASHSEED", "0")
    if neighbours > 1 and not any(name in os.environ for name in _THREAD_VARIABLES):
        variables |= dict.fromkeys(_THREAD_VARIABLES, str(max(_cores() // neighbours, 1)))
    return variables


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # a batch job has only some of the machine's
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def lay_out_folder(source: Path, place: Path) -> Path:
    """Make a working folder under the empty `place` that reads like `source`, and return it.

    Files are copied, since writing through a link would reach the file that all workers share.
    Whatever lies beside `source` is linked, so that a path such as ../data still leads there.
    """
    folder = place / (source.name or "root")
    try:
        _mirror(source, folder, place)
    except OSError as error:
        raise SimulatorError(f"cannot make a worker's folder in {place}: {error}") from None
    with contextlib.suppress(OSError):  # they may be unreadable, and Windows may allow no links
        for neighbour in list(source.parent.iterdir())[:_MOST_FILES_COPIED]:
            if neighbour != source:
                (place / neighbour.name).symlink_to(neighbour, neighbour.is_dir())
    return folder


@contextlib.contextmanager
def own_folder(source: Path) -> Iterator[Path]:
    """One that is laid out as a worker's, and removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="crs-work-", ignore_cleanup_errors=True) as place:
        yield lay_out_folder(source, Path(place))


def _mirror(source: Path, target: Path, place: Path) -> None:
    target.mkdir(parents=True)
    for entry in source.iterdir():
        # The first is so where the study lies in the temporary folder itself.
        if place.is_relative_to(entry) or is_open_checkpoint(entry):
            continue
        with contextlib.suppress(FileNotFoundError, PermissionError):
            if entry.is_dir() and not entry.is_symlink() and not _is_library(entry):
                _mirror(entry, target / entry.name, place)
            elif entry.is_file() and entry.stat().st_size <= _LARGEST_COPY_BYTES:
                shutil.copy2(entry, target / entry.name)
            elif entry.is_dir() or entry.is_file():
                _link(entry, target / entry.name)


def belongs_to_a_tool(folder: Path) -> bool:
    """Whether it holds packages, caches or checkpoints, and none of the user's own files."""
    is_named_so = folder.name.startswith(".") or folder.name in _READ_ONLY_FOLDERS
    return is_named_so or is_file(folder / "pyvenv.cfg")


def _is_library(folder: Path) -> bool:
    if belongs_to_a_tool(folder):
        return True
    count = size = 0
    for path in folder.rglob("*"):
        count, size = count + 1, size + path.lstat().st_size
        if count > _MOST_FILES_COPIED or size > _LARGEST_FOLDER_BYTES:
            return True
    return False


def is_open_checkpoint(path: Path) -> bool:
    """This process must not open such a file: to close it again would drop SQLite's locks."""
    stem, ending, _ = path.name.rpartition(SUFFIX)
    return bool(ending) and path.with_name(f"{stem}{SUFFIX}-lock").exists()


def _link(source: Path, target: Path) -> None:
    try:
        target.symlink_to(source, source.is_dir())
    except OSError:  # Windows allows symbolic links only in developer mode
        if source.is_file():
            shutil.copy2(source, target)
        elif source.name not in (".git", "crs-state"):
            shutil.copytree(source, target)
