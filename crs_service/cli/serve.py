"""`crs serve`: every session under a folder, over gRPC and HTTP."""

import contextlib
import logging
import os
import signal
import socket
import threading
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from crs_service import limits
from crs_service.cli.options import DEFAULT_STATE, Plugins, State, load_plugins
from crs_service.errors import InputError

# Windows stops a service with Ctrl-Break.
_STOP_SIGNALS = signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGINT)
_DRAIN_SECONDS = 30

_log = logging.getLogger("crs.serve")


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _port(meaning: str) -> Any:
    return typer.Option(metavar="P", min=0, max=65535, help=f"{meaning} 0 takes a free one.")


def _file(meaning: str) -> Any:
    return typer.Option(metavar="FILE", help=meaning)


def serve(
    state: State = None,
    host: Annotated[
        str, typer.Option(metavar="H", help="The address to listen on. 0.0.0.0 means all.")
    ] = "127.0.0.1",
    port: Annotated[int, _port("The gRPC port.")] = 50051,
    http_port: Annotated[
        int | None, _port("Also serve JSON, the dashboard and /metrics on this port.")
    ] = None,
    lease: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long a silent worker keeps its work.")
    ] = limits.DEFAULT_LEASE_SECONDS,
    plugin: Plugins = None,
    token_file: Annotated[
        Path | None, _file("Require the token in this file.  [default: that in CRS_TOKEN]")
    ] = None,
    tls_cert: Annotated[Path | None, _file("Use TLS on both ports, with this PEM chain.")] = None,
    tls_key: Annotated[Path | None, _file("The certificate's key, in PEM.")] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name that the HTTP port answers to. May be repeated."),
    ] = None,
    allow_no_token: Annotated[
        bool, typer.Option("--allow-no-token", help="Listen beyond this machine with no token.")
    ] = False,
    log_level: Annotated[LogLevel, typer.Option(help="debug logs every call.")] = LogLevel.INFO,
) -> None:
    """Serve every session under a folder, until Ctrl-C or SIGTERM."""
    from crs_service.service.service import Service
    from crs_service.transports.access import Access, Tls, read_token
    from crs_service.transports.listening import listening
    from crs_service.transports.logs import log_as_json
    from crs_service.transports.ports import is_loopback, resolve

    if not 0 < lease <= limits.LEASE_SECONDS:
        raise InputError(f"--lease must be above 0 and at most {limits.LEASE_SECONDS:,} seconds")
    if bool(tls_cert) != bool(tls_key):
        raise InputError("--tls-cert and --tls-key go together")
    address, token = resolve(host), read_token(token_file)
    local, names = is_loopback(address), {host, *(allow_host or ())}
    if not (local or token or allow_no_token):
        raise InputError(
            f"anyone who can reach {host} could read, change and delete every session: "
            "set CRS_TOKEN or give --token-file, or else --allow-no-token"
        )
    if not local:
        names |= {socket.gethostname(), socket.gethostname().partition(".")[0]}
    tls = Tls(tls_cert, tls_key) if tls_cert and tls_key else None
    access = Access(token, tls, frozenset(name.lower() for name in names))

    log_as_json(log_level)
    if not (local or tls):
        _log.warning("without --tls-cert, the token and the data cross the network in the clear")
    registry, state = load_plugins(plugin), state or DEFAULT_STATE
    for fault in registry.faults:
        _log.warning(fault)
    state.mkdir(parents=True, exist_ok=True)
    stopping = _catch_stop_signals()
    with (
        contextlib.closing(Service(state, registry, lease)) as service,
        listening(service, address, port, http_port, access, _DRAIN_SECONDS) as places,
    ):
        fields = {"state": state, **places, "token_required": bool(token)}
        _log.info("serving", extra={"fields": fields})
        where = " and ".join(f"{name} at {place}" for name, place in places.items())
        print(f"Serving {state}: {where}", flush=True)
        while not stopping.is_set():
            time.sleep(0.05)  # `wait` would hold a lock that the signal's handler needs.
        _log.info("draining")
        deadline = threading.Timer(_DRAIN_SECONDS, _give_up)
        deadline.daemon = True
        deadline.start()
    _log.info("stopped")


def _give_up() -> None:
    _log.error("calls are still under way, and are dropped. All that was acknowledged is on disk")
    os._exit(1)


def _catch_stop_signals() -> threading.Event:
    """The first signal sets the event. A second ends the process at once, which loses nothing."""
    stopping = threading.Event()

    def stop(*_: object) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        stopping.set()

    for number in _STOP_SIGNALS:
        signal.signal(number, stop)
    return stopping
