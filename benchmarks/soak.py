"""A million calls of a command that answers lines, on a machine that is kept busy.

Run as `python -m benchmarks.soak [--calls N]`. It fails if the calls stand still, or if any stored
value is not the one that its request should have given.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service

STALL_SECONDS = 60
WORKERS = 4
# The pause makes the runner look again with the very short timeouts at which waits go wrong.
COMMAND = """
import json, os, sys, time
calls = os.open("calls", os.O_WRONLY | os.O_APPEND)
for line in sys.stdin:
    print(json.loads(line)["seed"] / 2**31, flush=True)
    os.write(calls, b".")
    time.sleep(1e-4)
"""
LOAD = """
import os, time
parent = os.getppid()
while os.getppid() == parent:
    time.sleep(2e-4)
    sum(range(10_000))
"""


def soak(folder: Path, calls: int) -> str:
    study = {"goal": "maximize", "budget": calls, "treatments": ["a", "b"], "strategy": "equal"}
    (folder / "soak.json").write_text(json.dumps({**study, "contexts": {"age": [45, 65]}}))
    (folder / "lines.py").write_text(COMMAND)
    (counter := folder / "calls").touch()
    crs = [sys.executable, "-m", "crs_service", "run", "soak.json", "--workers", str(WORKERS)]
    with ExitStack() as stack:
        for _ in range((os.cpu_count() or 1) + 1):
            stack.callback(subprocess.Popen([sys.executable, "-c", LOAD]).kill)
        command = ["nice", *crs, "--", sys.executable, "lines.py"]
        run = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        stack.callback(lambda: run.poll() is None and run.kill())
        started = moved_at = time.monotonic()
        made, longest, memory = 0, 0.0, 0
        while run.poll() is None:
            memory = max(memory, run.memory_info().rss)
            time.sleep(0.25)
            if made:
                longest = max(longest, time.monotonic() - moved_at)
            if counter.stat().st_size > made:
                made, moved_at = counter.stat().st_size, time.monotonic()
            elif time.monotonic() - moved_at > STALL_SECONDS:
                sys.exit(f"It hung after {made:,} calls.")
        seconds = time.monotonic() - started
    with local_client(Service(folder / "crs-state", discover())) as client:
        right = sum(
            row["value"] == row["seed"] / 2**31 for row in client.session("soak").observations()
        )
    if run.returncode or right != calls:
        sys.exit(f"It ended with status {run.returncode} and {right:,} right values.")
    return (
        f"{right:,} right values from {made:,} calls in {seconds:.0f} s. The longest pause was "
        f"under {longest:.1f} s, and the runner's memory at most {memory / 1e6:.0f} MB."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        print(soak(Path(folder), parser.parse_args().calls))


if __name__ == "__main__":
    main()
