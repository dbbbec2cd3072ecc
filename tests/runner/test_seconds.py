"""Every way of running a simulator tells how long each of its calls took."""

import sys
import time

import pytest

import crs_service
from crs_service.simulators.processes.programs import find_program
from tests.runner.helpers import write_study
from tests.support import study_data

# A run at x = 1 sleeps this long, one at x = 0 does not, and loading takes longer than either.
SLEEP, LOADING = 0.05, 1.0
KEYS = {"contexts": 2, "treatments": 2, "budget": 20, "strategy": {"name": "equal"}}
PYTHON = f"""
import json, random, sys, time

def simulate(context, treatment, seed):
    time.sleep({SLEEP} * context["x"])
    return random.Random(seed).random()

if sys.argv[2:]:
    print(simulate({{"x": int(sys.argv[1])}}, "", int(sys.argv[2])))
    sys.exit()
time.sleep({LOADING})
for line in sys.stdin if __name__ == "__main__" else ():
    request = json.loads(line)
    print(simulate(request["context"], "", request["seed"]), flush=True)
"""
SOURCES = {
    "model.py": PYTHON,
    "model.R": f"""
Sys.sleep({LOADING})
simulate <- function(context, treatment, seed) {{
  Sys.sleep({SLEEP} * context$x)
  runif(1)
}}
""",
    "model.jl": f"""
sleep({LOADING})
simulate(context, treatment, seed) = (Libc.systemsleep({SLEEP} * context.x); rand())
""",
}


@pytest.fixture
def study(tmp_path):
    for name, source in SOURCES.items():
        (tmp_path / name).write_text(source)
    return write_study(tmp_path, **KEYS)


def assert_timed(runs, longest=LOADING):
    """A busy machine only lengthens a call, so the shortest of each kind are compared."""
    quick, slow = ([run["seconds"] for run in runs if run["x"] == x] for x in (0, 1))
    assert len(quick) == len(slow) > 0
    assert min(quick) > 0 and min(slow) >= 0.99 * SLEEP
    assert min(slow) - min(quick) == pytest.approx(SLEEP, rel=0.8)
    assert max(quick + slow) < longest


@pytest.mark.parametrize(
    "arguments",
    [
        ["--workers", 2, "--", "model.py:simulate"],
        ["--", "model.R:simulate"],
        ["--", "model.jl:simulate"],
        ["--", sys.executable, "model.py"],
        ["--", sys.executable, "-S", "model.py", "{x}", "{seed}"],
        ["--dask", "local", "--workers", 1, "--", "model.py:simulate"],
    ],
    ids=["python", "r", "julia", "lines", "placeholders", "dask"],
)
def test_crs_run_times_each_call_without_the_loading(crs, study, arguments):
    program = {"model.R:simulate": "Rscript", "model.jl:simulate": "julia"}.get(arguments[-1])
    if program and not find_program(program, study.parent):
        pytest.skip(f"needs {program}")
    crs("run", study, "--no-checks", *arguments)
    # Julia compiles in its first call, and only Linux shows when a command has started up.
    is_apart = program != "julia" and sys.platform == "linux"
    assert_timed(crs("export", "trial", "observations", "--json"), LOADING if is_apart else 60)


def test_crs_work_times_each_call(crs, study, server, client):
    session = client.create_session(study_data(**KEYS))
    crs("work", "trial", "--no-checks", "--server", server.address, "--", "model.py:simulate")
    assert_timed(session.records("observations"))


def test_each_treatment_of_one_call_in_this_process_has_its_seconds(crs):
    def simulate(context, seed):
        time.sleep(SLEEP * context["x"])
        return {"t0": seed % 1009, "t1": seed % 1013}

    study = study_data(**KEYS, all_treatments_at_once=True)
    crs_service.run(simulate, study, workers=0, progress=False)
    runs = crs("export", "trial", "observations", "--json")
    assert_timed(runs)
    assert len({(run["x"], run["seed"], run["seconds"]) for run in runs}) == len(runs) // 2
