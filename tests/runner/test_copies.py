"""Any number of workers gives what the caller's own process gives, or the call is refused."""

import itertools
import os
import random
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest

import crs_service
from crs_service.errors import CrsError

STUDY = {
    "goal": "maximize",
    "budget": 40,
    "treatments": ["none", "drug"],
    "contexts": {"age": [50]},
    "strategy": "equal",
    "progress": False,
}
SCRIPT = """
def simulate(context, treatment, seed):
    return random.Random(seed).gauss((treatment == "drug") * (2 - price()), 0.3)

def means(**keys):
    (row,) = crs_service.run(simulate, **STUDY, **keys)["contexts"]
    return [each["mean"] for each in row["treatments"]]

there = means(**OPTIONS)
assert there == means(workers=0) and there[1] < -2, there
"""
# Each sets a price of 5 where the files say 0. Without the checks, only a whole copy passes.
STATES = {
    "a variable": ({"inputs.py": "p = 0"}, "import inputs; inputs.p = 5; price = lambda: inputs.p"),
    "a setter": (
        {"inputs.py": "p = 0\ndef put(new): global p; p = new\ndef price(): return p"},
        "from inputs import *; put(5)",
    ),
    "a dict that two modules share": (
        {
            "inputs.py": "P = {'drug': 0}",
            "costs.py": "from inputs import P\nget = lambda: P['drug']",
        },
        "import inputs; from costs import get as price; inputs.P['drug'] = 5",
    ),
    "an import inside the function": (
        {"inputs.py": "p = 0"},
        "__import__('inputs').p = 5\ndef price():\n    import inputs\n    return inputs.p",
    ),
    "a relative import in a package with no __init__": (
        {
            "c/inputs.py": "p = 0",
            "c/m.py": "def price():\n    from . import inputs\n    return inputs.p",
        },
        "import c.inputs; from c.m import price; c.inputs.p = 5",
    ),
    "a class attribute": (
        {"inputs.py": "class Drug:\n    p = 0\n    def price(self): return self.p"},
        "from inputs import Drug; Drug.p = 5; price = lambda: Drug().price()",
    ),
    "a dataclass, an enum and a named tuple": (
        {
            "inputs.py": "import dataclasses, enum, typing\nclass Arm(enum.Enum): A = 1\n"
            "class Row(typing.NamedTuple): arm: Arm\n"
            "@dataclasses.dataclass(slots=True)\n"
            "class Inputs: p: float = 0; row: Row = Row(Arm.A)\n"
            "now = Inputs()\ndef price(): return now.p * (now.row.arm is Arm.A)"
        },
        "import inputs; inputs.now.p = 5; price = inputs.price",
    ),
    "a function that is replaced": (
        {"inputs.py": "def base(): return 0\ndef price(): return base()"},
        "import inputs; inputs.base = lambda: 5; price = inputs.price",
    ),
    "a file that is edited after its import": (
        {"inputs.py": "def price(): return 5"},
        "from inputs import price; open('inputs.py', 'w').write('def price(): return 0 * 1')",
    ),
    "a module that also holds a lock": (
        {
            "inputs.py": "import threading\nlock = threading.Lock(); p = 0\n"
            "def price():\n    with lock: return p"
        },
        "import inputs; inputs.p = 5; price = inputs.price",
    ),
    "an import that sets up a library": (
        {
            "inputs.py": "import decimal\ndecimal.getcontext().prec = 5\n"
            "def price(): return decimal.getcontext().prec % 28"
        },
        "from inputs import price",
    ),
    "a module that is loaded by its path": (
        {"far/inputs.py": "p = 0\nclass Drug: price = staticmethod(lambda: p)"},
        "import importlib.util as u, sys; s = u.spec_from_file_location('far', 'far/inputs.py')\n"
        "m = sys.modules['far'] = u.module_from_spec(s); s.loader.exec_module(m); m.p = 5\n"
        "price = lambda: m.Drug.price()",
    ),
    "cached helpers": (
        {"inputs.py": "import functools\np = 0\n@functools.cache\ndef base(): return p"},
        "import functools, inputs; inputs.p = 2\n"
        "@functools.lru_cache(8)\ndef steps(n): return n and 1 + steps(n - 1)\n"
        "class Drug:\n    @functools.cached_property\n    def p(self): return steps(3)\n"
        "price = lambda: Drug().p + inputs.base()",
    ),
    "a global with a computed name": ({}, "p_drug = 5; price = lambda: globals()['p_' + 'drug']"),
    "the script's arguments": (
        {},
        "import sys; sys.argv.append('5'); price = lambda: int(sys.argv[-1])",
    ),
}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_script(files, setup, **options):
    head = f"import random, crs_service\nSTUDY, OPTIONS = {STUDY!r}, {options!r}\n"
    for name, text in {**files, "analysis.py": head + setup + SCRIPT}.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    command = [sys.executable, "-B", "analysis.py"]
    return subprocess.run(command, capture_output=True, text=True, timeout=250)


@pytest.mark.parametrize("state", STATES)
def test_workers_get_the_users_modules_as_they_are(state):
    done = run_script(*STATES[state], checks=False)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_local_cluster_starts_from_a_script_with_no_guard():
    files, setup = STATES["a variable"]
    done = run_script(files, f"print('once'); {setup}", dask="local", workers=2)
    assert (done.returncode, done.stdout) == (0, "once\n"), done.stderr


def test_a_stale_cache_makes_one_worker_give_way_to_the_caller():
    setup = "import functools; p = 5; price = functools.cache(lambda: p); price(); p = 0"
    done = run_script({}, setup)
    assert done.returncode == 0 and "So it runs in this process" in done.stderr, done.stderr


def with_a_librarys_price(context, treatment, seed):
    price = getattr(textwrap, "price", 0) * (treatment == "drug") * (context["age"] == 50)
    return random.Random(seed).random() < 0.9 - price


def needing_a_librarys_price(context, treatment, seed):
    return random.Random(seed).random() - textwrap.price


@pytest.mark.parametrize(
    ("simulate", "evidence"),
    [
        (
            with_a_librarys_price,
            "treatment drug at age=50, seed .* gives 0 here, and 1 in a worker",
        ),
        (needing_a_librarys_price, "succeeds here, and fails in a worker: AttributeError"),
    ],
)
def test_what_no_copy_holds_is_noticed(monkeypatch, simulate, evidence):
    monkeypatch.setattr(textwrap, "price", 0.5, raising=False)
    study = STUDY | {"contexts": {"age": [40, 50, 60]}, "strategy": "auto", "budget": 100}
    assert crs_service.run(simulate, **study) == crs_service.run(simulate, **study, workers=0)
    for needing_processes in {"workers": 2}, {"timeout": 60}:
        with pytest.raises(CrsError, match=f"(?s){evidence}.*workers = 0") as caught:
            crs_service.run(simulate, **study, **needing_processes)
        assert caught.value.result["replications"] == 0


def with_a_rare_event(context, treatment, seed):
    rng = random.Random(seed)
    if next(getattr(textwrap, "interrupts", iter(())), False):
        raise KeyboardInterrupt
    return rng.gauss(0, 1) - (rng.random() < 0.01) * getattr(textwrap, "harm", 50)


@pytest.fixture
def run_rare(monkeypatch):
    """Only the caller knows the event's true harm."""
    monkeypatch.setattr(textwrap, "harm", 500, raising=False)
    return lambda **keys: crs_service.run(with_a_rare_event, **STUDY | {"budget": 2000} | keys)


@pytest.mark.parametrize("strategy", ["equal", "auto"])
def test_a_copy_that_differs_only_in_a_rare_event_is_found_at_the_end(run_rare, capsys, strategy):
    with pytest.raises(CrsError, match=r"(?s)not the same model.*set aside.*2,000 runs") as caught:
        run_rare(strategy=strategy, workers=2)
    assert caught.value.result["replications"] == 0

    here, given_way = (run_rare(strategy=strategy, workers=count) for count in (0, 1))
    assert "So it runs in this process" in capsys.readouterr().err
    assert given_way["contexts"] == here["contexts"] and given_way["reliable"]
    assert not given_way["warnings"]


def test_a_session_remembers_the_request_on_which_a_copy_differed(run_rare):
    first = run_rare(name="trial")
    assert run_rare(name="trial") == first
    more = {"budget": 2015, "contexts": {"age": [40, 50]}}  # too few for a comparison at the end
    with pytest.raises(CrsError, match=r"not the same model.*age=50") as caught:
        run_rare(name="trial", **more, workers=2)
    assert caught.value.result["replications"] == 2000
    assert run_rare(name="trial", **more)["reliable"]


def test_a_copy_that_fails_to_repeat_the_callers_runs_is_no_change_of_the_model(run_rare):
    run_rare(name="trial", workers=0)
    Path("notes.txt").touch()  # so that every pair is repeated
    assert (
        run_rare(name="trial", budget=2010)["contexts"]
        == run_rare(budget=2010, workers=0)["contexts"]
    )


def test_the_comparison_at_the_end_is_of_the_workers_runs_alone(run_rare):
    run_rare(name="trial", budget=6000, workers=0)
    with pytest.raises(CrsError, match="not the same model") as caught:
        run_rare(name="trial", budget=8000, workers=2)
    assert caught.value.result["replications"] == 6000


@pytest.mark.parametrize(("workers", "cause"), [(2, "not the same model"), (0, "has changed")])
def test_an_interrupted_comparison_vouches_for_nothing_and_is_made_on_resuming(
    run_rare, monkeypatch, workers, cause
):
    monkeypatch.setattr(textwrap, "interrupts", iter([False] * 4 + [True]), raising=False)
    result = run_rare(name="trial", workers=2)
    assert result["replications"] == 2000 and not result["reliable"]
    assert "have not been compared" in result["warnings"][0]
    with pytest.raises(CrsError, match=cause) as caught:
        run_rare(name="trial", workers=workers)
    assert not caught.value.result["reliable"]


def test_an_interrupted_comparison_of_a_sound_copy_is_completed(run_rare, monkeypatch):
    monkeypatch.setattr(textwrap, "harm", 50)
    monkeypatch.setattr(textwrap, "interrupts", iter([False] * 4 + [True]), raising=False)
    assert not run_rare(name="trial")["reliable"]
    assert run_rare(name="trial")["contexts"] == run_rare(workers=0)["contexts"]


def test_earlier_runs_of_such_a_copy_vouch_for_nothing(run_rare):
    run_rare(name="trial", checks=False)
    with pytest.raises(CrsError, match="not the same model") as caught:
        run_rare(name="trial", budget=3000, workers=2)
    assert caught.value.result["replications"] == 2000 and not caught.value.result["reliable"]
    with pytest.raises(CrsError, match="has changed"):
        run_rare(name="trial", workers=0)


def test_with_worker_folders_the_callers_runs_touch_none_of_the_users_files():
    def simulate(context, treatment, seed):
        Path("inputs.txt").write_text(str(seed))
        Path("results.txt").unlink(missing_ok=True)
        return random.Random(seed).random()

    for name in "inputs.txt", "results.txt":
        Path(name).write_text("mine")
    crs_service.run(simulate, **STUDY, workers=2, worker_folders=True)
    assert [Path(name).read_text() for name in ("inputs.txt", "results.txt")] == ["mine"] * 2


@pytest.mark.parametrize("workers", [0, 1])
def test_a_model_may_change_the_working_folder(tmp_path, workers):
    (inner := tmp_path / "model").mkdir()

    def simulate(context, treatment, seed):
        os.chdir(inner)
        return random.Random(seed).random()

    assert crs_service.run(simulate, **STUDY, name="trial", workers=workers)["replications"] == 40
    assert Path.cwd() == (tmp_path if workers else inner) and not list(inner.iterdir())


def test_a_fault_of_the_model_is_not_blamed_on_the_copy():
    total = itertools.count()
    with pytest.raises(CrsError, match="keeps state"):
        crs_service.run(lambda c, t, s: random.Random(s).random() + next(total), **STUDY, workers=2)
    result = crs_service.run(lambda c, t, s: random.random() < 0.3, **STUDY, workers=2)
    assert result["replications"] == 40


@pytest.mark.parametrize("generator", [random, np.random])
def test_an_event_that_an_unseeded_model_draws_in_the_caller_is_no_difference(generator):
    generator.seed(1)
    stream, drawn = [generator.random() for _ in range(100)], []

    def simulate(context, treatment, seed):
        drawn.append(generator.random())
        return drawn[-1] == stream[0]  # The caller's first run has the event, and no worker's does.

    generator.seed(1)
    assert crs_service.run(simulate, **STUDY, workers=2)["replications"] == 40
    assert len(drawn) > 1 and drawn == stream[: len(drawn)]
    assert generator.random() == stream[0]


def test_a_run_that_hangs_or_crashes_a_worker_is_never_made_in_the_caller():
    def simulate(context, treatment, seed):
        if treatment == "drug" and seed % 4 < 2:
            os._exit(3) if seed % 4 else time.sleep(600)
        return random.Random(seed).random()

    study = STUDY | {"budget": 10, "strategy": {"name": "equal"}}
    assert crs_service.run(simulate, **study, timeout=0.3, workers=2)["failures"]


def test_the_timeout_holds_in_the_caller_too(capsys):
    caller = os.getpid()

    def simulate(context, treatment, seed):
        time.sleep(20 * (os.getpid() == caller))
        return random.Random(seed).random()

    assert crs_service.run(simulate, **STUDY, timeout=1)["replications"] == 40
    assert "no answer within the timeout" in capsys.readouterr().err


def test_the_callers_runs_are_few_and_silent_and_leave_its_generators_alone(capfd):
    made = []

    def simulate(context, treatment, seed):
        made.append(os.environ["CRS_WORKER"])
        print("log"), print("log", file=sys.stderr)
        random.seed(seed), np.random.seed(seed)
        return random.random() + np.random.random()

    random.seed(1), np.random.seed(1)
    crs_service.run(simulate, **STUDY | {"budget": 500}, workers=2)
    assert (random.random(), np.random.random()) == (
        random.Random(1).random(),
        np.random.RandomState(1).random(),
    )
    assert made == ["0"] * (4 + 500 // 20) and "CRS_WORKER" not in os.environ
    assert capfd.readouterr() == ("", "")


def test_a_copy_that_lacks_a_variable_is_compared_on_every_pair():
    Path("inputs.py").write_text("import threading\nnow = {'lock': threading.Lock(), 'harmed': 0}")
    Path("analysis.py").write_text(
        "import crs_service, inputs\ninputs.now['harmed'] = 63\n"
        "model = lambda c, t, s: s / 2**31 - (t == 'drug') * (c['age'] == inputs.now['harmed'])\n"
        f"crs_service.run(model, **{STUDY | {'contexts': {'age': range(40, 80)}, 'budget': 200}}, "
        "workers=2)"
    )
    done = subprocess.run([sys.executable, "analysis.py"], capture_output=True, text=True)
    assert "drug at age=63" in done.stderr and "lacks inputs.now" in done.stderr, done.stderr


def test_a_difference_that_shows_in_the_middle_of_a_run_hands_the_rest_to_the_caller(
    monkeypatch, tmp_path, capsys
):
    """The copies are sound for their first 100 calls, and so pass the checks at the start."""
    caller, calls = os.getpid(), tmp_path / ".hidden" / "calls"

    def simulate(context, treatment, seed):
        with calls.open("a") as file:
            is_late = os.getpid() != caller and file.write(".") and file.tell() > 100
        return random.Random(seed).random() + is_late

    calls.parent.mkdir()
    study = STUDY | {"name": "trial", "budget": 2000}
    crs_service.run(simulate, **study | {"budget": 40}, workers=0)
    result = crs_service.run(simulate, **study)
    assert "So it runs in this process" in capsys.readouterr().err
    here = crs_service.run(simulate, **study, workers=0, fresh=True)
    assert result["contexts"] == here["contexts"] and result["reliable"]
