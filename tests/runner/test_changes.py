"""A change in one context of forty, wherever it lies, is found before the old runs certify."""

import itertools
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

import crs_service
from crs_service.runner.checks.prober import Prober
from crs_service.runner.checks.record import FindingError
from tests.support import run_crs

STUDY = {
    "name": "trial",
    "goal": "maximize",
    "budget": 2000,
    "treatments": ["a", "b"],
    "contexts": {"age": list(range(41, 81))},
    "stop": {"tolerance": 0.5, "rarest_event": 1},
}
MODEL = """
import os, random
def simulate(context, treatment, seed):
    open("calls", "a").write(".")
    age = context["age"]
    return random.Random(seed).gauss((treatment == "b") * (-5 if age == int({}) else 1), 0.2)
"""
# How the model learns which age is harmed, and the file that holds it.
PLACES = {
    "a named file": ("open('harmed.txt').read()", "harmed.txt"),
    "a computed name": ("open(os.path.join('da' + 'ta', 'age' + 's')).read()", "data/ages"),
    "a folder elsewhere": ("open(f'../tables/{0}').read()", "../tables/0"),
    "a path in parts": ("open(os.path.join('..', 'inputs', 'a' + 'b')).read()", "../inputs/ab"),
    "a hidden file": ("open('.' + 'env').read()", ".env"),
    "a module by a computed name": ("__import__('har' + 'med').__doc__", "harmed.py"),
}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    monkeypatch.chdir(tmp_path / "study")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


def run(simulator="model.py:simulate", **keys):
    Path("calls").write_text("")
    return crs_service.run(simulator, STUDY, progress=False, **keys)


def calls():
    return Path("calls").stat().st_size


def assert_found(age, *arguments, **keys):
    with pytest.raises(FindingError, match=f"has changed.*treatment b at age={age}") as caught:
        run(*arguments, **keys)
    assert not (caught.value.result["certified"] or caught.value.result["reliable"])


@pytest.mark.parametrize(("place", "age"), [*zip(PLACES, [47, 58, 69, 80, 41, 73], strict=True)])
def test_an_input_is_watched_wherever_it_lies(place, age):
    reading, file = PLACES[place]
    Path("model.py").write_text(MODEL.format(reading))
    Path(file).parent.mkdir(exist_ok=True)
    form = "'{}'" if file.endswith(".py") else "{}"
    Path(file).write_text(form.format(0))
    assert run()["certified"]
    assert run(budget=3000)["certified"] and calls() == 8
    Path(file).write_text(form.format(age))
    assert_found(age)
    Path(file).write_text(form.format(0))
    assert run()["certified"]


def test_an_environment_variable_is_watched(monkeypatch):
    Path("model.py").write_text(MODEL.format("os.environ.get('HARMED', 0)"))
    assert run()["certified"]
    monkeypatch.setenv("HARMED", "52")
    assert_found(52)


def test_a_harmless_edit_costs_a_run_of_each_pair_once():
    Path("model.py").write_text(MODEL.format(0))
    first = run()
    Path("model.py").write_text(MODEL.format("1 - 1"))
    assert run() == first and 80 <= calls() <= 88
    assert run() == first and calls() == 8


@pytest.mark.parametrize("workers", [0, 1])
def test_a_functions_own_variables_are_watched(workers):
    effects, made = dict.fromkeys(range(41, 81), 1), []

    def simulate(context, treatment, seed):
        made.append(seed)
        return random.Random(seed).gauss((treatment == "b") * effects[context["age"]], 0.2)

    keys = {"workers": workers, "stop": None, "budget": 400}
    run(simulate, **keys)
    before = len(made)
    assert run(simulate, **keys)["reliable"] and len(made) - before <= 8
    effects[63] = -5
    assert_found(63, simulate, **keys)


@pytest.mark.parametrize("workers", [0, 1])
def test_a_functions_certificate_needs_no_trace_of_a_change(workers, tmp_path):
    def simulate(context, treatment, seed):
        is_harmed = context["age"] == int(Path("." * 2, "har" + "med").read_text())
        return random.Random(seed).gauss((treatment == "b") * (-5 if is_harmed else 1), 0.2)

    (tmp_path / "harmed").write_text("0")
    result = run(simulate, workers=workers)
    assert result["certified"] and result["replications"] < 20 * 80
    (tmp_path / "harmed").write_text("66")
    assert_found(66, simulate, workers=workers)


def test_a_cohort_that_a_script_draws_anew_is_named_as_a_cause():
    def script(cohort):
        return lambda context, treatment, seed: random.Random(seed).gauss(cohort, 1)

    run(script(0.25), workers=0, stop=None, budget=200)
    with pytest.raises(FindingError, match="drawn while its code loaded"):
        run(script(0.5), workers=0, stop=None, budget=200)


def import_pilot(value, runs=30):
    rows = itertools.product(range(41, 81), "ab", range(runs))
    lines = (f"{age},{name},{value(age, name)}\n" for age, name, _ in rows)
    Path("../pilot.csv").write_text("age,treatment,value\n" + "".join(lines))
    Path("../trial.json").write_text(json.dumps(STUDY))
    run_crs("create", "../trial.json")
    run_crs("import", "trial", "../pilot.csv")


@pytest.mark.parametrize("remedy", ["keep", "undo"])
def test_imported_runs_alone_do_not_vouch_for_an_edited_model(remedy):
    rng = random.Random(1)
    import_pilot(lambda age, name: rng.gauss(name == "b", 0.2))
    Path("model.py").write_text(MODEL.format(0))
    assert run()["certified"] and not calls()
    Path("model.py").write_text(MODEL.format(50))
    for result in run(), run():
        assert not result["certified"] and "imported runs cannot be" in result["warnings"][0]
    if remedy == "undo":
        run_crs("import", "trial", "--undo")
    result = run(keep_runs=remedy == "keep")
    assert result["certified"] and not result["warnings"]
    assert result["contexts"][50 - 41]["best"] == {"keep": "b", "undo": "a"}[remedy]


def test_the_own_runs_of_every_pair_clear_an_edit_for_the_imported_ones_too():
    rng = random.Random(1)
    import_pilot(lambda age, name: rng.gauss(name == "b", 0.2), runs=1)
    Path("model.py").write_text(MODEL.format(0))
    keys = {"exclude": {"treatment": "a", "where": {"age": 41}}, "strategy": "equal"}
    run(**keys)
    Path("model.py").write_text(MODEL.format("1 - 1"))
    assert run(**keys)["certified"]


def test_the_pilot_of_a_model_that_sets_its_own_seed_certifies_nothing():
    import_pilot(lambda age, name: random.Random(f"{age}{name}").random())
    Path("model.py").write_text(MODEL.format(0))
    result = json.loads(run_crs("result", "trial", "--json").stdout)
    assert not (result["certified"] or result["reliable"])
    assert "in 2,400 runs" in result["warnings"][0]


def test_a_script_that_only_raises_its_budget_repeats_few_runs():
    script = f"""
import dataclasses, pathlib, random, sys, crs_service
@dataclasses.dataclass
class Inputs:
    arms: frozenset = frozenset(["b", "c", "d", "e"])
inputs = Inputs()
def simulate(context, treatment, seed):
    pathlib.Path(__file__).with_name("calls").open("a").write(".")
    return random.Random(seed).gauss(treatment in inputs.arms, 0.2)
crs_service.run(simulate, {STUDY | {"stop": None}!r}, workers=0, budget=BUDGET)
"""
    for start, budget in ("", "2000"), ("\n\n", "2001"):
        Path("calls").write_text("")
        Path("analysis.py").write_text(start + script.replace("BUDGET", budget))
        subprocess.run([sys.executable, "analysis.py"], check=True)
    assert calls() == 8 + 3  # The one new run is also repeated twice.


def test_a_change_in_one_pairs_chance_is_found_from_either_side():
    chances = dict.fromkeys(range(41, 81), 0.5)

    def simulate(context, treatment, seed):
        return random.Random(seed).random() < (chances[context["age"]] if treatment == "b" else 0.5)

    keys = {"workers": 0, "stop": None, "strategy": "equal"}
    run(simulate, **keys)
    for age, chance in zip(range(41, 81, 5), itertools.cycle([0, 1])):
        chances[age] = chance
        assert_found(age, simulate, **keys)
        chances[age] = 0.5


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize(
    ("chance", "edit"), [(0.05, {"harm": 2}), (0.3, {"chance": 0.6}), (0.6, {"chance": 0.3})]
)
def test_an_edit_of_one_pairs_event_is_found_beneath_the_noise(chance, edit, at_once):
    """The event shows only in the QALYs, which vary far less than the costs."""
    events = {age: {"chance": chance, "harm": 1} for age in range(41, 49)}

    def outputs(age, treatment, seed):
        rng, event = random.Random(seed), events[age]
        harm = (treatment == "b") * (rng.random() < event["chance"]) * event["harm"]
        return {"cost": rng.gauss(0, 1000), "qaly": rng.gauss(0, 0.02) - harm}

    def one(context, treatment, seed):
        return outputs(context["age"], treatment, seed)

    def both(context, seed):
        return {name: outputs(context["age"], name, seed) for name in "ab"}

    keys = {"contexts": {"age": list(events)}, "budget": 3200, "stop": None, "strategy": "equal"}
    keys |= {"outputs": ["cost", "qaly"], "objective": "30000 * qaly - cost", "workers": 0}
    keys |= {"simulator": both if at_once else one, "all_treatments_at_once": at_once}
    run(**keys)
    for age, event in list(events.items()):
        events[age] = event | edit
        with pytest.raises(FindingError, match=f"has changed.*age={age}"):
            run(**keys)
        events[age] = event


def test_a_harmless_edit_of_a_long_study_costs_a_tenth_of_it():
    Path("model.py").write_text(MODEL.format(0))
    keys = {"stop": None, "strategy": "equal", "budget": 4000}
    first = run(**keys)
    Path("model.py").write_text(MODEL.format("1 - 1"))
    assert run(**keys) == first and 400 <= calls() <= 408


def test_a_pair_that_now_fails_vouches_for_nothing():
    Path("model.py").write_text(MODEL.format(0))
    run()
    Path("model.py").write_text(MODEL.format("0 / (age - 77)"))
    with pytest.raises(FindingError, match=r"(?s)now fails.*age=77.*ZeroDivisionError.*--fresh"):
        run()


def test_old_runs_certify_nothing_until_the_repeats_are_through(monkeypatch):
    Path("model.py").write_text(MODEL.format(0))
    run()
    Path("model.py").write_text(MODEL.format("1 - 1"))
    with monkeypatch.context() as patch:
        patch.setattr(Prober, "together", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        interrupted = run()
    for result in interrupted, run(checks=False):
        assert not result["certified"] and "have not been repeated" in result["warnings"][0]
    assert run()["certified"]


def test_the_user_may_vouch_for_the_old_runs():
    Path("model.py").write_text(MODEL.format(0))
    run()
    Path("model.py").write_text(MODEL.format("1 - 1"))
    result = run(checks=False, keep_runs=True)
    assert result["certified"] and "--keep-runs" in result["warnings"][0] and not calls()


def test_a_change_made_while_the_checks_were_off_is_found_later():
    Path("model.py").write_text(MODEL.format("open('har' + 'med').read()"))
    Path("harmed").write_text("0")
    run()
    Path("harmed").write_text("44")
    run(checks=False)
    assert_found(44)


def test_runs_that_were_out_of_the_study_during_an_edit_are_repeated_when_they_return():
    Path("model.py").write_text(MODEL.format(0))
    run()
    Path("model.py").write_text(MODEL.format(80))
    for _ in range(2):
        assert run(contexts={"age": list(range(41, 80))})["certified"]
    assert calls() == 8
    assert_found(80)


def test_a_certificate_that_can_afford_it_needs_no_trace_of_a_change(tmp_path):
    Path("model.py").write_text(MODEL.format("open('.' * 2 + '/har' + 'med').read()"))
    (tmp_path / "harmed").write_text("0")
    keys = {"stop": {"tolerance": 0.5}, "budget": 100_000}
    assert run(**keys)["certified"]
    (tmp_path / "harmed").write_text("66")
    assert_found(66, **keys)


def test_our_own_exports_and_reports_are_no_inputs():
    Path("model.py").write_text(MODEL.format(0))
    run().report("map.html")
    for rows in "map", "pairs", "observations":
        run_crs("export", "trial", rows, "-o", f"{rows}.csv")
    run()
    assert calls() == 8


@pytest.mark.parametrize("place", ["..", "../far/away"])
def test_a_module_that_is_imported_from_elsewhere_is_watched(place, monkeypatch):
    (module := Path(place, "common/harmed.py")).parent.mkdir(parents=True)
    if place != "..":  # as PYTHONPATH or an editable install would
        monkeypatch.syspath_prepend(Path(place).resolve())
    search = f"import sys; sys.path.append(bytes({list(place.encode())}).decode())"
    Path("model.py").write_text(f"{search}\nfrom common.harmed import age as x" + MODEL.format("x"))
    module.write_text("age = 0")
    run()
    module.write_text("age = 55")
    assert_found(55)


def test_an_interrupt_while_the_copies_are_compared_leaves_no_certificate_of_the_old_model():
    caller, inputs = os.getpid(), {"is_edited": False}

    def simulate(context, treatment, seed):
        if inputs["is_edited"] and os.getpid() == caller:
            raise KeyboardInterrupt
        return random.Random(seed).gauss(treatment == "b", 0.2)

    assert run(simulate)["certified"]
    inputs["is_edited"] = True
    assert not run(simulate)["certified"]
