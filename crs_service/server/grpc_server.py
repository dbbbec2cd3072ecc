"""The service over gRPC, with the standard health and reflection services."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from crs_client.proto import service_pb2
from crs_client.transport import SERVICE
from crs_service import limits
from crs_service.errors import CrsError
from crs_service.server.service import Service

# Threads start on demand. There are enough that a few slow sessions cannot hold them all.
_THREADS = 8 * limits.CALLS_WAITING
# gRPC drops a status whose text passes 8 KB once escaped.
_MESSAGE_BYTES = 2400
_OPTIONS = [
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
]

_log = logging.getLogger("crs.grpc")


class GrpcServer:
    """Serves from the moment it is built. Port 0 takes any free one, and `port` says which."""

    def __init__(self, service: Service, host: str = "127.0.0.1", port: int = 0) -> None:
        self._service = service
        self._server = grpc.server(ThreadPoolExecutor(_THREADS), options=_OPTIONS)
        handlers = {
            method.name: grpc.unary_unary_rpc_method_handler(
                self._handler(method.name),
                getattr(service_pb2, method.input_type.name).FromString,
                getattr(service_pb2, method.output_type.name).SerializeToString,
            )
            for method in SERVICE.methods
        }
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)]
        )
        self._health = health.HealthServicer()
        self._health.set(SERVICE.full_name, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        names = [SERVICE.full_name, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._server)
        host = f"[{host}]" if ":" in host else host
        try:
            self.port = self._server.add_insecure_port(f"{host}:{port}")
        except RuntimeError:
            raise CrsError(f"cannot listen on {host}:{port}: is the port in use?") from None
        self.address = f"{host}:{self.port}"
        self._server.start()

    def stop(self, grace_seconds: float = 30) -> None:
        """Refuse new calls, and let those under way finish."""
        self._health.enter_graceful_shutdown()
        self._server.stop(grace_seconds).wait()

    def _handler(self, method: str) -> Callable[[Any, grpc.ServicerContext], Any]:
        def handle(request: Any, context: grpc.ServicerContext) -> Any:
            try:
                return self._service.call(method, request)
            except CrsError as error:
                status, message = grpc.StatusCode[error.status], str(error)
            except Exception as error:
                _log.exception("%s failed", method)
                status, message = grpc.StatusCode.INTERNAL, f"{type(error).__name__}: {error}"
            return context.abort(status, message.encode()[:_MESSAGE_BYTES].decode(errors="ignore"))

        return handle
