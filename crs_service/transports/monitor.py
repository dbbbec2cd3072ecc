"""Times and logs the calls of both ports, and gives the figures to Prometheus."""

import logging
from collections.abc import Iterator
from functools import cache
from time import perf_counter
from typing import Any

import prometheus_client as prometheus
from prometheus_client.core import GaugeMetricFamily

from crs_client.proto import result_pb2, service_pb2
from crs_service.errors import CrsError
from crs_service.service.service import Service

_BUCKETS = (0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
# The rest come by the thousand a second, and are logged only at the debug level.
_NOTABLE = {"CreateSession", "UpdateSession", "DeleteSession", "AddObservations"}
_LOGGED_LENGTH = 1000
_SESSION_FIGURES = {
    "budget": "The session's budget, in replications.",
    "replications": "Replications that were handed out and accepted.",
    "outstanding": "Replications that were handed out and await an answer.",
    "imported": "Observations that were added without being asked for.",
    "failed": "Replications that failed for good.",
}

_log = logging.getLogger("crs.calls")


class InternalError(CrsError):
    status = "INTERNAL"


class Monitor:
    def __init__(self, service: Service) -> None:
        self._service = service
        self.registry = registry = prometheus.CollectorRegistry()
        seconds = prometheus.Histogram(
            "crs_call_seconds",
            "The time that calls took in the service, with their wait for the session and disk.",
            ["transport", "method", "status"],
            registry=registry,
            buckets=_BUCKETS,
        )
        self._seconds = cache(seconds.labels)
        self._turned_away = prometheus.Counter(
            "crs_turned_away",
            "Requests that never reached the service.",
            ["transport", "status"],
            registry=registry,
        )
        prometheus.ProcessCollector(registry=registry)
        registry.register(_Sessions(service))

    def call(self, transport: str, method: str, request: Any) -> Any:
        """`Service.call`, but whatever goes wrong is a CrsError."""
        started, status, level = perf_counter(), "OK", logging.DEBUG
        fault: Exception | None = None
        response = None
        try:
            response = self._service.call(method, request)
            return response
        except CrsError as error:
            status, level, fault = error.status, logging.INFO, error
            raise
        except Exception as error:
            status, level, fault = InternalError.status, logging.ERROR, error
            raise InternalError(f"{type(error).__name__}: {error}") from error
        finally:
            seconds = perf_counter() - started
            self._seconds(transport, method, status).observe(seconds)
            if method in _NOTABLE:
                level = max(level, logging.INFO)
            if _log.isEnabledFor(level):
                fields = {"transport": transport, "method": method, "status": status}
                fields["session"] = _session_name(request, response)[:_LOGGED_LENGTH]
                _log_call(level, fields | {"seconds": round(seconds, 6)}, fault)

    def turn_away(self, transport: str, error: CrsError) -> None:
        """Count a request that never reached the service. The log omits what it may quote."""
        self._turned_away.labels(transport, error.status).inc()
        _log.info("turned away", extra={"fields": {"transport": transport, "status": error.status}})


def _session_name(request: Any, response: Any) -> str:
    if isinstance(response, service_pb2.CreateSessionResponse):
        return response.session.name
    return getattr(request, "session", "")


def _log_call(level: int, fields: dict[str, Any], fault: Exception | None) -> None:
    if fault:
        fields["error"] = str(fault)[:_LOGGED_LENGTH]
    trace = fault if level == logging.ERROR else None
    _log.log(level, "call", extra={"fields": fields}, exc_info=trace)


class _Sessions(prometheus.registry.Collector):
    """Reads the sessions at each scrape, so that calls pay nothing for these figures."""

    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[GaugeMetricFamily]:
        sessions = self._service.call("ListSessions", service_pb2.ListSessionsRequest()).sessions
        states = GaugeMetricFamily(
            "crs_session_state", "1 for the state that it is in.", labels=["session", "state"]
        )
        workers = GaugeMetricFamily(
            "crs_session_workers", "Workers that hold leases or lately asked.", labels=["session"]
        )
        for session in sessions:
            workers.add_metric([session.name], len(session.workers))
            for name, number in result_pb2.SessionState.items()[1:]:
                state = name.removeprefix("SESSION_STATE_").lower()
                states.add_metric([session.name, state], session.state == number)
        yield from (states, workers)
        for figure, meaning in _SESSION_FIGURES.items():
            family = GaugeMetricFamily(f"crs_session_{figure}", meaning, labels=["session"])
            for session in sessions:
                family.add_metric([session.name], getattr(session, figure))
            yield family
