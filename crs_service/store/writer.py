"""Writes a checkpoint. When a method returns, what it wrote is on disk."""

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from crs_service.plugin.registry import Registry
from crs_service.session.session import Session
from crs_service.store import files, format
from crs_service.store.lock import WriterLock
from crs_service.store.reader import Contents, Reader, all_blocks, decoding, explained, read_pages


class Writer:
    """Holds the session's lock from the start, whether or not its file exists yet."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._database: sqlite3.Connection | None = None
        self.has_journal = False
        self._step = 0
        self._revision = 0
        self._outdated: Contents | None = None
        """What an older format holds, until the first write migrates it."""
        with explained(path):
            if not path.parent.is_dir():
                path.parent.mkdir(parents=True, exist_ok=True)
                files.sync_folder(path.resolve().parent.parent)
            self._lock = WriterLock(path)

    def create(self, session: Session) -> None:
        draft = self.path.with_name(f".{self.path.name}.draft")
        with explained(self.path), ExitStack() as cleanup:
            cleanup.callback(files.remove, draft)
            files.remove(draft)
            with closing(files.connect(draft, "rwc")) as database:
                database.executescript(f"PRAGMA journal_mode = OFF; BEGIN; {format.SCHEMA}")
                self._write_snapshot(database, session, session.save())
                database.execute("COMMIT")
            files.publish(draft, self.path)
        self._revision = session.revision
        session.ledger.archive = Reader(self.path)

    def load(self, registry: Registry, now: float) -> Session:
        """The session as it stands on disk. Nothing is written until that has been read whole."""
        self._disconnect()  # after a failed write, SQLite too should start from what is on disk
        session, contents = Reader(self.path).load(registry, now)
        self._step = contents.snapshot_step + len(contents.journal)
        self._outdated = contents if contents.version < format.VERSION else None
        self.has_journal = bool(contents.journal) and not self._outdated
        self._revision = session.revision
        return session

    def append(self, session: Session) -> None:
        """Add the session's new events to the journal, with one sync."""
        self._migrate()
        step = self._step + 1
        row = step, format.seal([step, session.events])
        with explained(self.path):
            self._open().execute("INSERT INTO journal VALUES (?, ?)", row)
        self._step, self.has_journal, session.events = step, True, []

    def snapshot(self, session: Session, steps: Iterable[None] = ()) -> bool:
        """Replace the journal by the session's state. False if its strategy's cannot be had.

        `steps` change the session first, as part of the same write. What each adds to the ledger
        leaves memory at once. If this then fails, the session no longer agrees with the disk.
        """
        if session.allocator.fault:
            return False
        self._migrate()
        with self._transaction() as database, _reading_own_writes(session, self.path, database):
            for _ in steps:
                _archive(database, session)
                session.ledger.mark_archived()
                session.events = []
            state = session.save()
            if state["allocator"] is None:
                database.rollback()
                return False
            self._write_snapshot(database, session, state)
        self._revision, self.has_journal, session.events = session.revision, False, []
        session.ledger.mark_archived()
        return True

    def delete(self) -> bool:
        self._disconnect()
        existed = self.path.exists()
        with explained(self.path):
            files.remove(self.path)
            files.sync_folder(self.path.parent)
        return existed

    def close(self) -> None:
        if self._database is not None:
            with contextlib.suppress(sqlite3.Error):  # give back the room that the journal took
                self._database.executescript("PRAGMA incremental_vacuum")
        self._disconnect()
        self._lock.release()

    def _write_snapshot(
        self, database: sqlite3.Connection, session: Session, state: dict[str, Any]
    ) -> None:
        database.execute("DELETE FROM journal")
        if session.revision != self._revision:
            study = format.seal(session.study.to_data())
            database.execute("REPLACE INTO study VALUES (1, ?)", (study,))
        database.execute("REPLACE INTO snapshot VALUES (1, ?)", (format.seal([self._step, state]),))
        _archive(database, session)

    def _migrate(self) -> None:
        """In one transaction, so that a kill or a full disk leaves the older format whole."""
        if not (old := self._outdated):
            return
        with self._transaction() as database, decoding(self.path):
            for page in read_pages(database, all_blocks(database) if old.version == 1 else ()):
                row = format.pack_page(page), page.start
                database.execute("UPDATE entries SET data = ? WHERE position = ?", row)
            snapshot = format.seal([old.snapshot_step, old.state])
            database.execute("UPDATE snapshot SET data = ?", (snapshot,))
            for step, events in enumerate(old.journal, old.snapshot_step + 1):
                row = format.seal([step, events]), step
                database.execute("UPDATE journal SET data = ? WHERE step = ?", row)
            database.execute(f"PRAGMA user_version = {format.VERSION}")
        self._outdated = None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with explained(self.path), self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            yield database

    def _open(self) -> sqlite3.Connection:
        if self._database is None:
            with ExitStack() as cleanup:
                database = cleanup.enter_context(closing(files.connect(self.path)))
                database.execute("PRAGMA synchronous = EXTRA")
                database.execute("PRAGMA fullfsync = ON")  # on macOS, fsync alone skips the drive
                database.execute(f"PRAGMA journal_mode = {files.journal_mode(self.path)}")
                # A connection that stayed open with no room for the log would keep readers out.
                files.open_log(database)
                cleanup.pop_all()
            self._database = database
        return self._database

    def _disconnect(self) -> None:
        if self._database is not None:
            # Out of WAL mode the one file is all there is, and can be read in a read-only folder.
            with contextlib.suppress(sqlite3.Error):
                self._database.execute("PRAGMA busy_timeout = 1000")
                self._database.execute("PRAGMA journal_mode = DELETE")
            self._database.close()
            self._database = None


@contextmanager
def _reading_own_writes(
    session: Session, path: Path, database: sqlite3.Connection
) -> Iterator[None]:
    """No other connection sees the entries that a transaction has archived so far."""
    archive, session.ledger.archive = session.ledger.archive, Reader(path, database)
    try:
        yield
    finally:
        session.ledger.archive = archive


def _archive(database: sqlite3.Connection, session: Session) -> None:
    for page in session.ledger.pages(session.ledger.archived):
        assignments = page.entries["assignment"][page.entries["assignment"] > 0]
        span = (int(assignments.min()), int(assignments.max())) if len(assignments) else (0, 0)
        row = page.start, *span, format.pack_page(page)
        database.execute("INSERT INTO entries VALUES (?, ?, ?, ?)", row)
