"""Commands that print more than their answers. No log line fails a run or becomes a value."""

import json
import random
import shutil
import sys

import pytest

from crs_client import Failure
from crs_client.answers import Shape
from crs_service.errors import InputError
from crs_service.simulators import commands, input_watch
from crs_service.simulators.processes.children import StrayNumberError
from crs_service.simulators.transcript import Transcript
from tests.simulators.conftest import AT_ONCE, BOTH, OUTPUTS

PYTHON = [sys.executable, "-S", "-u", "model.py"]
only_where_seen = pytest.mark.skipif(sys.platform != "linux", reason="Linux shows who waits")
LOG_LINES = [
    "- Project 'C:/trial' loaded. [renv 1.0.7]",
    "50% done",
    "[=====>    ] 5/10",
    "Iteration 3",
    "Elapsed time is 0.25 seconds.",
    "elapsed: 0.25",
    '{"progress": 0.5}',
    "2024-01-31 12:00:00 INFO 0 errors, 0 failed",
    "12:30",
    "patients: 1000",
    '{"level": "info", "patients": 1000}',
    "1.2.3",
]


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(commands, "_QUIET_SECONDS", 0.2)


@pytest.fixture(params=[pytest.param("seen", marks=only_where_seen), "unseen"])
def either_system(request, monkeypatch):
    """Whether the system shows that a command waits for input, as Windows and macOS do not."""
    if request.param == "unseen":
        monkeypatch.setattr(input_watch, "_READ_CALLS", ())


def answering(body, before="", after=""):
    return (
        f"import json, sys, time\n{before}\nfor line in sys.stdin:\n"
        f"    request = json.loads(line); seed = request['seed']\n    {body}\n{after}"
    )


def test_log_output_before_between_and_after_answers_is_passed_over(
    simulate, either_system, capsys
):
    say = f"print(*{LOG_LINES}, sep='\\n')"
    source = answering(f"{say}; time.sleep(0.01); print(seed / 8); {say}", say, say)
    assert simulate(PYTHON, [1, 2, 3, 4], source=source) == [0.125, 0.25, 0.375, 0.5]
    assert "50% done" in capsys.readouterr().err


@only_where_seen
@pytest.mark.parametrize("banner", ["print(2024)", "print('[1] 42')", "print(7, end='')"])
def test_a_banner_that_is_a_number_is_passed_over(simulate, banner):
    assert simulate(PYTHON, [1, 2], source=answering("print(seed)", banner)) == [1, 2]


@pytest.mark.parametrize(
    "body",
    [
        "print(50); time.sleep(0.3); print(seed)",
        "print(seed); time.sleep(0.3); print(0.3)",
        """print('{"step": 1, "value": 50}'); print(seed)""",
    ],
)
def test_a_second_number_stops_the_run_before_either_is_a_value(simulate, either_system, body):
    with pytest.raises(StrayNumberError, match="cannot be matched") as raised:
        simulate(PYTHON, [1, 2], source=answering(body))
    assert (simulate.outcomes, raised.value.late) == ([], False)


@only_where_seen
def test_a_number_that_strays_only_now_and_then_is_no_value_either(simulate):
    source = answering("seed == 3 and (print(50), time.sleep(0.3)); print(seed)")
    with pytest.raises(StrayNumberError, match="both '50' and '3'"):
        simulate(PYTHON, range(1, 6), source=source)
    assert simulate.outcomes == [1, 2]


def test_explicit_answers_stand_out_among_any_numbers(simulate, either_system):
    body = "print(50); time.sleep(0.02); print(json.dumps({'value': seed})); print(100)"
    assert simulate(PYTHON, [1, 2, 3], source=answering(body, "print(2024)", "print(3)")) == [
        1,
        2,
        3,
    ]
    assert not simulate.unasked


def test_a_rare_number_is_no_value_of_a_command_that_answers_explicitly(simulate, either_system):
    body = "seed == 3 and (print(50), time.sleep(0.4)); print(json.dumps({'value': seed}))"
    assert simulate(PYTHON, range(1, 6), source=answering(body)) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("print('The mean is', seed)", "'The mean is 7' where a number belongs"),
        ("print(50); sys.exit(3)", "status 3"),
        ("print(50); print('Error: diverged')", "Error: diverged"),
        ("print(50); print('result =', seed)", "'result = 7' where a number belongs"),
        ("print(json.dumps({'cost': 1, 'qaly': 2}))", "`outputs`"),
        ("print({'value': 1})", "write JSON"),
    ],
)
def test_a_missing_answer_fails_and_does_not_hang(simulate, either_system, body, cause):
    assert cause in simulate(PYTHON, source=answering(body))[0].message


def test_a_crash_is_no_answer_though_a_descendant_keeps_the_output_open(simulate, either_system):
    sleeper = "subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(60)'])"
    source = answering(f"{sleeper}; print(50, flush=True); os._exit(3)", "import os, subprocess")
    assert "status 3" in simulate(PYTHON, source=source)[0].message


def test_a_command_that_reads_ahead_may_log_and_then_take_its_time(simulate):
    source = """
        import json, sys, threading, time
        def work(seed): print("working"); time.sleep(0.6); print(seed)
        for line in sys.stdin:
            threading.Thread(target=work, args=[json.loads(line)["seed"]]).start()
    """
    assert simulate(PYTHON, [1, 2], source=source) == [1, 2]


def test_a_command_names_its_outputs_and_treatments(simulate, either_system):
    body = (
        "print(50); print(json.dumps({name: {'cost': settings['dose'], 'qaly': [seed], 'x': 0} "
        "for name, settings in request['parameters'].items() if name in request['treatments']}))"
    )
    outcomes = simulate(PYTHON, [1, 2], source=answering(body), shape=BOTH, excluded=["low"])
    assert outcomes == [{"high": {"cost": 9, "qaly": seed}} for seed in (1, 2)]


@pytest.fixture
def printing(simulate):
    """The outcome of a command with placeholders that prints these lines."""

    def printing(*lines, **options):
        source = f"print(*{lines!a}, sep='\\n')"
        return simulate([*PYTHON, "{seed}"], source=source, **options)[0]

    return printing


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([*LOG_LINES, "1.5", *LOG_LINES], 1.5),
        (["10", "20", "1.5"], 1.5),
        (["10", '{"value": 1.5}', "20"], 1.5),
        (["\x1b[32m1.5\x1b[0m"], 1.5),
        (["ans =", "", "   1.0e+03 *", "", "    1.2345", ""], 1234.5),
        (["   1.0000e-04   *", " Column 1:", "-1.1"], -0.00011),
        (["Common scale factor is 1000", "2.5"], 2500),
        (["A =", "1.0e+03 *", "1.2 3.4", "ans =", "5"], 5),
    ],
)
def test_a_single_runs_value_is_found_among_its_log_output(printing, lines, expected):
    assert printing(*lines) == expected


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["10", "1.5", "ChunkResult."], "both '10' and '1.5'"),
        (["2024", "mean: 1.5"], "'mean: 1.5' where a number belongs"),
        (["2024", "1,5"], "decimal point"),
        (["2024", "1.5 2.5"], "'1.5 2.5' where a number belongs"),
        (["1.0e+03 *", "1.2", "3.4"], "scale factor 1.0e+03"),
        (["1.0e+03 *", "1.2 3.4", "5"], "scale factor 1.0e+03"),
        (["1.0e+99 *", "1.2"], "finite"),
    ],
)
def test_a_number_in_doubt_is_not_a_value(printing, lines, cause):
    assert cause in printing(*lines).message


def test_a_scale_factor_applies_to_a_lasting_command_too(simulate, either_system):
    source = answering("print('ans =\\n\\n   1.0e+03 *\\n'); time.sleep(0.02); print(seed / 10)")
    assert simulate(PYTHON, [11, 12], source=source) == [1100, 1200]


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octaves_own_display_of_a_scaled_matrix_is_refused(simulate):
    script = "fixed_point_format(true); x = [1234.5; {seed} * 1000]"
    assert "scale factor" in simulate(["octave-cli", "--eval", script])[0].message


@pytest.mark.parametrize(
    ("shape", "line", "expected"),
    [
        (OUTPUTS, '{"cost": 1200.5, "qaly": 7.9}', {"cost": 1200.5, "qaly": 7.9}),
        (OUTPUTS, '{"cost": [1], "qaly": true, "error": null}', {"cost": 1, "qaly": 1}),
        (Shape(["value", "error"]), '{"value": 1, "error": 0.1}', {"value": 1, "error": 0.1}),
        (AT_ONCE, '{"high": 2, "low": 1}', {"low": 1, "high": 2}),
        (OUTPUTS, '{"error": "diverged"}', "diverged"),
        (OUTPUTS, '{"Cost": 1, "QALY": 2}', "is 'Cost' a misspelling"),
        (OUTPUTS, '{"cost": 1, "qaly": "NA"}', "'NA' as 'qaly'"),
        (OUTPUTS, '{"cost": NaN, "qaly": 1}', "nan as 'cost'"),
        (OUTPUTS, "1.5", "each output by name"),
        (OUTPUTS, '{"a": 1, "b": 2}', "no output 'cost'"),
    ],
)
def test_a_single_run_names_its_values(printing, shape, line, expected):
    outcome = printing("Starting", line, "ChunkResult", shape=shape)
    assert expected in outcome.message if isinstance(expected, str) else outcome == expected


def test_a_command_for_all_treatments_takes_no_treatment(simulate):
    with pytest.raises(InputError, match="all_treatments_at_once"):
        simulate("model {dose} {seed}", shape=AT_ONCE)


@pytest.mark.parametrize("shape", [Shape(), Shape(["cost"]), OUTPUTS, AT_ONCE, BOTH])
def test_no_line_breaks_the_reader(shape):
    rng = random.Random(1)

    def anything(depth):
        names = rng.sample(["cost", "qaly", "low", "high", "value", "error"], rng.randrange(4))
        leaves = [None, True, 1.5, "NA", "", 1e308, float("nan")]
        if not depth or rng.random() < 0.3:
            return rng.choice(leaves)
        parts = {name: anything(depth - 1) for name in names}
        return parts if rng.random() < 0.7 else list(parts.values())

    transcript = Transcript(shape)
    for _ in range(3000):
        transcript.add([json.dumps(anything(4)), rng.choice(["1e999999999999 *", "1e5", "ans ="])])
    for answer in transcript.answers:
        assert isinstance(answer.outcome, Failure) or shape.flatten(answer.outcome)
    assert {isinstance(answer.outcome, Failure) for answer in transcript.answers} >= {True}
