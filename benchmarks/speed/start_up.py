"""How soon the command answers."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.speed.harness import Finding, rates


def measure(folder: Path) -> Iterator[Finding]:
    run = partial(subprocess.run, check=True, capture_output=True)
    rate = rates(
        {
            "help": partial(run, [Path(sys.executable).with_name("crs"), "--help"]),
            "grpc": partial(run, [sys.executable, "-c", "import grpc"]),
        }
    )
    yield Finding("`crs --help`, ms", 1e3 / rate["help"])
    yield Finding("… as a multiple of importing grpc", rate["grpc"] / rate["help"], at_most=3)
