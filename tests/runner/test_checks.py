"""Faulty, changed, mended and sound simulators, in real processes under real sessions."""

import os
import random
import sys
import textwrap
from pathlib import Path

import pytest

import crs_service
from crs_service.plugin.registry import discover
from crs_service.runner.checks.record import FindingError
from crs_service.runner.options import RunOptions
from crs_service.runner.progress import Observer
from crs_service.runner.workers.local import LocalWorkers
from crs_service.runner.working import work
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.simulators.functions import PythonFunction

STUDY = {
    "name": "trial",
    "goal": "maximize",
    "budget": 200,
    "treatments": ["a", "b"],
    "contexts": {"age": [45, 65]},
    "strategy": "equal",
}
STOP = {"stop": {"tolerance": 0.5, "rarest_event": 1}, "budget": 20_000}
HEAD = """
import os, random, time
memory = {}

def draw(context, treatment, seed):
    return random.Random(seed).gauss((treatment == "b") + context["age"] / 100, 1)

def simulate(context, treatment, seed):
    with open(os.path.join(os.path.dirname(__file__), "calls"), "a") as log:
        log.write(".")
"""
SOUND = "return draw(context, treatment, seed)"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


def write(body):
    Path("model.py").write_text(HEAD + textwrap.indent(textwrap.dedent(body), "    "))
    Path("calls").write_text("")


def run(body=None, **keys):
    if body:
        write(body)
    return crs_service.run("model.py:simulate", STUDY, **keys)


def calls():
    return Path("calls").stat().st_size


def look(read):
    with local_client(Service(Path("crs-state"), discover())) as client:
        return read(client.session("trial"))


def kinds():
    checks = look(lambda session: session.checks())
    return [finding.kind for finding in checks["findings"] + checks["doubts"]]


def is_right(row):
    mean = (row["treatment"] == "b") + row["context"]["age"] / 100
    return row["value"] == random.Random(row["seed"]).gauss(mean, 1)


def are_all_right():
    return look(lambda session: all(map(is_right, session.observations())))


SHARES_A_FILE = """
    with open(f"{seed}.part", "w") as deck:
        deck.write(repr(draw(context, treatment, seed)))
    os.replace(f"{seed}.part", "deck.txt")
    time.sleep(0.005)
    return float(open("deck.txt").read())
"""
FAULTS = {
    "a list that is never emptied": (
        "state",
        """
        memory[seed, len(memory)] = draw(context, treatment, seed)
        return sum(memory.values()) / len(memory)
        """,
    ),
    "a generator that is seeded once": (
        "state",
        "return memory.setdefault('rng', random.Random(1)).random()",
    ),
    "the same, with events": (
        "state",
        "return float(memory.setdefault('rng', random.Random(1)).random() < 0.4)",
    ),
    "a cache that forgets the context": (
        "state",
        "return draw(memory.setdefault(treatment, context), treatment, seed)",
    ),
    "a cache that forgets the treatment": (
        "state",
        "return draw(context, memory.setdefault(context['age'], treatment), seed)",
    ),
    "a treatment that changes a global": (
        "state",
        """
        memory["age"] = memory.get("age", 0) or (treatment == "b")
        return draw(context, treatment, seed) + memory["age"] * (treatment == "a")
        """,
    ),
    "a leak that shows late": (
        "state",
        """
        memory[len(memory)] = None
        return draw(context, treatment, seed) + (len(memory) > 150)
        """,
    ),
    "a program that fails for one treatment": (
        "stale-output",
        """
        if treatment == "a" or not os.path.exists("out.txt"):
            open("out.txt", "w").write(repr(draw(context, treatment, seed)))
        return float(open("out.txt").read())
        """,
    ),
    "a program that fails for a few seeds": (
        "stale-output",
        """
        if seed % 40 or not os.path.exists("out.txt"):
            open("out.txt", "w").write(repr(draw(context, treatment, seed)))
        return float(open("out.txt").read())
        """,
    ),
    "an output that is read too early": (
        "stale-output",
        """
        before = float(open("out.txt").read()) if os.path.exists("out.txt") else 0.5
        open("out.txt", "w").write(repr(draw(context, treatment, seed)))
        return before
        """,
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_its_runs_never_count(fault):
    kind, body = FAULTS[fault]
    with pytest.raises(FindingError, match="earlier run") as caught:
        run(body, budget=1000)
    assert kinds() == [kind]
    result = caught.value.result
    assert result["replications"] == 0
    assert result["warnings"][0] in str(caught.value)


def test_a_finding_withholds_the_certificate_until_the_simulator_is_mended():
    with pytest.raises(FindingError):
        run(FAULTS["a cache that forgets the context"][1], **STOP)
    unchecked = run(SOUND, checks=False, **STOP)
    assert calls() == unchecked["replications"]
    assert not unchecked["certified"]
    assert "in doubt" in unchecked["reason"]
    result = run(**STOP)
    assert result["certified"]
    assert not any("state" in warning for warning in result["warnings"])
    assert are_all_right()
    assert [finding.kind for finding in look(lambda s: s.checks())["cleared"]] == ["state"]


def test_workers_that_share_a_file_need_folders_of_their_own():
    with pytest.raises(FindingError, match="--worker-folders"):
        run(SHARES_A_FILE, workers=3)
    assert kinds() == ["shared-file"]
    assert are_all_right()
    assert run(workers=3, worker_folders=True)["replications"] == 200
    assert are_all_right()
    assert not kinds()


def test_a_worker_has_a_number_a_share_of_the_cores_and_the_studys_files(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr("crs_service.simulators.places._cores", lambda: 7)
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "input.txt").write_text("given")
    body = f"""
    with open("data/input.txt", "a") as file:
        file.write(os.environ["CRS_WORKER"])
    with open({str(tmp_path / "seen")!r} + os.environ["CRS_WORKER"], "w") as file:
        print(os.environ["OMP_NUM_THREADS"], open("data/input.txt").read(), os.getcwd(), file=file)
    time.sleep(0.002)
    {SOUND}
    """
    run(body, workers=2, worker_folders=True, state=tmp_path)
    for number in "12":
        threads, content, folder = (tmp_path / f"seen{number}").read_text().strip().split(" ", 2)
        assert (threads, content.rstrip(number)) == ("3", "given")
        assert not Path(folder).exists()
    assert (tmp_path / "data" / "input.txt").read_text() == "given"


@pytest.mark.parametrize(
    "value",
    [
        "draw(context, treatment, seed)",
        "draw(context, treatment, seed) * (1 + 1e-7 * random.random())",
        "1e9 + draw(context, treatment, seed) + 1e-6 * random.random()",
        "round(3 * draw(context, treatment, seed))",
        "draw(context, treatment, seed) if treatment == 'b' else 0.123456789",
        "0.123456789 * context['age'] - 7 * (random.Random(seed).random() < 0.01)",
    ],
)
def test_a_sound_simulator_raises_no_alarm_and_pays_little(value, capsys):
    result = run(f"return {value}", budget=1500, progress=False)
    assert 11 <= calls() - 1500 <= 12 + 0.02 * 1500
    assert (kinds(), result["set_aside"], capsys.readouterr().err) == ([], [], "")


def test_checks_change_no_bit_of_the_result():
    checked = run(SOUND, strategy="auto", budget=400)
    assert run(strategy="auto", budget=400, checks=False, state="other") == checked


@pytest.mark.parametrize(
    "value", ["random.random()", "random.random() < 0.5", "random.random() < 0.1"]
)
def test_a_simulator_that_ignores_its_seed_is_only_warned_of_and_resumes(value):
    assert "does not follow its seed" in run(f"return {value}", budget=400)["warnings"][0]
    assert run(f"# a comment\nreturn {value}", budget=440)["replications"] == 440
    assert kinds() == ["unrepeatable"]
    with pytest.raises(FindingError, match=r"model\.py.*--keep-runs"):
        run(f"return 2 * ({value})", budget=480)


def test_an_ignored_seed_bars_the_certificate_only_under_shared_seeds():
    body = "return random.gauss(treatment == 'b', 1)"
    assert run(body, **STOP)["certified"]
    with pytest.raises(FindingError, match="common random numbers"):
        run(fresh=True, common_random_numbers=True, **STOP)
    assert run(SOUND, common_random_numbers=True, **STOP)["certified"]
    assert are_all_right()


def test_a_change_in_one_arm_is_named_and_a_discard_mends_it():
    run(SOUND)
    with pytest.raises(FindingError, match=r"--fresh.*crs discard trial --treatment b") as caught:
        run(f"{SOUND} + ((context['age'], treatment) == (65, 'b'))", budget=300)
    assert caught.value.result["replications"] == 200
    look(lambda session: session.discard(treatment="b"))
    assert run(budget=300)["replications"] == 300
    assert not kinds()


def test_a_changed_input_file_withholds_the_certificate_until_it_is_changed_back():
    body = f"{SOUND} + float(open('ga' + 'in').read())"  # a name that no digest knows of
    Path("gain").write_text("0")
    assert run(body, **STOP)["certified"]
    Path("gain").write_text("0.01")
    with pytest.raises(FindingError, match="a file that it reads") as caught:
        run(**STOP)
    assert not caught.value.result["certified"]
    Path("gain").write_text("0")
    assert run(**STOP)["certified"]


def test_an_input_that_an_unseeded_simulator_mentions_is_watched_and_its_scratch_is_not():
    Path("gain.txt").write_text("0")
    Path("out.txt").write_text("0")
    body = """
    open("out.txt", "w").write(repr(random.random() + float(open("gain.txt").read())))
    return float(open("out.txt").read())
    """
    run(body, budget=60)
    run(budget=80)
    Path("gain.txt").write_text("1")
    with pytest.raises(FindingError, match=r"\(gain\.txt\) has changed"):
        run(budget=100)


def test_a_small_change_in_an_events_chance_is_noticed():
    run("return random.Random(seed).random() < 0.3")
    with pytest.raises(FindingError, match="has changed"):
        run("return random.Random(seed).random() < 0.45")


def test_kept_runs_make_a_new_version_that_is_checked_from_then_on():
    run(SOUND)
    result = run(f"{SOUND} + 0.01", budget=300, keep_runs=True)
    assert "--keep-runs" in result["warnings"][0]
    assert run(budget=340)["replications"] == 340
    service = Service(Path("crs-state"), discover())
    versions = service.folder.read("trial", lambda s: next(s.ledger.pages()).entries["version"])
    assert versions[:200].tolist() == [0] * 200
    assert look(lambda session: session.checks())["version"] == 1
    with pytest.raises(FindingError, match="has changed"):
        run(f"{SOUND} + 0.02", budget=400)


def test_an_edit_during_a_run_is_caught_where_each_run_reads_it():
    body = f"""
    if os.path.getsize("calls") == 250:
        open("gain", "w").write("1")
    {SOUND} + os.path.exists("gain")
    """
    with pytest.raises(FindingError, match="has changed") as caught:
        run(body, budget=2000)
    assert caught.value.result["replications"] < 250
    assert are_all_right()


@pytest.mark.parametrize("mend", ["edit", "licence"])
def test_failures_are_tried_again_on_their_seeds_once_they_can_succeed(mend):
    body = f"assert seed % 7 or os.path.exists('licence')\n{SOUND}"
    failed = run(body, **STOP)
    assert failed["failures"]
    assert run(**STOP) == failed
    if mend == "licence":
        Path("licence").touch()
    result = run(SOUND if mend == "edit" else body, **STOP)
    assert (result["certified"], result["failures"]) == (True, [])
    seeds = look(lambda session: {row["seed"] for row in session.observations()})
    assert {failure["seed"] for failure in failed["failures"]} <= seeds


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        ("draw(context, treatment, 123)", "no-noise"),
        ("draw(context, treatment, seed % 20)", "seed-cut-short"),
    ],
)
def test_a_doubt_ends_a_study_with_a_stop_and_mending_sets_its_runs_aside(value, kind):
    result = run(f"return {value}", **{**STOP, "stop": {"tolerance": 0.01}})
    assert (result["state"], result["certified"], kinds()) == ("finished", False, [kind])
    assert result["replications"] < 1100
    assert run(SOUND, **STOP)["certified"]
    assert are_all_right()


def test_without_a_stop_a_doubt_is_a_warning():
    result = run("return draw(context, treatment, 123)", budget=1200)
    assert result["replications"] == 1200
    assert "deterministic" in result["warnings"][0]


def test_a_deterministic_simulator_is_certified_if_it_is_declared():
    assert run("return draw(context, treatment, 123)", deterministic=True, **STOP)["certified"]
    assert not kinds()


@pytest.mark.parametrize("last", ["time.perf_counter_ns()", "0"])
def test_a_number_after_the_answer_is_not_taken_for_it(last):
    Path("model.py").write_text(f"import sys, time\nprint(int(sys.argv[1]) / 2**31)\nprint({last})")
    with pytest.raises(FindingError, match="stray number") as caught:
        crs_service.run([sys.executable, "-S", "model.py", "{seed}", "{treatment}"], STUDY)
    assert caught.value.result["replications"] == 0


def test_outputs_of_all_treatments_at_once_are_checked_across_an_edit():
    def model(gain):
        return lambda context, seed, treatments: {
            name: {"cost": 1.0, "qaly": random.Random(seed).random() + gain * (name == "b")}
            for name in treatments
        }

    keys = {"outputs": ["cost", "qaly"], "objective": "qaly - cost", "all_treatments_at_once": True}
    keys["exclude"] = [{"treatment": "a", "where": {"age": 65}}]
    crs_service.run(model(1), STUDY, **keys, budget=60)
    keys["treatments"] = ["c", "a", "b"]
    assert crs_service.run(model(1), STUDY, **keys)["replications"] == 200
    with pytest.raises(FindingError, match="--treatment b` has only"):
        crs_service.run(model(2), STUDY, **keys)


def test_a_worker_with_another_simulator_is_turned_away_and_spoils_nothing(client):
    session = client.create_session(STUDY | STOP)
    options = RunOptions(is_alone=False, observer=Observer())
    write(SOUND)
    work(options, session, PythonFunction(Path("model.py"), "simulate", None))
    write(f"{SOUND} + 1")
    with pytest.raises(FindingError, match="has changed"):
        work(options, session, PythonFunction(Path("model.py"), "simulate", None))
    assert session.result()["certified"]


@pytest.mark.parametrize("at_once", [False, True])
def test_running_workers_survive_an_edit(client, at_once):
    study = STUDY | {"budget": 600, "all_treatments_at_once": at_once}
    session, owner = client.create_session(study), client.session("trial")
    write(SOUND)
    with Path("model.py").open("a") as file:
        file.write(
            "\ndef every(context, seed, parameters):\n"
            "    return {name: draw(context, name, seed) for name in parameters}\n"
        )

    class Editor(Observer):
        def progress(self, spent, budget):
            if spent > 50 and "c" not in owner.treatments:
                owner.update(study | {"treatments": ["c", "b"], "contexts": {"age": [35, 65]}})

    name = "every" if at_once else "simulate"
    simulator = PythonFunction(Path("model.py"), name, None, session.shape)
    work(RunOptions(2, is_alone=False, observer=Editor()), session, simulator)
    result = owner.result()
    assert (result["replications"], result["failures"]) == (600, [])
    assert all(map(is_right, owner.observations()))


def test_check_runs_that_a_worker_never_began_are_sent_again(monkeypatch):
    """As when a cluster loses a worker. That is no failure of the simulator's."""
    run(SOUND)
    submit, lost = LocalWorkers.submit, iter(range(30))

    def losing(self, jobs, afresh=False):
        return submit(self, jobs if afresh or next(lost, None) is None else [], afresh)

    monkeypatch.setattr(LocalWorkers, "submit", losing)
    assert run(budget=300)["replications"] == 300
    assert not kinds()


@pytest.mark.parametrize("own", ["os.getpid()", "int(time.time())"])
def test_a_seed_from_the_clock_or_the_process_id_earns_no_certificate(own):
    with pytest.raises(FindingError, match="clock or the process id") as caught:
        run(f"time.sleep(0.005); return draw(context, treatment, {own})", **STOP)
    assert "own-seed" in kinds()
    assert caught.value.result["replications"] == 0
    assert run(SOUND, **STOP)["certified"]
    assert are_all_right()


def test_a_comparator_that_is_zero_but_for_rounding_raises_no_alarm():
    body = """
    costs = [1e5 * random.Random(seed + i).random() for i in range(20)]
    error = sum(random.sample(costs, 20)) - sum(costs)
    return error + 100 * draw(context, treatment, seed) * (treatment == "b")
    """
    assert not run(body, budget=600)["warnings"]
    assert not kinds()


def measures_of_uncertainty(data):
    """Every one in a result that is a number."""
    if isinstance(data, list):
        return [found for part in data for found in measures_of_uncertainty(part)]
    if not isinstance(data, dict):
        return []
    ends = "standard_error", "confidence", "expected_loss", "icer_lower", "icer_upper", "minimum"
    own = [key for key in data if key.endswith(ends) and data[key] is not None]
    return own + measures_of_uncertainty([data[key] for key in data if key != "stop"])


@pytest.mark.parametrize("seed", ["seed", "123", "seed % 20"])
def test_a_doubt_leaves_no_interval_in_any_figure(seed):
    body = f"""
    gain = draw(context, treatment, {seed}) / 100 + (treatment == "b")
    return {{"cost": 900 * (treatment == "b") + 50 * gain, "qaly": gain}}
    """
    keys = {"outputs": ["cost", "qaly"], "objective": "wtp * qaly - cost", "budget": 600}
    result = run(body, **keys, scenarios={"wtp": [500, 2000]}, model={"basis": "linear"})
    predictions = look(lambda session: session.predict([{"age": 50}]))
    assert result["reliable"] == (seed == "seed")
    assert bool(measures_of_uncertainty([result, predictions])) == (seed == "seed")
    assert [row["best"] for row in result["contexts"]] == ["a", "b"] * 2
    assert ("Unreliable" in str(result)) == (seed != "seed")
    assert "too few runs" not in str(result) + str(dict(result))
    for kind in "map", "plane", "thresholds", "rule":
        assert result.plot(kind).axes
    assert result.report("map.html").stat().st_size
    assert ("Bars are" in result.report("plane.svg", "plane").read_text()) == (seed == "seed")


def test_draws_made_while_the_file_loads_are_named_and_a_mended_model_starts_over():
    write(f"{SOUND} + cohort")
    model = Path("model.py").read_text()
    Path("model.py").write_text(model + "\ncohort = random.random()")
    result = run()
    assert "while its file loads" in result["warnings"][0] and not result["reliable"]
    with pytest.raises(FindingError, match="while its file loads"):
        run(**STOP)
    Path("model.py").write_text(model + "\ncohort = 0")
    assert run(**STOP)["certified"]
    assert are_all_right() and not kinds()


def test_a_model_may_hash_text():
    assert not run("return draw(context, treatment, hash((treatment, seed)))", workers=2)[
        "warnings"
    ]


def test_a_fixed_seed_is_not_hidden_by_an_output_that_decides_nothing():
    body = "return {'seconds': random.Random(seed).random(), 'qaly': draw(context, treatment, 42)}"
    result = run(body, outputs=["seconds", "qaly"], objective="qaly")
    assert (kinds(), result["reliable"]) == (["no-noise"], False)


def test_advice_names_the_folder_of_its_session():
    run(SOUND, state="my runs")
    with pytest.raises(FindingError, match='--treatment b --state "my runs"`'):
        run(f"{SOUND} + (treatment == 'b')", state="my runs")
