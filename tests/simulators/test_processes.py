"""Commands as real processes, sound and faulty."""

import json
import sys

import pytest

from crs_client import Failure
from crs_service.errors import InputError
from crs_service.simulators.processes.children import SimulatorError
from tests.runner.helpers import is_gone
from tests.servers import wait_until
from tests.simulators.conftest import LABEL
from tests.support import posix_only

pytestmark = posix_only


def shell(script):
    return ["sh", "-c", script]


def each_line(script):
    return shell(f"while read -r line; do {script}; done")


def test_a_command_is_started_once_and_sent_the_documented_line(simulate, tmp_path):
    first, second = simulate(each_line('printf "%s\\n" "$line" >> seen; echo $$'), [7, 8])
    assert first == second
    request = json.loads((tmp_path / "seen").read_text().splitlines()[0])
    context = {"age": 45, "label": LABEL}
    assert request == {"context": context, "treatment": "low", "parameters": {"dose": 2}, "seed": 7}


def test_crlf_blank_lines_and_a_flood_on_standard_error_do_no_harm(simulate):
    command = each_line(r"yes note | head -n 30000 >&2; printf '\r\n[1] 3.2\r\n'")
    assert simulate(command, [1, 2, 3]) == [3.2] * 3


def test_a_command_may_tidy_up_when_its_input_ends(simulate, tmp_path):
    simulate(shell("while read line; do echo 1; done; echo bye; touch tidied"))
    assert (tmp_path / "tidied").exists()
    assert not simulate.unasked


def test_a_label_stays_one_argument(simulate, tmp_path):
    script = 'printf %s "$1" > seen; echo chatter; echo "$#$3"'
    assert simulate([*shell(script), "sh", "{label}", "{treatment}", "{seed}"]) == [37]
    assert (tmp_path / "seen").read_text() == LABEL
    assert not (tmp_path / "x").exists()
    assert not simulate.warnings


def test_a_template_without_seed_or_treatment_draws_warnings(simulate):
    assert simulate("echo {age}") == [45]
    assert [("{treatment}" in w, "{seed}" in w) for w in simulate.warnings] == [(1, 0), (0, 1)]


@pytest.mark.parametrize(
    ("command", "phrases"),
    [
        (shell("read x; echo no licence >&2; exit 3"), ["status 3", "| no licence"]),
        (shell("read x; kill -s SEGV $$"), ["SIGSEGV", "printed nothing"]),
        (each_line("echo Loading"), ["'Loading' where a number belongs"]),
        (each_line("echo 1,5"), ["decimal point"]),
        (each_line("echo NaN"), ["NaN", "finite"]),
        (each_line("""echo '{"error": "diverged"}'"""), ["diverged"]),
        (shell("echo 1; echo oops >&2; exit 2 # {seed}"), ["status 2", "| oops"]),
        (shell("echo 1; echo Error: lost # {seed}"), ["'Error: lost' where a number", "| 1"]),
        (shell("echo 1 >&2 # {seed}"), ["nothing on standard output", "| 1"]),
    ],
)
def test_a_failure_names_its_cause_and_shows_the_last_output(simulate, command, phrases):
    (failure,) = simulate(command)
    assert all(phrase in failure.message for phrase in phrases), failure.message


@pytest.mark.parametrize("template", ["", "# {seed}"])
def test_a_hang_is_ended_with_all_that_it_started(simulate, tmp_path, template):
    script = f"sleep 600 & echo $! > pid; echo solving >&2; wait {template}"
    (failure,) = simulate(shell(script), timeout=1)
    assert "--timeout of 1 s" in failure.message
    assert "| solving" in failure.message
    assert wait_until(lambda: is_gone(int((tmp_path / "pid").read_text())))


def test_a_descendant_that_left_the_group_is_ended_too(simulate, tmp_path):
    source = (
        "import subprocess\n"
        "child = subprocess.Popen(['sleep', '600'], start_new_session=True)\n"
        "open('pid', 'w').write(str(child.pid))\n"
        "def simulate(context, treatment, seed): child.wait()"
    )
    (failure,) = simulate("model.py:simulate", timeout=0.2, source=source)
    assert "--timeout" in failure.message
    assert wait_until(lambda: is_gone(int((tmp_path / "pid").read_text())))


def test_a_crash_is_seen_though_a_descendant_keeps_the_pipe_open(simulate):
    (failure,) = simulate(shell("read x; sleep 600 & exit 4"))
    assert "status 4" in failure.message


def test_a_forgotten_flush_is_named(simulate):
    (failure,) = simulate(["sed", "s/.*/1.5/"], timeout=1)
    assert "seems not to flush" in failure.message
    assert "| 1.5" in failure.message


def test_a_command_is_started_afresh_after_a_crash(simulate):
    outcomes = simulate(each_line("case $line in *8}) exit 1;; esac; echo $$"), [7, 8, 9])
    assert isinstance(outcomes[1], Failure)
    assert outcomes[0] != outcomes[2] > 0


def test_two_answers_to_one_request_stop_the_run(simulate):
    with pytest.raises(SimulatorError, match="both '1' and '2'"):
        simulate(each_line(r"printf '1\n2\n'"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says what a pipe holds")
def test_a_number_before_the_first_request_is_no_answer(simulate):
    with pytest.raises(SimulatorError, match="'42' before it had read a request"):
        simulate(shell("echo 42"))


def test_a_number_left_over_at_the_end_is_noticed(simulate):
    simulate(shell("read x; echo 42; cat; echo 1"))
    assert simulate.unasked == ["1"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("'python model.py {seed}'", "without quotes"),
        ("./no-such-program", "cannot start the simulator: ./no-such-program"),
        ("./model.py", "Permission denied"),
        ("awk 'BEGIN", "No closing quotation"),
    ],
)
def test_an_unusable_command_is_refused(simulate, command, message):
    with pytest.raises((SimulatorError, InputError), match=message):
        simulate(command, source="")
