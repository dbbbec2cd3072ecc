"""Opens a server's gRPC port and any HTTP port, and closes both together."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from crs_service.service.service import Service
from crs_service.transports.access import Access
from crs_service.transports.grpc_server import GrpcServer
from crs_service.transports.monitor import Monitor


@contextlib.contextmanager
def listening(
    service: Service,
    host: str,
    port: int,
    http_port: int | None,
    access: Access,
    grace_seconds: float,
) -> Iterator[dict[str, str]]:
    """Gives the address of each port. At the end, calls under way get that long to finish."""
    monitor = Monitor(service)
    grpc = GrpcServer(service, host, port, access, monitor)
    places, stops = {"grpc": grpc.address}, [grpc.stop]
    try:
        if http_port is not None:
            from crs_service.report.dashboard import routes
            from crs_service.transports.http_server import HttpServer

            http = HttpServer(service, host, http_port, access, monitor, routes(service))
            places["http"] = http.url
            stops.append(http.stop)
        yield places
    finally:
        with ThreadPoolExecutor() as together:
            list(together.map(lambda stop: stop(grace_seconds), stops))
