"""The driver over real sessions and simulator processes, in this process."""

import contextlib
import random
from collections import Counter

import numpy as np
import pytest

from crs_client import SessionPausedError
from crs_service.plugin.registry import discover
from crs_service.runner.driver import drive
from crs_service.runner.pace import default_batch
from crs_service.runner.progress import Observer, Rate, RunProgress, duration
from crs_service.runner.workers.local import LocalWorkers
from crs_service.runner.workers.problems import ProblemWorkers
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.simulators.commands import LineCommand
from crs_service.simulators.functions import PythonFunction
from crs_service.simulators.processes.children import SimulatorError
from tests.runner.helpers import best, calls, write_model
from tests.support import noise, posix_only, study_data


class Counting(LocalWorkers):
    def __init__(self, folder, count):
        super().__init__(PythonFunction(folder / "model.py", "simulate", None), count)
        self.chunks = []

    def submit(self, jobs, afresh=False):
        self.chunks.append(len(jobs))
        return super().submit(jobs, afresh)


def run(session, folder, body="", workers=1, **options):
    write_model(folder, body)
    with Counting(folder, workers) as pool:
        drive(session, pool, **options)
    return pool.chunks


# Several workers append to one file, which only POSIX does atomically.
@pytest.mark.parametrize("workers", [1, pytest.param(3, marks=posix_only)])
def test_each_replication_runs_once_and_fast_ones_go_in_chunks(local, tmp_path, workers):
    session = local.create_session(study_data(budget=3000))
    chunks = run(session, tmp_path, workers=workers)
    assert best(session.result()) == ["t0", "t1", "t2"]
    processes, seeds = zip(*calls(tmp_path), strict=True)
    assert sorted(seeds) == sorted(row["seed"] for row in session.observations())
    assert len(seeds) == 3000
    assert len(set(processes)) == workers
    assert max(chunks) > 1


def test_no_worker_waits_for_a_straggler(local, tmp_path):
    """One replication ends only after 150 others, so a barrier between batches would hang."""
    body = """
    if len(open("calls").readlines()) > 100 and not os.path.exists("straggler"):
        open("straggler", "w").close()
        while len(open("calls").readlines()) < 250:
            time.sleep(0.01)
    """
    session = local.create_session(study_data(budget=300))
    run(session, tmp_path, body, workers=3)
    assert (tmp_path / "straggler").exists()
    assert session.status()["replications"] == 300


def test_default_batches_are_small_beside_what_is_known():
    assert all(default_batch(n) <= min(100, max(1, n / 50)) for n in range(1, 20_000))
    assert default_batch(10**6) == 100


class Flaky:
    """A problem that fails with one seed in twenty."""

    name = "flaky"

    def simulate(self, contexts, treatments, seeds):
        return np.where(seeds % 20, 0.5 * (contexts != treatments) + noise(seeds), np.nan)


class KilledError(Exception):
    pass


class Killer(Observer):
    def __init__(self, rng):
        self.rng = rng

    def progress(self, spent, budget):
        if self.rng.random() < 0.02:
            raise KilledError


@pytest.mark.parametrize("strategy", sorted(discover().strategies))
def test_interruptions_change_no_bit_under_any_strategy(tmp_path, monkeypatch, strategy):
    keys = {"model": {"basis": "linear"}} if strategy in ("crs2", "two-stage", "oam") else {}
    keys |= {"stop": {"tolerance": 0.1}} if strategy == "kn" else {}
    study = study_data(budget=900, strategy=strategy, **keys)

    def life(folder, observer):
        service, workers = Service(tmp_path / folder, discover()), ProblemWorkers(Flaky())
        with local_client(service) as client, contextlib.suppress(KilledError):
            session = client.create_session(study)
            if observer:
                workers.chunk_seconds = 0  # with every answer told alone, batches are cut short
                monkeypatch.setattr("crs_service.runner.driver._TELL_SECONDS", 0)
            drive(session, workers, observer=observer)
            return session.result()

    whole, killer, lives = life("whole", None), Killer(random.Random(1)), 1
    while not (broken := life("broken", killer)):
        lives += 1
    assert lives > 3
    assert whole["failures"]
    assert broken == whole


def test_a_failure_is_retried_with_its_seed(local, tmp_path):
    body = """
    if open("calls").read().count(f" {seed}\\n") < 3:
        raise OSError("try again")
    """
    session = local.create_session(study_data(budget=60))
    run(session, tmp_path, body)
    assert session.status()["replications"] == 60
    assert not session.result()["failures"]


def test_nan_is_recorded_against_its_pair_and_spends_no_budget(local, tmp_path):
    session = local.create_session(study_data(budget=300))
    run(session, tmp_path, "if treatment == 't1' and seed % 5 == 0: return float('nan')")
    result, attempts = session.result(), Counter(seed for _, seed in calls(tmp_path))
    assert result["replications"] == 300
    assert {(f["treatment"], attempts[f["seed"]]) for f in result["failures"]} == {("t1", 3)}
    assert "nan" in result["failures"][0]["message"]


@pytest.mark.parametrize("workers", [1, 3])
def test_a_pair_that_keeps_failing_pauses_the_session(local, tmp_path, workers):
    session = local.create_session(study_data())
    body = "if (context['x'], treatment) == (1, 't2'): raise ValueError('no such dose')"
    with pytest.raises(SessionPausedError, match=r"t2 at x=1.*no such dose"):
        run(session, tmp_path, body, workers)
    assert session.status()["state"] == "paused"


@pytest.mark.parametrize("workers", [1, 3])
def test_a_broken_simulator_leaves_no_mark(local, tmp_path, workers):
    session = local.create_session(study_data(budget=200))

    def run_broken(message):
        for _ in range(3):
            with pytest.raises(SimulatorError, match=f"{message}.*KeyError: 'y'"):
                run(session, tmp_path, "context['y']", workers)
            session.release()

    run_broken("times in a row")
    run(session, tmp_path)
    session.update(budget=400)
    run_broken("where it succeeded before")
    run(session, tmp_path)
    assert (session.status()["replications"], session.status()["failed"]) == (400, 0)


def test_time_left_follows_the_rate_and_ignores_a_sleep():
    rate = Rate()
    rate.add(0, 500)
    assert rate.seconds_for(100) is None
    for second in range(1, 601):
        rate.add(second, 500 + second // 60)
    assert rate.seconds_for(100) == 6000
    rate.add(30_000, 510)
    rate.add(30_055, 511)
    assert rate.seconds_for(100) < 6000
    assert [duration(s) for s in (5, 65, 6000, 90_000)] == [
        "5 s",
        "1 min 5 s",
        "1 h 40 min",
        "1 d 1 h",
    ]


@posix_only
def test_a_long_silence_draws_one_hint_with_the_last_output(local, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("crs_service.runner.progress._FIRST_ANSWER_SECONDS", 0)
    command = ["sh", "-c", "echo waiting for a licence >&2; cat > /dev/null"]
    simulator, hints = LineCommand(command, tmp_path, None), []

    class Impatient(RunProgress):
        def silence(self, seconds, usual_seconds, workers):
            if "licence" in workers.last_output():
                super().silence(600, 100, workers)  # nothing unusual for so slow a simulator
                hints.append(capsys.readouterr().err)
                for _ in range(2):
                    super().silence(seconds, usual_seconds, workers)
                    hints.append(capsys.readouterr().err)
                raise KilledError

    with LocalWorkers(simulator, 1) as workers, pytest.raises(KilledError):
        progress = Impatient("trial", False, simulator.why_silent)
        drive(local.create_session(study_data()), workers, observer=progress)
    assert hints[0] == hints[2] == ""
    assert all(words in hints[1] for words in ("flush", "--timeout", "| waiting for a licence"))
