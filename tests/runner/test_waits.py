"""Nothing that a simulator or a signal does may hang a run, or fill the memory."""

import signal
import sys
import textwrap
import threading
import time

import psutil
import pytest

import crs_service
from crs_client import Assignment
from crs_service.runner.progress import Observer
from crs_service.simulators.choosing import choose_simulator
from crs_service.simulators.processes.children import Children
from crs_service.simulators.waiting import Mailbox
from tests.runner.helpers import started, started_crs, write_model, write_study
from tests.servers import wait_until
from tests.support import posix_only, study_data

pytestmark = posix_only


def one_run(folder, script, context=None):
    """The outcome of a shell script that has a second for it."""
    context = context or {"age": 45}
    simulator = choose_simulator(["sh", "-c", script], folder, 1, list(context), {"low": {}})
    children = Children(folder, echo=False)
    try:
        return simulator.simulate(Assignment(1, context, "low", {}, [7], 0, 0), children)
    finally:
        children.close()


def test_the_shortest_waits_end_and_lose_nothing():
    """A bell that rang for an item already taken is what made `SimpleQueue` wait for ever."""
    mailbox, taken = Mailbox(), []
    for number in range(2000):
        mailbox.put(number)
        taken.append(mailbox.take())
        assert not mailbox.wait(1e-9 * number)
    writer = threading.Thread(target=lambda: [mailbox.put(n) for n in range(2000, 50_000)])
    writer.start()
    while len(taken) < 50_000:
        if mailbox.wait(1e-6):
            taken.append(mailbox.take())
    assert taken == list(range(50_000))


@pytest.mark.parametrize(
    "script",
    [
        "yes",
        "read x; yes step",
        "read x; yes step >&2",
        "read x; yes 5 # {seed}",
        "read x; cat /dev/zero",
        "read x; exec >&- 2>&-; sleep 600",
        "read x; kill -s STOP $$",
        "trap '' TERM; read x; sleep 600",
    ],
)
def test_the_timeout_ends_whatever_a_command_does(tmp_path, script):
    assert "--timeout of 1 s" in one_run(tmp_path, script).message


def test_the_timeout_ends_a_command_that_leaves_a_long_request_unread(tmp_path):
    wide = {f"x{number}": "é" * 1000 for number in range(100)}
    assert "--timeout of 1 s" in one_run(tmp_path, "sleep 600", wide).message
    assert one_run(tmp_path, "head -n 1 | wc -c", wide) > 600_000


def test_a_crash_is_seen_though_a_descendant_keeps_printing(tmp_path):
    script = "read x; while :; do echo alive; sleep 0.01; done & exit 4"
    assert "status 4" in one_run(tmp_path, script).message


def test_a_heartbeat_holds_up_no_answer(tmp_path):
    """Behind a pipe, the command's wait for its next request cannot be seen."""
    script = "while :; do echo alive; sleep 0.05; done & cat | while read x; do echo 2.5; done"
    simulator = choose_simulator(["sh", "-c", script], tmp_path, None, ["age"], {"low": {}})
    children = Children(tmp_path, echo=False)
    try:
        assert simulator.simulate(Assignment(1, {"age": 1}, "low", {}, [7], 0, 0), children) == 2.5
    finally:
        children.close()


def test_output_that_nobody_listens_to_makes_its_process_wait_and_is_not_lost(tmp_path):
    children = Children(tmp_path, echo=False)
    try:
        child = children.start(["sh", "-c", "seq 3000000; touch done"], None, {})
        assert not wait_until((tmp_path / "done").exists, 3)
        assert sum(map(len, child.bursts(None))) == 3_000_000
    finally:
        children.close()


@pytest.mark.parametrize("command", [["yes"], ["yes", "{treatment} {seed} is slow"]])
def test_a_flood_takes_little_memory_and_heeds_ctrl_c(tmp_path, command):
    write_study(tmp_path)
    with started_crs(tmp_path, "run", "study.json", "--", *command) as process:
        running = psutil.Process(process.pid)
        assert wait_until(lambda: any(child.name() == "yes" for child in running.children()), 120)
        before = running.memory_info().rss
        time.sleep(4)
        assert running.memory_info().rss - before < 100e6
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130


SWALLOWING = {
    "a finaliser": "Doomed()",
    "a finaliser, and then a long run": "Doomed(); time.sleep(600)",
    "a bare except": "try: interrupt()\n        except: pass",
    "another error": "try: interrupt()\n        except BaseException: raise ValueError",
}


@pytest.mark.parametrize("place", SWALLOWING)
def test_ctrl_c_ends_a_scripts_run_wherever_it_lands(tmp_path, place):
    script = textwrap.dedent("""
        import os, random, signal, time, crs_service
        calls = []
        def interrupt():
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(600)
        class Doomed:
            def __del__(self): interrupt()
        def simulate(context, treatment, seed):
            calls.append(seed)
            if len(calls) == 50:
                {}
            return random.Random(seed).random()
        print(crs_service.run(simulate, {!r}, workers=0)["state"])
    """).format(SWALLOWING[place], study_data(budget=5000))
    (tmp_path / "analysis.py").write_text(script)
    with started([sys.executable, "analysis.py"], tmp_path) as process:
        printed, notes = process.communicate(timeout=120)
    assert printed == "running\n"
    assert "Interrupted" in notes and "Exception ignored" not in notes


def test_the_closing_checks_run_side_by_side_and_expect_the_usual_time(tmp_path, monkeypatch):
    """Each check run waits for another, so checks in one process would run into the timeout."""
    body = """
    if sum(line.split()[1] == str(seed) for line in open("calls")) == 1:
        time.sleep(0.6)
    else:
        open(f"repeat-{os.getpid()}", "w").close()
        while sum(name.startswith("repeat-") for name in os.listdir()) < 3:
            time.sleep(0.01)
        time.sleep(0.6)
    """
    monkeypatch.chdir(tmp_path)
    write_model(tmp_path, body)
    expected = []
    monkeypatch.setattr(Observer, "silence", lambda _, s, usual, workers: expected.append(usual))
    study = study_data(1, 2, budget=6, strategy="equal")
    crs_service.run("model.py:simulate", study, workers=6, timeout=30, progress=False)
    assert len(list(tmp_path.glob("repeat-*"))) >= 3
    assert 0.6 <= expected[-1] < 30


def test_a_stop_beyond_the_budget_is_announced_once(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_model(tmp_path)
    crs_service.run("model.py:simulate", study_data(budget=50, stop={"tolerance": 0.1}))
    assert capsys.readouterr().err.count("cannot reach the stop") == 1
