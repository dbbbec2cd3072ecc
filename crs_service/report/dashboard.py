"""The live, read-only dashboard. Whoever mounts its routes checks the token."""

import hashlib
import threading
from collections.abc import Callable
from functools import lru_cache
from time import monotonic
from typing import TYPE_CHECKING, NamedTuple

from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import BaseRoute, Route

from crs_client import reading
from crs_client.proto import service_pb2 as pb
from crs_service.errors import CrsError, InputError, NotFoundError
from crs_service.layout import words
from crs_service.layout.page import page_data
from crs_service.report.html import document, to_json

if TYPE_CHECKING:
    from crs_service.service.service import Service

# These are round numbers, not tuned. After making a page the dashboard rests twenty times as long
# as that took, so that watching a session takes little of the server's time.
_REST_RATIO = 20
_LEAST_REST_SECONDS = 0.5
# A session that is deleted and made anew can reach the same progress with other data.
_LONGEST_KEPT_SECONDS = 30
_SESSIONS_KEPT = 8
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def routes(service: "Service") -> list[BaseRoute]:
    """The page at /, and the JSON that it polls under /dashboard/."""
    page = document("crs dashboard", "dashboard.js", connect="'self'")
    policy = {"Content-Security-Policy": f"{page.policy}; frame-ancestors 'none'"}
    watch = lru_cache(_SESSIONS_KEPT)(lambda name: _Watch(service, name))

    def index(request: Request) -> Response:
        return HTMLResponse(page.text, headers=_HEADERS | policy)

    def sessions(request: Request) -> Response:
        listed = service.call("ListSessions", pb.ListSessionsRequest()).sessions
        return JSONResponse([_status(session) for session in listed], headers=_HEADERS)

    def result(request: Request) -> Response:
        view = watch(request.query_params.get("session", "")).view()
        if view.version == request.query_params.get("shown"):
            return Response(status_code=204, headers=_HEADERS)
        return Response(view.body, media_type="application/json", headers=_HEADERS)

    return [
        Route("/", index),
        Route("/dashboard/sessions", _refusing(sessions)),
        Route("/dashboard/result", _refusing(result)),
    ]


class _View(NamedTuple):
    version: str
    body: bytes
    made: float
    rest: float


class _Watch:
    """One session's page data, made once for all who watch it."""

    def __init__(self, service: "Service", name: str) -> None:
        self._call = service.call
        self._name = name
        self._lock = threading.Lock()
        self._view: _View | None = None
        self._seconds = 0.0, 0.0

    def view(self) -> _View:
        with self._lock:
            if self._view is None or self._is_due(self._view):
                self._view = self._make()
            return self._view

    def _is_due(self, view: _View) -> bool:
        age = monotonic() - view.made
        session = self._call("GetSession", pb.GetSessionRequest(session=self._name, brief=True))
        if _version(session.session) == view.version:
            return age > max(_LONGEST_KEPT_SECONDS, view.rest)
        is_running = reading.read_status(session.session)["state"] == "running"
        return age > max(_LEAST_REST_SECONDS, view.rest * is_running)

    def _make(self) -> _View:
        started = monotonic()
        session = self._call("GetSession", pb.GetSessionRequest(session=self._name)).session
        result = self._call("GetResult", pb.GetResultRequest(session=self._name, history=True))
        study = reading.read_study(session.study)
        data = page_data(reading.read_result(result.result, lazy=True), study)
        body = to_json(data | {"version": _version(session)}).encode()
        # The shorter of the last two, since any one may have paid for compilation.
        self._seconds = self._seconds[1], monotonic() - started
        return _View(_version(session), body, monotonic(), _REST_RATIO * min(self._seconds))


def _version(session: pb.Session) -> str:
    """Changes when the result may have, and not when work is merely handed out."""
    progress = session.state, session.revision, session.replications, session.imported
    study = session.budget, session.context_count, session.treatment_count
    return hashlib.sha256(repr((progress, session.failed, study)).encode()).hexdigest()[:16]


def _status(session: pb.Session) -> dict[str, object]:
    status = reading.read_status(session)
    for worker in status["workers"]:
        worker["name"] = words.plain(worker["name"], 100)
    return {**status, "reason": words.message(status["reason"]), "version": _version(session)}


def _refusing(endpoint: Callable[[Request], Response]) -> Callable[[Request], Response]:
    def respond(request: Request) -> Response:
        try:
            return endpoint(request)
        except CrsError as error:
            status = {NotFoundError: 404, InputError: 400}.get(type(error), 503)
            return JSONResponse({"message": words.plain(str(error))}, status, _HEADERS)

    return respond
