"""What only Windows does. On Linux, .ci/wine runs these."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from crs_client import Assignment
from crs_service.errors import InputError
from crs_service.report.files import replacing
from crs_service.runner.workers.local import LocalWorkers
from crs_service.simulators.choosing import choose_simulator
from crs_service.simulators.processes.children import SimulatorError
from crs_service.simulators.processes.programs import working_folder
from crs_service.store.files import is_on_network
from tests.runner.helpers import is_gone, started
from tests.servers import wait_until
from tests.support import run_crs

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")

RECORDS = "import json, sys; json.dump([sys.prefix, *sys.argv[1:]], open('seen', 'w')); print(1)"


def arguments_seen(folder, command, label="x"):
    """The environment and the arguments with which sims\\sim.py was started."""
    (folder / "sims").mkdir(exist_ok=True)
    (folder / "sims/sim.py").write_text(RECORDS)
    simulator = choose_simulator(command, folder, None, ["label"], {"low": {}})
    with LocalWorkers(simulator, 1) as workers:
        job = Assignment(1, {"label": label}, "low", {}, [7], 0, 0)
        assert workers.submit([job]).result().outcomes == [1]
    return json.loads((folder / "seen").read_text())


def test_a_path_keeps_its_backslashes_and_python_is_the_active_one(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    seen = arguments_seen(tmp_path, r'python sims\sim.py "C:\My data\" {seed}')
    assert seen == [sys.prefix, "C:\\My data\\", "7"]


@pytest.mark.parametrize("name", ["./model.exe", r".\model.exe", "model.exe", "model"])
def test_a_program_beside_the_study_is_found_from_another_folder(tmp_path, name):
    shutil.copy(Path(os.environ["SYSTEMROOT"], "System32", "cmd.exe"), tmp_path / "model.exe")
    command = f'{name} /c "{sys.executable}" sims/sim.py {{seed}}'
    assert arguments_seen(tmp_path, command)[1:] == ["7"]


@pytest.fixture
def batch_folder(tmp_path):
    folder = tmp_path / "R&D (new)"
    folder.mkdir()
    (folder / "model.cmd").write_text(f'@"{sys.executable}" sims\\sim.py %*\n')
    return folder


@pytest.mark.parametrize("label", ["a&echo.>made", "<65", ">made", "a|b ^ (c)", "a, b=c\\", ""])
def test_a_label_reaches_a_batch_file_as_text(batch_folder, label):
    assert arguments_seen(batch_folder, "model {label} {seed}", label)[1:] == [label, "7"]
    assert not (batch_folder / "made").exists()


@pytest.mark.parametrize("label", ['a"&echo.>made', "%PATH%", "!PATH!", "a\necho.>made"])
def test_a_label_that_no_quotes_can_hold_is_refused_for_a_batch_file(batch_folder, label):
    with pytest.raises(SimulatorError, match="cannot be passed to a batch file"):
        arguments_seen(batch_folder, "model.cmd {label}", label)


ON_A_SHARE = r"""
import ctypes, json, pathlib
from crs_service.simulators.processes.programs import working_folder

share = pathlib.Path(r"\\localhost\my share")
folders = [working_folder(["model.cmd"], share / name) for name in ("a", "b")]
target = ctypes.create_unicode_buffer(1000)
ctypes.windll.kernel32.QueryDosDeviceW(folders[0].drive, target, len(target))
print(json.dumps([target.value, *map(str, folders)]))
"""


def test_a_batch_file_on_a_share_has_one_drive_letter_until_the_end():
    drives = ctypes.windll.kernel32.GetLogicalDrives()
    target, one, other = json.loads(subprocess.check_output([sys.executable, "-c", ON_A_SHARE]))
    assert target == r"\??\UNC\localhost\my share"
    assert (one[1:], other) == (r":\a", one[0] + r":\b")
    assert ctypes.windll.kernel32.GetLogicalDrives() == drives
    assert working_folder(["model.exe"], share := Path(r"\\localhost\my share\a")) == share


def test_a_killed_run_takes_its_simulators_and_their_descendants(tmp_path):
    (tmp_path / "model.py").write_text(
        "import os, subprocess, sys\n"
        "inner = subprocess.Popen([sys._base_executable, '-c', 'import time; time.sleep(200)'])\n"
        "print(os.getpid(), inner.pid, flush=True); inner.wait()"
    )
    # The base interpreter, since a virtual environment's launcher has a job object of its own.
    script = (
        "import os, sys, time; from crs_service.simulators.processes.children import Children\n"
        "child = Children('.', False).start([sys._base_executable, 'model.py'], None, {})\n"
        "print(os.getpid(), *next(child.bursts(None)), flush=True); time.sleep(200)"
    )
    paths = os.pathsep.join([*sys.path, str(Path(__file__).parents[2] / "clients/python")])
    command, environment = [sys._base_executable, "-c", script], os.environ | {"PYTHONPATH": paths}
    with started(command, tmp_path, env=environment) as process:
        run, *family = map(int, process.stdout.readline().split())
        assert len(family) == 2 and not any(map(is_gone, family))
        psutil.Process(run).kill()
        assert wait_until(lambda: all(map(is_gone, family)), 20)


def test_a_file_that_excel_holds_open_is_kept_and_so_is_the_new_one(tmp_path):
    (path := tmp_path / "map.csv").write_text("old")
    with (
        path.open(),
        pytest.raises(InputError, match=r"Excel.*map \(2\)\.csv"),
        replacing(path) as file,
    ):
        file.write(b"new")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {
        "map.csv": "old",
        "map (2).csv": "new",
    }


def test_an_argument_is_not_expanded(tmp_path):
    (tmp_path / "other").touch()
    assert "'*'" in run_crs("result", "*", cwd=tmp_path, check=False).stderr


def test_a_share_is_on_the_network_and_a_local_drive_is_not(tmp_path):
    assert is_on_network(Path(r"\\localhost\share\trial.sqlite"))
    assert not is_on_network(tmp_path / "trial.sqlite")
