"""CRS_TEST_BUILDS names a folder that keeps the clients' builds from one run to the next."""

import contextlib
import functools
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.clients.toolchains import BUILDERS


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    builds = Path(os.environ.get("CRS_TEST_BUILDS") or tmp_path_factory.mktemp("builds"))

    @functools.cache
    def attempt(language):
        (builds / language).mkdir(parents=True, exist_ok=True)
        try:
            return BUILDERS[language](builds / language)
        except AssertionError as failure:  # a build that fails is not tried again for each test
            return str(failure)

    def client(language):
        assert not isinstance(attempt(language), str), attempt(language)
        return attempt(language)

    return client


@pytest.fixture
def start_r(built, tmp_path):
    """Starts a script in a folder whose name, like many on Windows, has a space."""
    folder = tmp_path / "my study"
    (folder / "tmp é").mkdir(parents=True)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    common = {**built("r").env, "LC_ALL": "C.UTF-8", "PATH": path, "TMPDIR": f"{folder}/tmp é"}

    def start(script, **env):
        (folder / "script.R").write_text(script, "utf-8")
        process = subprocess.Popen(
            ["Rscript", "script.R"],
            cwd=folder,
            env={**os.environ, **common, **env},
            encoding="utf-8",
            process_group=0,
            **dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE),
        )
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        return process

    start.folder = folder
    with contextlib.ExitStack() as cleanup:
        yield start


@pytest.fixture
def run_r(start_r):
    def run(script, **env):
        process = start_r(script, **env)
        printed, errors = process.communicate(timeout=250)
        assert process.returncode == 0, printed + errors
        return printed

    run.folder = start_r.folder
    return run
