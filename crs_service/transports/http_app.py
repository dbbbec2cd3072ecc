"""The HTTP port's routes: POST /crs.v1.CrsService/METHOD, R's figures, metrics and health."""

import asyncio
import json
from collections.abc import Sequence
from concurrent.futures import Executor

import prometheus_client
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import BaseRoute, Route

from crs_client.proto import service_pb2
from crs_client.transport import SERVICE
from crs_service import limits
from crs_service.errors import CrsError, InputError, NotFoundError, suggest
from crs_service.report import for_r
from crs_service.transports import json_mapping
from crs_service.transports.http_errors import HttpError, error_response
from crs_service.transports.http_guard import HEALTH_PATH, METRICS_PATH
from crs_service.transports.monitor import InternalError, Monitor

_REQUESTS = {
    method.name: getattr(service_pb2, method.input_type.name) for method in SERVICE.methods
}


def build_app(monitor: Monitor, threads: Executor, pages: Sequence[BaseRoute]) -> Starlette:
    def answer(method: str, body: bytes) -> Response:
        try:
            message = json_mapping.parse(body, _REQUESTS[method]())
        except CrsError as error:
            return turn_away(error)
        reply = monitor.call("http", method, message)
        return Response(json_mapping.render(reply), media_type="application/json")

    def turn_away(error: CrsError) -> Response:
        monitor.turn_away("http", error)
        return error_response(error)

    async def call(request: Request) -> Response:
        try:
            method, body = _method(request), await _body(request)
        except CrsError as error:
            return turn_away(error)
        # Off the event loop, so that neither a slow session nor a large message stalls the rest.
        return await asyncio.get_running_loop().run_in_executor(threads, answer, method, body)

    def draw(body: bytes) -> Response:
        try:
            arguments = json.loads(body)
        except (ValueError, RecursionError):
            raise InputError("the request is not valid JSON") from None
        return JSONResponse(for_r.figures(arguments))

    async def figures(request: Request) -> Response:
        body = await _body(request)
        return await asyncio.get_running_loop().run_in_executor(threads, draw, body)

    def metrics(request: Request) -> Response:
        text = prometheus_client.generate_latest(monitor.registry)
        return Response(text, media_type="text/plain; version=0.0.4")

    async def health(request: Request) -> Response:
        return PlainTextResponse("ok\n")

    routes = [
        Route(f"/{SERVICE.full_name}/{{method}}", call, methods=["POST"]),
        Route("/figures", figures, methods=["POST"]),
        Route(METRICS_PATH, metrics),
        Route(HEALTH_PATH, health),
        *pages,
    ]
    handlers = dict.fromkeys((CrsError, HTTPException, Exception), _explain)
    return Starlette(routes=routes, exception_handlers=handlers)


def _method(request: Request) -> str:
    method = request.path_params["method"]
    if method not in _REQUESTS:
        message = f"there is no method {method[:100]!r}: {suggest(method[:100], _REQUESTS)}"
        raise HttpError(404, "UNIMPLEMENTED", message)
    return str(method)


async def _body(request: Request) -> bytes:
    # No web page can send this type to another origin without asking first.
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != "application/json":
        raise HttpError(415, "INVALID_ARGUMENT", "send the header 'Content-Type: application/json'")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HttpError(415, "INVALID_ARGUMENT", "send the body uncompressed")
    _check_size(int(request.headers.get("content-length", 0)))
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            _check_size(len(body))
    except ClientDisconnect:
        raise InputError("the request broke off") from None
    return bytes(body)


def _check_size(size: int) -> None:
    if size > limits.MESSAGE_BYTES:
        message = f"the request is larger than the limit of {limits.MESSAGE_BYTES:,} bytes"
        raise HttpError(413, "RESOURCE_EXHAUSTED", message)


async def _explain(request: Request, error: Exception) -> Response:
    match error:
        case CrsError():
            return error_response(error)
        case HTTPException(status_code=404):
            hint = f"calls go to POST /{SERVICE.full_name}/METHOD"
            return error_response(NotFoundError(f"there is nothing at this path: {hint}"))
        case HTTPException():
            response = error_response(HttpError(error.status_code, "UNIMPLEMENTED", error.detail))
            response.headers.update(error.headers or {})
            return response
    return error_response(InternalError(f"{type(error).__name__}: {error}"))
