import json
import os
import subprocess
import sys
from pathlib import Path

from tests.support import run_crs

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example"


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_example_installs_is_discovered_and_passes_its_own_test(tmp_path):
    target = tmp_path / "site"
    python(
        "-m", "pip", "install", "--no-index", "--no-build-isolation", "--target", target, EXAMPLE
    )
    installed = {"env": {**os.environ, "PYTHONPATH": str(target)}, "cwd": tmp_path}

    listed = json.loads(run_crs("strategies", "--json", **installed).stdout)
    packages = {strategy["name"]: strategy["package"] for strategy in listed}
    assert (packages["closest-call"], packages["crs1"]) == ("crs-example", "crs-service")

    copy = tmp_path / "test_conformance.py"  # away from the source, so that it tests the install
    copy.write_bytes((EXAMPLE / copy.name).read_bytes())
    assert " passed" in python("-m", "pytest", "-q", copy, **installed)
