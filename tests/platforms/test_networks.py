"""Proxies, an employer's certificate authority, busy ports and forks, all on loopback."""

import os
import socket
import subprocess
import sys

import pytest

import crs_client
from crs_client.channels import is_this_machine
from crs_service.errors import CrsError
from crs_service.runner.workers.cluster import dask_client
from crs_service.transports.access import Access, Tls
from crs_service.transports.grpc_server import GrpcServer
from tests.servers import fetch, make_certificates
from tests.support import study_data


def test_a_proxy_does_not_catch_calls_to_this_machine(server, monkeypatch):
    for name in ("no_proxy", "no_grpc_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    script = f"import crs_client; print(crs_client.connect({server.address!r}).sessions())"
    with socket.socket() as proxy:  # it does not listen, so it refuses every call
        proxy.bind(("127.0.0.1", 0))
        monkeypatch.setenv("grpc_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"[]"


def test_only_loopback_goes_round_the_proxy():
    here = ["localhost:1", "LOCALHOST", "127.0.0.2:1", "[::1]:1", "dns:///localhost:1"]
    elsewhere = ["localhost.example:1", "192.0.2.1:1", "[2001:db8::1]:1", "[", ""]
    assert [address for address in here + elsewhere if is_this_machine(address)] == here


def test_an_authority_that_the_system_trusts_is_trusted(service, tmp_path, monkeypatch):
    monkeypatch.delenv("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH", raising=False)
    authority, (_, chain, _, key) = make_certificates(tmp_path)
    server = GrpcServer(service, access=Access(tls=Tls(chain, key)))
    try:
        with (
            crs_client.connect(server.address, retry_seconds=0) as client,
            pytest.raises(crs_client.CrsError, match="unavailable"),
        ):
            client.sessions()
        # OpenSSL's own way to name the system's authorities.
        monkeypatch.setenv("SSL_CERT_FILE", str(authority))
        script = f"import crs_client; print(crs_client.connect({server.address!r}).sessions())"
        assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"[]"
    finally:
        server.stop(0)


def test_a_busy_port_is_called_so(service, server):
    with pytest.raises(CrsError, match="already in use"):
        GrpcServer(service, port=server.port)


def test_a_local_dask_cluster_admits_no_stranger():
    distributed = pytest.importorskip("distributed")
    with dask_client("local", 1) as client:
        assert client.submit(abs, -1).result() == 1
        assert all(address.startswith("tls://") for address in client.nthreads())
        with pytest.raises(OSError):
            another_key = distributed.Security.temporary()
            distributed.Client(client.scheduler.address, timeout=1, security=another_key)
        pages = f"http://127.0.0.1:{client.scheduler_info()['services']['dashboard']}"
        assert fetch(pages, "/json/identity.json").status == 404


FORKS = """
import multiprocessing, os, sys, time, crs_client

def simulate(context, treatment, seed):
    time.sleep(0.005)
    os.write(1, b".")
    return seed / 2**31

session = crs_client.connect(sys.argv[1]).session("trial")
fork = multiprocessing.get_context("fork")
workers = [fork.Process(target=session.run, args=[simulate]) for _ in "abc"]
for worker in workers: worker.start()
for worker in workers: worker.join(60); worker.kill()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_workers_share_the_work(server, client):
    session = client.create_session(study_data(budget=90))
    calls = subprocess.check_output([sys.executable, "-c", FORKS, server.address])
    assert len(calls) == session.status()["replications"] == 90
    assert len(session.status()["workers"]) > 1
