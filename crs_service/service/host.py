"""Runs calls on one session, one at a time, and answers none before its effect is on disk."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from crs_service import limits
from crs_service.errors import CrsError, DamagedError, UnavailableError
from crs_service.plugin.registry import Registry
from crs_service.service.history import History
from crs_service.session.detaching import Detached
from crs_service.session.session import Session
from crs_service.store.writer import Writer

Outcome = TypeVar("Outcome")

# Opening replays the work since the last snapshot, so this bounds the time that it takes.
SNAPSHOT_AFTER_SECONDS = 0.5
# Observations stay in memory until a snapshot, so this bounds the memory that they take.
_SNAPSHOT_AFTER_ENTRIES = 100_000
# Snapshots get at most a twentieth of the time.
_UPKEEP_RATIO = 20

_log = logging.getLogger("crs.host")


class _Call:
    __slots__ = ("done", "error", "operation", "outcome")

    def __init__(self, operation: Callable[[Session], Any]) -> None:
        self.operation = operation
        self.done = False
        self.outcome: Any = None
        self.error: BaseException | None = None


class Host:
    """Whoever gets the lock runs every call that is waiting, and they share one sync.

    Memory runs ahead of the disk only inside that turn. If the turn fails, the session is dropped
    and read from disk again, so the two never disagree.
    """

    def __init__(self, writer: Writer, registry: Registry, clock: Callable[[], float]) -> None:
        self.writer = writer
        self.last_used = time.monotonic()
        self._registry = registry
        self._clock = clock
        self._session: Session | None = None
        self._closed = False
        self._lock = threading.Lock()
        self._waiting: deque[_Call] = deque()
        self._work_seconds = 0.0
        self._snapshot_seconds = 0.0
        self._history = History()

    @property
    def is_idle(self) -> bool:
        session, now = self._session, self._clock()
        leases = list(session.leases.live.values()) if session else []
        return not self._lock.locked() and all(terms.deadline <= now for _, terms in leases)

    def busy_session(self) -> Session | None:
        """The session, if a call holds it for more than a moment. Only its counters may be read."""
        if not self._lock.acquire(timeout=0.2):
            return self._session
        self._lock.release()
        return None

    def run(self, operation: Callable[[Session], Outcome]) -> Outcome:
        if len(self._waiting) >= limits.CALLS_WAITING:
            raise UnavailableError(f"session {self.writer.path.stem!r} is busy")
        call = _Call(operation)
        self._waiting.append(call)
        with self._lock:
            if not call.done:
                self._take_turn([self._waiting.popleft() for _ in range(len(self._waiting))])
        if call.error:
            raise call.error
        return call.outcome

    def detach(self, with_history: bool) -> Detached:
        if with_history:
            self._history.wait()
        return self.run(Detached)

    def create(self, session: Session) -> bool:
        """Write a new session, unless there is one."""
        with self._lock:
            self._require_open()
            if self.writer.path.exists():
                return False
            self.writer.create(session)
            self._session = session
            return True

    def replace(self, successor: Callable[[Session], Session | None], reload: bool) -> None:
        """Put a successor in the session's place. With `reload`, a faulty plugin is tried anew."""
        with self._lock:
            if reload and self._session and self._session.allocator.fault:
                self._session = None
            if session := successor(self._loaded()):
                self._store(session)

    def run_large(self, prepare: Callable[[Session], Iterable[None] | None]) -> None:
        """Run a change that is too large for memory, in the steps that `prepare` gives, if any."""
        with self._lock:
            if steps := prepare(session := self._loaded()):
                self._store(session, steps)

    def _store(self, session: Session, steps: Iterable[None] = ()) -> None:
        self._session = None  # until the disk is known to agree
        if not self.writer.snapshot(session, steps):
            session.allocator.raise_fault()
        self._session = session

    def close(self, delete: bool = False) -> bool:
        """Returns whether a checkpoint was deleted."""
        self._history.wait()
        with self._lock:
            if self._closed:
                return False
            try:
                if delete:
                    return self.writer.delete()
                if self._session and self.writer.has_journal:
                    self._history.collect(self._session)
                    self._snapshot(self._session)
                return False
            finally:
                self._closed, self._session = True, None
                self.writer.close()

    def _require_open(self) -> None:
        if self._closed:
            raise UnavailableError(f"session {self.writer.path.stem!r} is closing")

    def _loaded(self) -> Session:
        if self._session is None:
            self._require_open()
            started = time.monotonic()
            self._session = self.writer.load(self._registry, self._clock())
            self._work_seconds = time.monotonic() - started
        return self._session

    def _take_turn(self, calls: list[_Call]) -> None:
        at_fault = calls
        try:
            session = self._loaded()
            self.last_used = time.monotonic()
            self._history.collect(session)
            for call in calls:
                at_fault = [call]
                try:
                    call.outcome = call.operation(session)
                except (UnavailableError, DamagedError):
                    raise  # The ledger could not be read, perhaps in the middle of a change.
                except CrsError as refusal:
                    call.error = refusal
            at_fault = calls
            if session.events:
                self._work_seconds += time.monotonic() - self.last_used
                self.writer.append(session)
                self._history.start_if_due(session)
                if self._snapshot_is_due(session):
                    self._snapshot(session)
        except BaseException as error:
            self._session = None
            bystander = UnavailableError("another call on this session failed: try again")
            for call in calls:
                call.error = error if call in at_fault else bystander
        finally:
            for call in calls:
                call.done = True

    def _snapshot_is_due(self, session: Session) -> bool:
        seconds = max(SNAPSHOT_AFTER_SECONDS, _UPKEEP_RATIO * self._snapshot_seconds)
        entries = max(_SNAPSHOT_AFTER_ENTRIES, _UPKEEP_RATIO * session.summaries.pairs.size)
        if session.allocator.fault:  # there is no state to save
            return False
        return self._work_seconds >= seconds or session.ledger.backlog >= entries

    def _snapshot(self, session: Session) -> None:
        """The journal holds everything already, so a snapshot that fails refuses no call."""
        started = time.monotonic()
        try:
            self.writer.snapshot(session)
        except CrsError as error:
            _log.warning("no snapshot was taken: %s", error)
            self._session = None
        self._work_seconds, self._snapshot_seconds = 0.0, time.monotonic() - started
