"""Real Dask schedulers and worker processes on loopback."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import dask
import psutil
import pytest

from crs_client import Assignment
from crs_service.errors import CrsError
from crs_service.runner.workers.cluster import dask_client
from crs_service.runner.workers.dask_workers import DaskWorkers
from crs_service.simulators.functions import PythonFunction
from tests.runner.helpers import (
    best,
    calls,
    is_gone,
    started,
    started_crs,
    write_model,
    write_study,
)
from tests.servers import wait_until
from tests.support import run_crs, study_data

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WAITS = "while len(open('calls').readlines()) > 60 and not os.path.exists('go'): time.sleep(0.01)"


class Cluster:
    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0)
        assert wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"), 120)
        self.address = json.loads(self.file.read_text())["address"]

    def add_worker(self):
        return self._start("worker", "--no-nanny", "--nthreads", 1)

    def _start(self, *arguments):
        command = [*DASK, *arguments, *LOOPBACK, "--scheduler-file", self.file]
        return self._stack.enter_context(started(command, self._folder, stderr=subprocess.DEVNULL))


@pytest.fixture
def cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("cluster"))


def simulators(folder):
    return {process for process, _ in calls(folder)}


def test_workers_die_and_join_and_the_budget_is_met_exactly(tmp_path, cluster, server, client):
    session = client.create_session(study_data(budget=600))
    write_model(tmp_path, WAITS)
    doomed, _ = cluster.add_worker(), cluster.add_worker()
    arguments = "--server", server.address, "--dask", cluster.address, "--", "model.py:simulate"
    with started_crs(tmp_path, "work", "trial", "--no-checks", *arguments) as process:
        assert wait_until(lambda: len(calls(tmp_path)) > 60 and len(simulators(tmp_path)) == 2, 120)
        orphans = [child.pid for child in psutil.Process(doomed.pid).children()]
        doomed.kill()
        assert orphans
        assert wait_until(lambda: all(map(is_gone, orphans)))
        cluster.add_worker()
        assert wait_until(lambda: len(simulators(tmp_path)) == 3, 120)
        (tmp_path / "go").touch()
        _, notes = process.communicate(timeout=120)
    assert (process.returncode, notes) == (0, "")
    seeds = [row["seed"] for row in session.observations()]
    assert len(seeds) == len(set(seeds)) == 600
    assert set(seeds) == {seed for _, seed in calls(tmp_path)}
    assert best(session.result()) == ["t0", "t1", "t2"]
    assert wait_until(lambda: all(map(is_gone, simulators(tmp_path))))


def test_a_killed_run_leaves_no_simulator_and_a_lost_scheduler_is_named(tmp_path, cluster):
    write_study(tmp_path, budget=300)
    write_model(tmp_path, WAITS)
    worker = cluster.add_worker()
    with started_crs(tmp_path, "run", "study.json", "--dask", cluster.file):
        assert wait_until(lambda: len(calls(tmp_path)) > 60, 120)
    assert wait_until(lambda: all(map(is_gone, simulators(tmp_path))))
    assert worker.poll() is None

    before = len(simulators(tmp_path))
    impatient = {**os.environ, "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s"}
    with started_crs(
        tmp_path, "run", "study.json", "--dask", cluster.address, env=impatient
    ) as process:
        assert wait_until(lambda: len(simulators(tmp_path)) > before, 120)
        cluster.scheduler.terminate()
        _, notes = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "Dask scheduler was lost" in notes
    assert "Traceback" not in notes, notes


def test_a_local_cluster_stops_on_ctrl_c_and_resumes(tmp_path):
    write_study(tmp_path, budget=400)
    write_model(tmp_path, WAITS)
    arguments = "run", "study.json", "--dask", "local", "--workers", 2, "--json"
    with started_crs(tmp_path, *arguments, process_group=0) as process:
        assert wait_until(lambda: len(calls(tmp_path)) > 60, 120)
        family = psutil.Process(process.pid).children(recursive=True)
        sockets = psutil.Process(process.pid).net_connections()
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        _, notes = process.communicate(timeout=120)
    assert process.returncode == 130
    assert [line.split()[0] for line in notes.splitlines()] == ["Starting", "Stopped."], notes
    assert wait_until(lambda: all(is_gone(member.pid) for member in family))
    (tmp_path / "go").touch()
    result = json.loads(run_crs(*arguments, cwd=tmp_path).stdout)
    assert (result["replications"], result["failures"]) == (400, [])


def test_a_replication_that_kills_its_workers_is_a_failure(tmp_path):
    write_model(tmp_path, "os.kill(os.getppid(), 9); time.sleep(600)")  # the test's own Dask worker
    simulator = PythonFunction(tmp_path / "model.py", "simulate", None)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        dask_client("local", 1) as client,
        DaskWorkers(client, simulator) as workers,
    ):
        (failure,) = (
            workers.submit([Assignment(1, {"x": 0}, "t0", {}, [1], 0, 0)]).result().outcomes
        )
    assert "Dask worker that ran it died" in failure.message


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(CrsError, match="dask extra"), dask_client("local"):
        pass
