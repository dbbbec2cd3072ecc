"""A real `crs serve` on loopback, for tests that kill, stop or restart it."""

import contextlib
import http.client
import json
import os
import re
import signal
import ssl
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import trustme

from tests.support import CRS

TOKEN = "a-token-for-tests"


def make_certificates(folder):
    """A new authority's file, and the arguments that serve loopback under it."""
    authority = trustme.CA()
    issued = authority.issue_cert("localhost", "127.0.0.1")
    ca_file, chain, key = (folder / f"{name}.pem" for name in ("ca", "chain", "key"))
    authority.cert_pem.write_to_path(ca_file)
    issued.cert_chain_pems[0].write_to_path(chain)
    issued.private_key_pem.write_to_path(key)
    return ca_file, ["--tls-cert", chain, "--tls-key", key]


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def data(self):
        return json.loads(self.text)


def http_connection(url, ca_file=None):
    if ca_file:
        context = ssl.create_default_context(cafile=ca_file)
        return http.client.HTTPSConnection(urlsplit(url).netloc, timeout=120, context=context)
    return http.client.HTTPConnection(urlsplit(url).netloc, timeout=120)


def fetch(url, path, method="GET", body=None, headers=None, ca_file=None):
    """One HTTP request, sent exactly as it is given."""
    with contextlib.closing(http_connection(url, ca_file)) as connection:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read().decode())


def post(url, method, request, headers=None, ca_file=None):
    """One call of the protocol. A request that is text or bytes is sent as it is."""
    body = request if isinstance(request, str | bytes) else json.dumps(request)
    headers = {"Content-Type": "application/json", **(headers or {})}
    return fetch(url, f"/crs.v1.CrsService/{method}", "POST", body, headers, ca_file)


def wait_until(condition, seconds=60):
    """Whether the condition came true in time."""
    give_up = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < give_up:
        time.sleep(0.05)
    return met


class ServerProcess:
    """Serves from the moment it is built, on free ports. `env` adds to the environment."""

    def __init__(self, state, *extra_args, env=None):
        self.state = Path(state)
        self._command = [*CRS, "serve", "--state", str(state), *map(str, extra_args)]
        self._env = {**os.environ, "CRS_TOKEN": "", **(env or {})}
        self._stderr = tempfile.TemporaryFile("a+")  # noqa: SIM115
        self.port = self.http_port = 0
        self._start()

    def _start(self):
        self.process = subprocess.Popen(
            [*self._command, "--port", str(self.port), "--http-port", str(self.http_port)],
            stdout=subprocess.PIPE,
            stderr=self._stderr,
            env=self._env,
            text=True,
        )
        try:
            with self.process.stdout as stdout:
                ready = re.search(r"grpc at (\S+:(\d+)) and http at (\S+:(\d+))", stdout.readline())
            assert ready, f"crs serve did not start:\n{self.stderr}"
        except BaseException:
            self.kill()
            raise
        self.address, self.port, self.http_url, self.http_port = (
            ready[1], int(ready[2]), ready[3], int(ready[4]),
        )  # fmt: skip

    @property
    def stderr(self):
        """All that it has written to standard error, across restarts."""
        self._stderr.seek(0)
        return self._stderr.read()

    @property
    def logs(self):
        return [json.loads(line) for line in self.stderr.splitlines() if line.startswith("{")]

    def kill(self):
        """SIGKILL."""
        self.process.kill()
        self.process.wait()

    def stop(self, number=signal.SIGTERM):
        """Let it drain, and return its exit status."""
        self.process.send_signal(number)
        return self.process.wait(120)

    def restart(self):
        """Kill it if it still runs, and start it again on the same ports."""
        self.kill()
        self._start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()
        self._stderr.close()
