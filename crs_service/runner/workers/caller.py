"""Runs replications in the program that started this one, such as an R session.

The two communicate over one loopback connection. The caller first sends the token. After that each
message is four bytes of length, and then that much JSON.
"""

import contextlib
import hmac
import io
import json
import math
import secrets
import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from crs_client import Assignment, Failure
from crs_service.errors import CrsError, printable
from crs_service.runner.workers.base import LONGEST_CHUNK_SECONDS, CallerProcess, ChunkResult
from crs_service.simulators.base import Simulator
from crs_service.simulators.outputs import Outcome, shaped
from crs_service.simulators.waiting import Mailbox, result_of

_LENGTH_BYTES = 4
_MOST_UNVERIFIED_CONNECTIONS = 64


class Listener:
    """Listens on a free loopback port until one connection has sent the token."""

    def __init__(self) -> None:
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._socket.getsockname()[1]
        self.token = secrets.token_hex(32)

    def accept(self, seconds: float) -> socket.socket:
        """Wait for the caller. A port scanner's silent or wrong connection does not block it."""
        give_up, token = time.monotonic() + seconds, self.token.encode()
        received: dict[socket.socket, bytes] = {}
        with self._socket, selectors.DefaultSelector() as selector:

            def forget(connection: socket.socket) -> socket.socket:
                selector.unregister(connection)
                del received[connection]
                return connection

            selector.register(self._socket, selectors.EVENT_READ)
            try:
                while (left := give_up - time.monotonic()) > 0:
                    ready = {key.fileobj for key, _ in selector.select(left)}
                    for connection in [each for each in received if each in ready]:
                        more = b""
                        with contextlib.suppress(OSError):
                            more = connection.recv(len(token) - len(received[connection]))
                        received[connection] += more
                        if hmac.compare_digest(received[connection], token):
                            return forget(connection)
                        if not more or len(received[connection]) == len(token):
                            forget(connection).close()
                    if self._socket in ready:
                        if len(received) == _MOST_UNVERIFIED_CONNECTIONS:
                            forget(next(iter(received))).close()
                        received[connection := self._socket.accept()[0]] = b""
                        selector.register(connection, selectors.EVENT_READ)
            finally:
                for connection in received:
                    connection.close()
        raise CrsError("the program that started this one did not connect to it")


class Caller:
    """The connection. Any thread may send. `on_leaving` is called once the caller has hung up."""

    def __init__(self, connection: socket.socket, on_leaving: Callable[[], None]) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connection = connection
        self._sending = threading.Lock()
        self._received: Mailbox[bytes | None] = Mailbox()
        threading.Thread(target=self._listen, args=[on_leaving], daemon=True).start()

    def send(self, kind: str, **fields: Any) -> None:
        body = json.dumps({"kind": kind, **fields}, allow_nan=False).encode()
        with (
            self._sending,
            contextlib.suppress(OSError),
        ):  # the receiving thread notices that it has left
            self._connection.sendall(len(body).to_bytes(_LENGTH_BYTES) + body)

    def receive(self) -> Any:
        self._received.wait(math.inf)
        if (body := self._received.take()) is None:
            self._received.put(None)
            raise CrsError("the program that started this one has left")
        return json.loads(body)

    def _listen(self, on_leaving: Callable[[], None]) -> None:
        with contextlib.suppress(OSError), self._connection.makefile("rb") as stream:
            while size := int.from_bytes(stream.read(_LENGTH_BYTES)):
                if len(body := stream.read(size)) == size:
                    self._received.put(body)
        on_leaving()
        self._received.put(None)


class Notes(io.TextIOBase):
    """Stands in for standard error, which RStudio and RGui would not show."""

    def __init__(self, caller: Caller) -> None:
        self._caller = caller

    def write(self, text: str) -> int:
        if text.strip():
            self._caller.send("note", text=printable(text.rstrip("\n")))
        return len(text)


class CallerWorkers(CallerProcess):
    """The caller as the only worker. `simulator` stands for its function, and is never started."""

    def __init__(self, caller: Caller, simulator: Simulator) -> None:
        self._caller = caller
        self._simulator = simulator
        self._thread = ThreadPoolExecutor(1, "crs-caller")
        self._trial: dict[str, object] = {"is_trial": True, "timeout": simulator.timeout}

    def submit(self, jobs: list[Assignment], afresh: bool = False) -> Future[ChunkResult]:
        return self._thread.submit(self._run, jobs, None if afresh else LONGEST_CHUNK_SECONDS)

    @contextlib.contextmanager
    def comparing(self, folder: Path | None) -> Iterator[None]:
        """The caller itself undoes a trial, once other jobs or the result come."""
        self._trial["folder"] = folder and str(folder)
        yield

    def run_for_comparison(self, job: Assignment) -> Outcome:
        return result_of(self._thread.submit(self._run, [job], None, **self._trial)).outcomes[0]

    def files(self) -> list[Path]:
        return self._simulator.files()

    def folders(self) -> list[Path]:
        return [self._simulator.folder]

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _run(self, jobs: list[Assignment], seconds: float | None, **trial: object) -> ChunkResult:
        started, shape = time.monotonic(), self._simulator.shape
        requests = [self._simulator.request(job) for job in jobs]
        outputs = list(shape.outputs)
        self._caller.send(
            "jobs", jobs=requests, seconds=seconds, outputs=outputs, timed=True, **trial
        )
        reply = self._caller.receive()
        # The released R package sends its answers alone.
        answers, call_seconds = (
            (reply["answers"], reply["seconds"]) if isinstance(reply, dict) else (reply, ())
        )
        outcomes = [
            Failure(answer) if isinstance(answer, str) else shaped(answer, shape, job.excluded)
            for job, answer in zip(jobs, answers, strict=False)
        ]
        return ChunkResult(outcomes, time.monotonic() - started, call_seconds)
