"""Where checkpoints lie, and what the file system there can be trusted with."""

import ctypes
import errno
import hashlib
import os
import random
import re
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

import psutil

from crs_service.errors import InputError
from crs_service.study.study import check_session_name
from crs_service.system import once_closed

SUFFIX = ".sqlite"

# File systems allow 255 bytes, and the endings of logs and drafts need some of them.
_LONGEST_STEM_BYTES = 200
_SHORTENED = re.compile(r".{40}-[0-9a-f]{16}")
_LOGS = ("-wal", "-shm", "-journal")
# Shared folders of virtual machines, and some network file systems, cannot sync a folder.
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES)
# How SQLite says that it cannot make a write-ahead log, or make or grow that log's index.
_NO_ROOM = ("SQLITE_IOERR_SHM", "SQLITE_CANTOPEN", "SQLITE_FULL")
_WAIT_SECONDS = 30
_REMOTE_DRIVE = 4
_NETWORK_FILE_SYSTEMS = (
    *("nfs", "cifs", "smb", "afs", "afp", "lustre", "gpfs", "beegfs", "ceph", "glusterfs"),
    *("panfs", "wekafs", "ocfs2", "gfs2", "9p", "vboxsf", "virtiofs", "webdav", "fuse."),
)


def checkpoint_path(folder: Path, session: str) -> Path:
    try:
        os.fsencode(check_session_name(session))
    except UnicodeEncodeError:
        raise InputError(
            f"{session!r} cannot name a file where names are in {sys.getfilesystemencoding()}: "
            "set PYTHONUTF8=1, or choose another name"
        ) from None
    return folder / (file_stem(session) + SUFFIX)


def file_stem(session: str) -> str:
    """The session's name or, if that is too long for a file, its start and a digest of it."""
    if len(session.encode()) <= _LONGEST_STEM_BYTES:
        return session
    return f"{session[:40]}-{hashlib.sha256(session.encode()).hexdigest()[:16]}"


def may_be_shortened(stem: str) -> bool:
    return bool(_SHORTENED.fullmatch(stem))


def connect(path: Path, mode: str = "rw", wait: float = _WAIT_SECONDS) -> sqlite3.Connection:
    """Even a reader opens for writing if it may, so that the last to leave clears SQLite's log."""
    # In a usual file URI, a network share's server would be the host, which SQLite refuses.
    uri = f"file:{quote(os.fsencode(path.resolve()), safe='')}?mode={mode}"
    return sqlite3.connect(uri, wait, isolation_level=None, check_same_thread=False, uri=True)


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view of a file, however full its disk is.

    In WAL mode even a reader needs room, for the log's index that all connections share. If there
    is none, then no writer is at work either, and readers take turns to have the file alone.
    """
    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        with ExitStack() as held:
            try:
                database = _begin_reading(held.enter_context(closing(connect(path))))
            except sqlite3.OperationalError as error:
                if not error.sqlite_errorname.startswith(_NO_ROOM):
                    raise
                held.close()
                try:
                    database = _read_alone(path, held)
                except sqlite3.OperationalError as refusal:
                    if refusal.sqlite_errorname != "SQLITE_BUSY" or time.monotonic() > deadline:
                        raise error from refusal
                    held.close()
                    time.sleep(random.uniform(0, 0.02))  # Two that met should not meet again.
                    continue
            yield database
            return


def _begin_reading(database: sqlite3.Connection) -> sqlite3.Connection:
    database.execute("PRAGMA query_only = ON")
    database.execute("BEGIN")
    open_log(database)
    return database


def _read_alone(path: Path, held: ExitStack) -> sqlite3.Connection:
    """Under an exclusive lock, SQLite keeps the log's index in memory."""
    # Two that waited for this lock would each keep a shared one, and so block each other.
    database = held.enter_context(closing(connect(path, wait=0)))
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    try:
        return _begin_reading(database)
    except sqlite3.OperationalError as error:
        wal, _, journal = log_paths(path)
        has_log = any(log.exists() and log.stat().st_size for log in (wal, journal))
        if has_log or not error.sqlite_errorname.startswith(_NO_ROOM):
            raise
    # Not even an empty log can be made. So the file is all there is, and the lock keeps it still.
    return _begin_reading(held.enter_context(closing(connect(path, "ro&immutable=1"))))


def open_log(database: sqlite3.Connection) -> None:
    """SQLite takes its lock, and opens any log and its index, only at the first read."""
    database.execute("PRAGMA schema_version").fetchall()


def checkpoints(folder: Path) -> list[Path]:
    return [path for path in folder.glob(f"*{SUFFIX}") if not path.name.startswith(".")]


def log_paths(path: Path) -> list[Path]:
    return [path.with_name(path.name + ending) for ending in _LOGS]


def remove(path: Path) -> None:
    for part in (path, *log_paths(path)):
        once_closed(partial(part.unlink, missing_ok=True))


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """An empty file that becomes `path`. A failure leaves neither it nor a folder made for it."""
    draft = path.with_name(f".{path.name}.draft")
    new_folders = [folder for folder in path.parents if not folder.exists()]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove(draft)
        draft.touch(0o644)  # Unlike SQLite, the system says why a file cannot be made.
        yield draft
        publish(draft, path)
    except BaseException:
        with suppress(OSError):
            remove(draft)
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
        raise


def publish(draft: Path, path: Path) -> None:
    """Give a finished file its name, so that a crash leaves either all of it or nothing."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    for log in log_paths(path):  # SQLite would replay a stranger's log into it
        log.unlink(missing_ok=True)
    once_closed(partial(draft.replace, path))
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Put a folder's list of files on disk, where its file system has a way to."""
    if os.name != "posix":
        return
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def journal_mode(path: Path) -> str:
    """WAL, except on a network file system: it needs memory shared by all who open the file."""
    setting = os.environ.get("CRS_JOURNAL", "auto").lower()
    if setting not in ("auto", "wal", "rollback"):
        raise InputError(f"CRS_JOURNAL is {setting!r}: expected auto, wal or rollback")
    if setting == "auto":
        setting = "rollback" if is_on_network(path.resolve()) else "wal"
    return "WAL" if setting == "wal" else "TRUNCATE"


def is_on_network(path: Path) -> bool:
    if sys.platform == "win32":  # listing its drives would wait for any that is out of reach
        kind = ctypes.windll.kernel32.GetDriveTypeW(path.anchor)
        return path.drive.startswith("\\\\") or kind == _REMOTE_DRIVE
    mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    # Of two mounts at one place, such as an automounter's and the real one, the later counts.
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is not None and (
        nearest.fstype.lower().startswith(_NETWORK_FILE_SYSTEMS)
        or "remote" in nearest.opts.split(",")
    )
