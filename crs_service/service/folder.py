"""The sessions under one state folder."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from crs_service import limits
from crs_service.errors import UnavailableError
from crs_service.plugin.registry import Registry
from crs_service.service.host import Host
from crs_service.session.session import Session
from crs_service.store import files
from crs_service.store.reader import Reader, require, session_names
from crs_service.store.writer import Writer

Outcome = TypeVar("Outcome")

# Each holds four file descriptors, and a process often has 1,024.
_OPEN_SESSIONS = 128


class Folder:
    """A session is locked for writing by the first call that may change it, and not by a read.

    So any number of processes can look at a session that one of them is running.
    """

    def __init__(self, path: Path, registry: Registry, clock: Callable[[], float]) -> None:
        self.path = path
        self._registry = registry
        self._clock = clock
        self._hosts: dict[str, Host] = {}
        self._lock = threading.RLock()
        self._closed = False
        self._stored = lru_cache(maxsize=4)(self._load)

    def names(self) -> list[str]:
        return session_names(self.path)

    def is_open(self, name: str) -> bool:
        return name in self._hosts

    def busy_session(self, name: str) -> Session | None:
        host = self._hosts.get(name)
        return host.busy_session() if host else None

    def host(self, name: str, may_be_new: bool = False) -> Host:
        if host := self._hosts.get(name):
            return host
        path = files.checkpoint_path(self.path, name)
        if not may_be_new:
            require(path)
        with self._lock:
            if self._closed:
                raise UnavailableError("the server is stopping")
            if name not in self._hosts:
                self._make_room()
                self._hosts[name] = Host(Writer(path), self._registry, self._clock)
            return self._hosts[name]

    def create(self, name: str, build: Callable[[], Session]) -> bool:
        """Write a new session, unless there is one."""
        path = files.checkpoint_path(self.path, name)
        if path.exists():
            return False
        limits.check(len(self.names()) + 1, limits.SESSIONS, "sessions")
        session = build()
        return self.host(name, may_be_new=True).create(session)

    def read(self, name: str, operation: Callable[[Session], Outcome]) -> Outcome:
        if host := self._hosts.get(name):
            return host.run(operation)
        session, lock = self._stored(name, self.version(name))
        with lock:
            return operation(session)

    @contextmanager
    def detached(self, name: str, with_history: bool = False) -> Iterator[Session]:
        """The session as it stands, for long work that holds up no call on it."""
        if host := self._hosts.get(name):
            with host.detach(with_history).opened() as session:
                yield session
        else:
            session, lock = self._stored(name, self.version(name))
            with lock:
                yield session

    def version(self, name: str) -> tuple[int, ...]:
        """Changes whenever the session's files do."""
        path = files.checkpoint_path(self.path, name)
        version: tuple[int, ...] = ()
        for part in (path, files.log_paths(path)[0]):
            try:
                status = part.stat()
            except OSError:
                continue
            version += status.st_ino, status.st_size, status.st_mtime_ns
        return version

    def delete(self, name: str) -> bool:
        if not files.checkpoint_path(self.path, name).exists():
            return False
        host = self.host(name, may_be_new=True)
        try:
            return host.close(delete=True)
        finally:
            with self._lock:
                if self._hosts.get(name) is host:
                    del self._hosts[name]

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._hosts:
                self._hosts.popitem()[1].close()

    def _load(self, name: str, version: tuple[int, ...]) -> tuple[Session, threading.Lock]:
        reader = Reader(files.checkpoint_path(self.path, name))
        return reader.load(self._registry, self._clock())[0], threading.Lock()

    def _make_room(self) -> None:
        if len(self._hosts) >= _OPEN_SESSIONS:
            idle = [(host.last_used, name) for name, host in self._hosts.items() if host.is_idle]
            if idle:
                self._hosts.pop(min(idle)[1]).close()
