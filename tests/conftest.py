import os
import signal

import pytest

import crs_client
from crs_service.plugin.registry import discover
from crs_service.service.service import Service
from crs_service.transports.grpc_server import GrpcServer

# A shell's background job ignores Ctrl-C, and so would every process that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)
# PowerShell would otherwise go online.
os.environ |= {"POWERSHELL_TELEMETRY_OPTOUT": "1", "POWERSHELL_UPDATECHECK": "Off"}


@pytest.fixture
def service(tmp_path):
    service = Service(tmp_path / "state", discover())
    yield service
    service.close()


@pytest.fixture
def server(service):
    """A real gRPC server on loopback, in this process."""
    server = GrpcServer(service)
    yield server
    server.stop(0)


@pytest.fixture
def client(server):
    with crs_client.connect(server.address, retry_seconds=10) as client:
        yield client
