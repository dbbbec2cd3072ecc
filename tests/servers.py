"""A real `crs serve` on loopback, for tests that kill, stop or restart it."""

import json
import os
import re
import signal
import subprocess
import tempfile
from pathlib import Path

from tests.support import CRS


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
