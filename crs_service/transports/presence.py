"""Gives a dead worker's leases back as soon as its connection closes.

That is always sound: if the worker lives after all, its answer still counts if it is the first.
A machine that vanishes closes nothing, and its leases expire as ever.
"""

import contextlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import grpc

from crs_client.proto import service_pb2 as pb
from crs_service import limits
from crs_service.errors import CrsError
from crs_service.service.service import Service

PRESENCE = pb.DESCRIPTOR.services_by_name["PresenceService"]
# A proxy may end any long call, and a living worker then makes another within this time,
# which is a judgement.
GRACE_SECONDS = 1.0


class Presence:
    """Serves `PresenceService`. An open call holds no thread."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._latest_calls: dict[tuple[str, str], object] = {}
        self._lock = threading.Lock()
        self._closed = False

    def handler(self) -> grpc.GenericRpcHandler:
        attend: Any = partial(self._attend)
        attend.experimental_non_blocking = True  # as gRPC's own health service does
        method = grpc.unary_stream_rpc_method_handler(
            attend, pb.AttendRequest.FromString, pb.AttendResponse.SerializeToString
        )
        return grpc.method_handlers_generic_handler(PRESENCE.full_name, {"Attend": method})

    def close(self) -> None:
        """The server is stopping: calls that end from now on say nothing of their workers."""
        self._closed = True

    def _attend(
        self, request: pb.AttendRequest, context: grpc.ServicerContext, send: Callable[[Any], None]
    ) -> None:
        key, call = (request.session, request.worker), object()
        if not all(0 < len(name) <= limits.LABEL_LENGTH for name in key):
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, "name the session and the worker")
        with self._lock:
            self._latest_calls[key] = call
        ended = threading.Timer(GRACE_SECONDS, self._release_unless_back, (key, call))
        ended.daemon = True
        if context.add_callback(ended.start):
            send(pb.AttendResponse())
        else:
            ended.start()

    def _release_unless_back(self, key: tuple[str, str], call: object) -> None:
        with self._lock:
            if self._closed or self._latest_calls.get(key) is not call:
                return
            del self._latest_calls[key]
        with contextlib.suppress(CrsError):  # there is no such session, or it is closing
            self._service.reclaim_leases(*key)
