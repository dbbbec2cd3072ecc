"""Reads a checkpoint, while its writer may be at work."""

import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any, Literal, NamedTuple

from crs_service.arrays import Records
from crs_service.errors import CrsError, DamagedError, NotFoundError, UnavailableError, suggest
from crs_service.observations.entries import PAGE, Page
from crs_service.plugin.registry import Registry
from crs_service.session import lifecycle
from crs_service.session.session import Session
from crs_service.store import files, format, format_1, format_2
from crs_service.study.study import stored_study

_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")


class Contents(NamedTuple):
    """In the terms of the current format, whatever the file's `version`."""

    study: dict[str, Any]
    state: dict[str, Any]
    snapshot_step: int
    journal: list[list[Any]]
    """The events of each step since the snapshot."""
    version: int


def session_names(folder: Path) -> list[str]:
    return sorted(Reader(path).name() for path in files.checkpoints(folder))


def require(path: Path) -> None:
    if not path.is_file():
        names = session_names(path.parent)
        hint = suggest(path.stem, names) if names else f"{path.parent.absolute()} holds none"
        raise NotFoundError(f"there is no session {path.stem!r}: {hint}")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn the system's and SQLite's errors into ours."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if getattr(error, "sqlite_errorname", "").startswith(_DAMAGE):
            raise _damaged(path, error) from error
        raise UnavailableError(f"cannot use {path}, and nothing was changed: {error}") from error


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Take an error in unpacking for what it is: damage."""
    try:
        yield
    except (ValueError, TypeError, zlib.error) as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, cause: object) -> DamagedError:
    return DamagedError(
        f"the checkpoint {path} is damaged ({cause}). It is left as it is: restore a backup"
    )


@contextmanager
def _copying(source: Path, target: Path) -> Iterator[None]:
    """Name the target in an error, since it is the one that needs room."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if getattr(error, "sqlite_errorname", "").startswith(_DAMAGE):
            raise _damaged(source, error) from error
        raise UnavailableError(
            f"cannot copy {source} to {target}, and nothing was changed: {error}. "
            "If that disk is full, back up to another one"
        ) from error


def _copy(source: sqlite3.Connection, draft: Path) -> None:
    """A draft needs no log, so it takes no more room than the finished copy."""
    with closing(files.connect(draft)) as copy:
        copy.execute("PRAGMA locking_mode = EXCLUSIVE")
        copy.execute("PRAGMA journal_mode = OFF")
        source.backup(copy)
        files.open_log(copy)  # It has taken on the source's journal mode.
        copy.execute("PRAGMA journal_mode = OFF")


def all_blocks(database: sqlite3.Connection) -> Iterator[tuple[int, bytes]]:
    """Each is fetched by itself, so that the caller may replace it."""
    for (start,) in database.execute("SELECT position FROM entries ORDER BY 1").fetchall():
        query = "SELECT position, data FROM entries WHERE position = ?"
        yield database.execute(query, (start,)).fetchone()


def read_pages(database: sqlite3.Connection, blocks: Iterable[tuple[int, bytes]]) -> Iterator[Page]:
    if _version(database) == 1:
        upgrade = format_1.Upgrade(_stored(database, "study"), _stored(database, "snapshot")[1])
        return upgrade.pages(blocks)
    return (format.unpack_page(*block) for block in blocks)


def _stored(database: sqlite3.Connection, table: Literal["study", "snapshot"]) -> Any:
    return format.unseal(database.execute(f"SELECT data FROM {table}").fetchone()[0])


def _version(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


class Reader:
    """Holds the file only for the length of each call."""

    def __init__(self, path: Path, database: sqlite3.Connection | None = None) -> None:
        """With `database`, it reads within that connection's transaction."""
        self.path, self._database = path, database

    def name(self) -> str:
        """The file's name counts, so that a renamed copy is a session of its own. Only where that
        is the short form of the name inside does the name inside count."""
        if files.may_be_shortened(self.path.stem):
            with suppress(CrsError), self._reading() as database:  # a damaged file is listed too
                if files.file_stem(name := _stored(database, "study")["name"]) == self.path.stem:
                    return str(name)
        return self.path.stem

    def load(self, registry: Registry, now: float) -> tuple[Session, Contents]:
        contents = self._contents()
        state, events = contents.state, [event for step in contents.journal for event in step]
        if contents.version < format.VERSION:  # these will be stored, and a session changes its own
            state, events = deepcopy((state, events))
        study = stored_study({**contents.study, "name": self.name()})
        session = lifecycle.reopen(study, registry, state, events, self, now)
        return session, contents

    def pages(self, start: int, end: int) -> Iterator[Page]:
        """The file is not held between pages, so the caller may read it meanwhile."""
        while (before := start) < end:
            with decoding(self.path):
                for page in self._some_pages(start, end):
                    if not page.start <= start < page.start + len(page.entries):
                        break
                    yield (part := page.part(start, end - start))
                    start += len(part.entries)
                if start == before:
                    raise ValueError(f"observation {start} is missing")

    def _some_pages(self, start: int, end: int) -> Iterator[Page]:
        query = """SELECT position, data FROM entries WHERE position < ? AND position >=
            (SELECT max(position) FROM entries WHERE position <= ?) ORDER BY position"""
        with self._reading() as database:
            # A block of format 1 can be read only after those before it.
            end = end if _version(database) == 1 else min(end, start + PAGE)
            return read_pages(database, database.execute(query, (end, start)).fetchall())

    def entries_between(self, first_assignment: int, last_assignment: int) -> list[Records]:
        query = "SELECT position, data FROM entries WHERE last_handout >= ? AND first_handout <= ?"
        with self._reading() as database:
            blocks = database.execute(query, (first_assignment, last_assignment))
            return [page.entries for page in read_pages(database, blocks)]

    def verify(self) -> None:
        """Read every byte. Opening a session skips the archived observations, to stay quick."""
        for _ in self.pages(0, self._contents().state["ledger"]["entries"]):
            pass

    def back_up(self, target: Path) -> None:
        """Write a consistent, verified copy that is a single file."""
        require(self.path)
        if target.exists():
            raise CrsError(f"{target} exists already: a backup overwrites nothing")
        with _copying(self.path, target), files.drafting(target) as draft:
            with self._reading() as source, _copying(self.path, target):
                _copy(source, draft)
            try:
                Reader(draft).verify()
            except DamagedError as error:
                raise _damaged(self.path, error.__cause__) from error

    def _contents(self) -> Contents:
        require(self.path)
        with self._reading() as database:
            data, (first_step, state) = _stored(database, "study"), _stored(database, "snapshot")
            journal: list[list[Any]] = []
            for (sealed,) in database.execute("SELECT data FROM journal ORDER BY step"):
                step, events = format.unseal(sealed)
                journal.append(events)
                if step != first_step + len(journal):
                    raise ValueError(f"step {first_step + len(journal)} of its journal is missing")
            version = _version(database)
            if version == 1:
                upgrade = format_1.Upgrade(data, state)
                state = upgrade.state(all_blocks(database))
                journal = [list(map(upgrade.event, events)) for events in journal]
            if version <= 2:
                later = format_2.Upgrade(data)
                state = later.state(state)
                journal = [
                    [new for old in events for new in later.events(old)] for events in journal
                ]
        return Contents(data, state, first_step, journal, version)

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        if self._database:
            yield self._database
            return
        with explained(self.path), files.reading(self.path) as database:
            self._check_format(database)
            with decoding(self.path):
                yield database

    def _check_format(self, database: sqlite3.Connection) -> None:
        (application,) = database.execute("PRAGMA application_id").fetchone()
        version = _version(database)
        if application != format.APPLICATION_ID or version < 1:
            raise _damaged(self.path, "it does not begin as a checkpoint does")
        if self._is_cut_short(database):
            raise _damaged(self.path, "it is cut short")
        if version > format.VERSION:
            raise CrsError(
                f"the checkpoint {self.path} has format {version}, and this release reads up to "
                f"{format.VERSION}. It is left as it is: upgrade crs-service"
            )

    def _is_cut_short(self, database: sqlite3.Connection) -> bool:
        """SQLite misses a cut within the last page. While there is a log, that has the page."""
        if any(log.exists() and log.stat().st_size for log in files.log_paths(self.path)):
            return False
        (page_size,) = database.execute("PRAGMA page_size").fetchone()
        return bool(self.path.stat().st_size % page_size)
