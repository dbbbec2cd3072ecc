"""Python functions, in their own process and their own environment."""

import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from crs_client import Assignment
from crs_client.answers import Shape
from crs_service.errors import InputError
from crs_service.runner.workers.local import LocalWorkers
from crs_service.simulators.choosing import choose_simulator
from crs_service.simulators.functions import PythonFunction
from crs_service.simulators.processes.children import SimulatorError
from tests.simulators.conftest import AT_ONCE, BOTH, OUTPUTS, write


@pytest.mark.parametrize(
    ("signature", "value", "expected"),
    [
        ("context, treatment, seed", "context['age'] + seed / 10", 45.7),
        ("c, t, s", "len(t) + s", 10),
        ("c, t, s, parameters=None", "parameters['dose']", 2),
        ("context, treatment, parameters, seed", "parameters['dose'] * seed", 14),
        ("context, treatment, seed", "seed > 0", 1),
    ],
)
def test_a_function_gets_its_arguments(simulate, signature, value, expected):
    source = f"def simulate({signature}): return {value}"
    assert simulate("model.py:simulate", source=source) == [expected]


def test_a_function_may_print_and_import_its_neighbours(simulate, tmp_path):
    (tmp_path / "rates.py").write_text("print(99)\nRATE = 0.25")
    source = (
        "import os, sys, rates\n"
        "def simulate(context, treatment, seed):\n"
        "    print(1); os.write(1, b'2\\n'); os.system('echo 3'); sys.stdin.read()\n"
        "    return rates.RATE"
    )
    assert simulate("model.py:simulate", [1, 2], source=source) == [0.25, 0.25]


@pytest.mark.parametrize(
    ("body", "phrases"),
    [
        ("return context['agee']", ["KeyError: 'agee'", "model.py, line 3"]),
        ("pass", ["returned None, not a number"]),
        ("return '3'", ["returned '3', not a number"]),
        ("return float('inf')", ["inf", "finite"]),
        ("print('step 1'); os._exit(5)", ["status 5", "| step 1"]),
    ],
)
def test_a_faulty_function_is_explained(simulate, body, phrases):
    source = f"import os\ndef simulate(context, treatment, seed):\n    {body}"
    (failure,) = simulate("model.py:simulate", source=source)
    assert all(phrase in failure.message for phrase in phrases), failure.message


@pytest.mark.parametrize(
    ("command", "source", "message"),
    [
        ("model.py:simulate", "import no_such_module", "No module named 'no_such_module'"),
        ("model.py:simulate", "def simulate(:", "SyntaxError.*line 1"),
        ("model.py:simulate", "def run(c, t, s): ...", "no function 'simulate', only: run"),
        ("model.py:simulate", "def simulate(x): ...", r"must take \(context, treatment, seed\)"),
        ("other.py:simulate", "", "there is no simulator file"),
        ("model.py", "", "model.py:simulate"),
        ("modle:simulate", "", "No module named 'modle'"),
    ],
)
def test_an_unusable_simulator_is_refused(simulate, command, source, message):
    with pytest.raises((SimulatorError, InputError), match=message):
        simulate(command, source=source)


ARMS = {"low": {"cost": 1.0, "qaly": 2.0}, "high": {"cost": 3.0, "qaly": 4.0}}


@pytest.mark.parametrize(
    ("shape", "value", "expected"),
    [
        (OUTPUTS, "{'qaly': 2, 'note': 'x', 'cost': Decimal(1)}", ARMS["low"]),
        (OUTPUTS, "namedtuple('R', 'cost qaly')(1, 2)", ARMS["low"]),
        (OUTPUTS, "make_dataclass('R', ['cost', 'qaly'])(1, 2)", ARMS["low"]),
        (Shape(["qaly"]), "2", {"qaly": 2}),
        (AT_ONCE, "{'high': 2, 'low': 1}", {"low": 1, "high": 2}),
        (BOTH, repr(ARMS), ARMS),
    ],
)
def test_named_values_come_in_any_usual_container(simulate, shape, value, expected):
    source = (
        "from collections import namedtuple; from dataclasses import *; from decimal import *\n"
        f"def simulate(*arguments): return {value}"
    )
    assert simulate("model.py:simulate", source=source, shape=shape) == [expected]


def test_data_frames_may_have_treatments_as_rows_or_as_columns(simulate):
    source = f"""
        import pandas
        across = pandas.DataFrame({ARMS})
        def simulate(context, seed):
            return [across, across.T, across.T.reset_index(), dict(across.items())][seed]
    """
    assert simulate("model.py:simulate", range(4), source=source, shape=BOTH) == [ARMS] * 4


def test_a_call_for_all_treatments_learns_which_are_due(simulate):
    source = """
        def simulate(context, seed, parameters, treatments):
            assert treatments == list(parameters) == ["high"]
            return {"high": parameters["high"]["dose"] * seed}
    """
    outcomes = simulate("model.py:simulate", source=source, shape=AT_ONCE, excluded=["low"])
    assert outcomes == [{"high": 9 * 7}]


@pytest.mark.parametrize(
    ("shape", "value", "advice"),
    [
        (Shape(), "{'cost': 1, 'qaly': 2}", "`outputs`"),
        (Shape(), "list(range(500))", "500 values in place of one number"),
        (OUTPUTS, "{'cost': 1, 'QALYs': 2}", "no output 'qaly': is 'QALYs' a misspelling"),
        (OUTPUTS, "{'cost': '1', 'qaly': 2}", "'1' as 'cost'"),
        (OUTPUTS, "(1, 2)", "each output by name"),
        (BOTH, repr(ARMS).replace("4.0", "float('nan')"), "nan as 'qaly' for treatment 'high'"),
    ],
)
def test_an_answer_of_another_shape_gets_advice(simulate, shape, value, advice):
    source = f"def simulate(*arguments): return {value}"
    assert advice in simulate("model.py:simulate", source=source, shape=shape)[0].message


@pytest.mark.parametrize(
    ("shape", "arguments"), [(Shape(), "context, seed"), (AT_ONCE, "context, treatment, seed")]
)
def test_a_function_of_the_other_convention_is_told_the_key(simulate, shape, arguments):
    with pytest.raises(SimulatorError, match="all_treatments_at_once"):
        simulate("model.py:simulate", source=f"def simulate({arguments}): ...", shape=shape)


@pytest.mark.parametrize("has_init", [True, False])
@pytest.mark.parametrize("name", ["clinic/arms/model.py:simulate", "clinic.arms.model:simulate"])
def test_a_function_may_live_in_a_package(simulate, tmp_path, name, has_init):
    sources = {
        "clinic/inputs.py": "GAIN = 1",
        "clinic/prices.py": "PRICE = 10",
        "clinic/arms/random.py": "DOSE = 100",
        "clinic/arms/model.py": """
            from ..inputs import GAIN
            from .random import DOSE
            import clinic.prices, random
            def simulate(c, t, s): return GAIN + clinic.prices.PRICE + random.choice([DOSE])
        """,
    }
    if has_init:
        sources |= {"clinic/__init__.py": "", "clinic/arms/__init__.py": ""}
    write(tmp_path, {**sources, "clinic/unused.py": ""})
    assert simulate(name) == [111]
    files = choose_simulator(name, tmp_path, None, [], {}).files()
    assert {file.relative_to(tmp_path).as_posix() for file in files} == set(sources)


def test_a_script_in_a_packages_folder_still_imports_its_neighbours_first(simulate, tmp_path):
    model = "import rates\ndef simulate(c, t, s): return rates.RATE"
    sources = {"__init__.py": "raise Exception", "rates.py": "RATE = 2", "model.py": model}
    write(tmp_path / "my clinic", sources)
    write(tmp_path, {"rates.py": "RATE = 1"})
    assert simulate("my clinic/model.py:simulate") == [2]


def test_a_command_may_end_in_a_functions_name(simulate):
    source = "import sys; input(); print(len(sys.argv))"
    assert simulate("python model.py other.R:simulate", source=source) == [2]


def test_a_function_in_another_language_is_refused(simulate, tmp_path):
    (tmp_path / "model.m").touch()
    with pytest.raises(InputError, match="Python, R or Julia"):
        simulate("model.m:simulate")


def test_a_function_may_have_an_environment_without_our_package(simulate, tmp_path):
    environment = tmp_path / "my env"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    (next(environment.rglob("site-packages")) / "clinic.py").write_text("GAIN = 3")
    source = """
        import clinic, importlib.util
        assert not importlib.util.find_spec("numpy")
        def simulate(context, treatment, seed): return clinic.GAIN
    """
    with pytest.raises(SimulatorError, match=r"(?s)No module named 'clinic'.*`interpreter`"):
        simulate("model.py:simulate", source=source)
    program = r"my env\Scripts\python.exe" if sys.platform == "win32" else "my env/bin/python"
    for interpreter in ("my env", program, f'"{program}" -O'):
        assert simulate("model.py:simulate", interpreter=interpreter) == [3]
    with pytest.raises(InputError, match="no interpreter 'absent/python'"):
        simulate("model.py:simulate", interpreter="absent/python")


def test_what_an_interpreter_prints_before_the_host_starts_is_no_answer(simulate, tmp_path):
    wrapper = (
        "import os, runpy, sys; os.write(1, b'5'); runpy.run_path(sys.argv[1], {}, '__main__')"
    )
    write(tmp_path, {"wrap.py": wrapper})
    source, interpreter = "def simulate(c, t, s): return s", f'"{sys.executable}" wrap.py'
    assert simulate("model.py:simulate", source=source, interpreter=interpreter) == [7]


def age_of(context, treatment, seed, offset):
    return context["age"] + offset


def test_a_function_of_this_process_is_sent_to_its_host(tmp_path):
    path = [*sys.path, str(Path(__file__).parents[2])]
    payload = pickle.dumps(partial(age_of, offset=0.5))
    with LocalWorkers(PythonFunction.sent(payload, "f", path, tmp_path, None), 1) as workers:
        job = Assignment(1, {"age": 45}, "low", {}, [1], 0, 0)
        assert workers.submit([job]).result().outcomes == [45.5]
