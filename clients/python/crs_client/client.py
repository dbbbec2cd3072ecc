"""A connection to a server."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from crs_client import reading
from crs_client.errors import CrsError
from crs_client.proto import service_pb2 as pb
from crs_client.session import Session, study_text
from crs_client.transport import GrpcTransport, Transport
from crs_client.types import SessionStatus, StrategyInfo


def connect(
    address: str = "127.0.0.1:50051",
    *,
    token: str | None = None,
    ca_file: str | Path | None = None,
    retry_seconds: float = 600,
) -> "Client":
    """Connect to a server's gRPC port. Calls are retried for `retry_seconds` while it is away.

    `token` defaults to the environment's CRS_TOKEN, and `ca_file` to its CRS_CA_FILE. TLS is used
    if there is a `ca_file`, or with the system's authorities if the address starts with "tls://".
    """
    token = token or os.environ.get("CRS_TOKEN")
    ca_file = ca_file or os.environ.get("CRS_CA_FILE")
    tls, address = address.startswith("tls://"), address.removeprefix("tls://")
    return Client(GrpcTransport(address, token, tls, ca_file, retry_seconds))


class Client:
    """Get one from `connect`. Closing it gives back the leases that its sessions hold."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._sessions: list[Session] = []

    def create_session(self, study: Mapping[str, Any]) -> Session:
        """Create a session from a dict shaped like a study file. The same again attaches."""
        request = pb.CreateSessionRequest(study_text=study_text(study))
        return self._open(self._transport.call("CreateSession", request).session)

    def session(self, name: str) -> Session:
        """Attach to a session that exists."""
        request = pb.GetSessionRequest(session=name)
        return self._open(self._transport.call("GetSession", request).session)

    def sessions(self) -> list[SessionStatus]:
        response = self._transport.call("ListSessions", pb.ListSessionsRequest())
        return [reading.read_status(session) for session in response.sessions]

    def delete_session(self, name: str) -> bool:
        """Remove a session for good. False if there was none."""
        request = pb.DeleteSessionRequest(session=name)
        return bool(self._transport.call("DeleteSession", request).deleted)

    def strategies(self) -> list[StrategyInfo]:
        response = self._transport.call("ListStrategies", pb.ListStrategiesRequest())
        return [reading.read_strategy_info(strategy) for strategy in response.strategies]

    def close(self) -> None:
        self._transport.stop_retrying()
        for session in self._sessions:
            with contextlib.suppress(CrsError):  # its leases will expire instead
                session.close()
        self._sessions.clear()
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self, description: pb.Session) -> Session:
        session = Session(self._transport, description)
        self._sessions.append(session)
        return session
