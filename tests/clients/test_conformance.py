"""What every client must do, against a real `crs serve`.

These tests share one file so that they share one build. CRS_TEST_BUILDS names a folder that keeps
the builds from one run to the next.
"""

import contextlib
import functools
import json
import os
import signal
import subprocess
import time
from operator import itemgetter
from pathlib import Path

import psutil
import pytest

import crs_client
from tests.clients.toolchains import BUILDERS
from tests.clients.workers.worker import output
from tests.servers import TOKEN, ServerProcess, make_certificates, wait_until

pytestmark = pytest.mark.timeout(1200)  # the first test of a language builds its client
each_language = pytest.mark.parametrize("language", BUILDERS)

BUDGET, BATCH, NEVER = 240, 7, 2**31 - 1
GRID = {"age": [45, 60], "sex": ["féminin", "male"], "risk": [0.1], "smoker": [True, False]}


def study(name, fails_every=NEVER, units=(1.0, 1.0, 1.0), **keys):
    common = {"nested": {"weights": [0.5, 1 / 3]}, "fails_every": fails_every}
    return {
        "name": name,
        "goal": "maximize",
        "budget": BUDGET,
        "treatments": [
            {"name": label, "effect": effect, "unit": unit, **common}
            for label, effect, unit in zip(
                ["none", "low", "élevé"], [0, 0.7, 2], units, strict=True
            )
        ],
        "contexts": GRID,
        "strategy": {"name": "crs1", "n0": 5},
        **keys,
    }


def simulator(data):
    parameters = {treatment["name"]: treatment for treatment in data["treatments"]}
    return lambda context, treatment, seed: output(context, parameters[treatment], seed)


def decisions(result):
    """What the workers print: each context's choice, and the figures of its last treatment."""
    context, figures = itemgetter("age", "sex"), itemgetter("count", "mean", "standard_error")
    return [
        (*context(row["context"]), row["best"], row["confidence"], *figures(row["treatments"][-1]))
        for row in result["contexts"]
    ]


def assert_exact(session, data):
    """The whole budget is there, once, and every double is the one that the simulator gave."""
    rows, simulate = list(session.observations()), simulator(data)
    assert len({row["seed"] for row in rows}) == len(rows) == data["budget"]
    for row in rows:
        assert row["value"].hex() == simulate(row["context"], row["treatment"], row["seed"]).hex()


class Worker:
    """A running worker, which waits before each replication until it is let go."""

    def __init__(self, process):
        self.process = process

    def next_seed(self):
        line = self.process.stdout.readline()
        assert line.startswith("seed"), line + self.process.stderr.read()
        return int(line.split()[1])

    def allow(self, replications, line="\n"):
        self.process.stdin.write(line * replications)
        self.process.stdin.flush()

    def finish(self):
        """Let it run to the end, and return the decisions that it printed."""
        printed, errors = self.process.communicate(timeout=200)
        assert self.process.returncode == 0, errors
        rows = [line.split()[1:] for line in printed.splitlines() if line.startswith("decision")]
        return [(int(age), sex, best, *map(float, rest)) for age, sex, best, *rest in rows]

    def complaint(self):
        errors = self.process.communicate(timeout=200)[1]
        assert self.process.returncode != 0
        return errors


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    builds = Path(os.environ.get("CRS_TEST_BUILDS") or tmp_path_factory.mktemp("builds"))

    @functools.cache
    def attempt(language):
        (builds / language).mkdir(parents=True, exist_ok=True)
        try:
            return BUILDERS[language](builds / language)
        except AssertionError as failure:  # a build that fails is not tried again for each test
            return str(failure)

    def client(language):
        assert not isinstance(attempt(language), str), attempt(language)
        return attempt(language)

    return client


@pytest.fixture
def start(built, tmp_path):
    def start(language, server, data, batch=BATCH, retry_seconds=120, **env):
        client, file = built(language), tmp_path / f"{language}-{len(processes)}.json"
        file.write_text(json.dumps(data, ensure_ascii=False), "utf-8")
        process = subprocess.Popen(
            [*client.worker, client.address(server), file, str(batch), str(retry_seconds)],
            env={**os.environ, "CRS_TOKEN": "", "CRS_CA_FILE": "", **client.env, **env},
            encoding="utf-8",
            **dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE),
        )
        processes.append(cleanup.enter_context(process))
        cleanup.callback(process.kill)
        return Worker(process)

    processes = []
    with contextlib.ExitStack() as cleanup:
        yield start


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("state")) as server:
        yield server


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A server with TLS, a token and short leases, and the file of its authority."""
    folder = tmp_path_factory.mktemp("secure")
    ca_file, arguments = make_certificates(folder)
    with ServerProcess(folder / "state", *arguments, "--lease", 3, env={"CRS_TOKEN": TOKEN}) as it:
        yield it, str(ca_file)


@pytest.fixture(scope="module")
def expected(server):
    """The decisions of an undisturbed run in this process."""
    data = study("reference")
    with crs_client.connect(server.address) as client:
        return decisions(client.create_session(data).run(simulator(data), BATCH))


@each_language
def test_the_same_simulator_gives_the_same_result(language, start, server, client, expected):
    data = study(f"same {language}")
    assert start(language, server, data).finish() == expected
    assert_exact(client.session(data["name"]), data)


@each_language
def test_extreme_doubles_and_rows_of_contexts_travel_exactly(language, start, server, client):
    rows = [
        {"age": age, "sex": sex, "risk": risk, "smoker": False}
        for age, sex, risk in [(60, "male", 0.1 + 0.2), (45, "féminin", 5e-324), (60, "x", 1e-7)]
    ]
    data = study(f"extreme {language}", units=(-0.0, 1e-310, 1e60), contexts=rows, budget=45)
    printed = start(language, server, data).finish()
    assert printed == decisions(client.session(data["name"]).result())
    assert_exact(client.session(data["name"]), data)


@each_language
def test_a_server_killed_under_a_client_changes_nothing(language, start, server, client, expected):
    data = study(f"killed {language}")
    worker = start(language, server, data)
    worker.allow(30)
    for _ in range(31):
        worker.next_seed()
    server.kill()  # while it simulates, so that its tell finds nobody
    worker.allow(150)
    server.restart()
    for _ in range(5 * BATCH + 4):
        worker.next_seed()
    server.restart()  # at the end of a batch, as a call is under way
    assert worker.finish() == expected
    assert_exact(client.session(data["name"]), data)


def test_all_four_work_on_one_session(start, server, client):
    data = study("together", budget=600)
    workers = [start(language, server, data, batch=3) for language in BUILDERS]
    assert len({worker.next_seed() for worker in workers}) == 4
    session = client.session("together")
    assert [worker["replications"] for worker in session.status()["workers"]] == [3] * 4
    for worker in workers:
        worker.allow(600)
    printed = [worker.finish() for worker in workers]
    assert printed == [decisions(session.result())] * 4
    assert_exact(session, data)


@each_language
def test_a_failure_spoils_only_its_own_replication(language, start, server, client):
    data = study(f"flaky {language}", fails_every=31)
    start(language, server, data).finish()
    session = client.session(data["name"])
    assert_exact(session, data)
    failures = session.result()["failures"]
    assert {failure["seed"] % 31 for failure in failures} == {0, 1}
    for failure in failures:
        thrown = f'"{failure["treatment"]}"\nbroke at {failure["seed"]}'
        # R in the C locale spells out what is not ASCII.
        message = failure["message"].replace("<U+00E9>", "é").lower()
        assert ("returned nan" if failure["seed"] % 31 else thrown) in message


@each_language
def test_a_paused_session_is_an_error_with_its_reason(language, start, server):
    complaint = start(language, server, study(f"broken {language}", fails_every=1)).complaint()
    assert complaint.startswith("paused: ") and "broke at" in complaint


@each_language
def test_a_refusal_is_an_error_with_the_servers_words(language, start, server):
    complaint = start(language, server, study("refused", budgett=1)).complaint()
    assert complaint.startswith("error: unknown key 'budgett'")


def is_renewed(session):
    """Whether the only worker has been heard from since it last asked."""
    idle = [session.status()["workers"][0]["idle_seconds"]]

    def was_heard():
        idle.append(session.status()["workers"][0]["idle_seconds"])
        return idle[-1] < idle[-2]

    return wait_until(was_heard)


@each_language
def test_leases_are_renewed_with_tls_and_a_token_until_the_worker_dies(language, start, secure):
    (server, ca_file), data = secure, study(f"slow {language}")
    worker = start(language, server, data, BUDGET, CRS_TOKEN=TOKEN, CRS_CA_FILE=ca_file)
    seed = worker.next_seed()
    with crs_client.connect(server.address, token=TOKEN, ca_file=ca_file) as client:
        session = client.session(data["name"])
        assert all(is_renewed(session) for _ in range(4))  # which is longer than the lease
        assert session.ask(wait=False) == []  # it would hand out an expired lease
        helpers = psutil.Process(worker.process.pid).children(recursive=True)
        assert not any(TOKEN in " ".join(helper.cmdline()) for helper in helpers)
        worker.process.kill()
        assert session.ask()[0].seeds == [seed]
    assert wait_until(lambda: not any(map(is_alive, helpers)))


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_r_without_a_helper_renews_between_replications(start, secure):
    (server, ca_file), data = secure, study("between")
    env = {"CRS_TOKEN": TOKEN, "CRS_CA_FILE": ca_file, "RENEW_BETWEEN_REPLICATIONS": "1"}
    worker = start("r", server, data, **env)
    worker.next_seed()
    assert not psutil.Process(worker.process.pid).children()
    time.sleep(1.1)  # a third of the lease
    allowed = time.monotonic()
    worker.allow(1)
    worker.next_seed()
    with crs_client.connect(server.address, token=TOKEN, ca_file=ca_file) as client:
        idle = client.session("between").status()["workers"][0]["idle_seconds"]
    assert idle <= time.monotonic() - allowed


@each_language
def test_a_worker_that_is_stopped_gives_its_work_back(language, start, server, client):
    data = study(f"stopped {language}")
    worker = start(language, server, data)
    seed = worker.next_seed()
    if language in ("python", "r"):
        worker.process.send_signal(signal.SIGINT)
    worker.allow(1, "stop\n")
    worker.complaint()
    assert client.session(data["name"]).ask(wait=False)[0].seeds == [seed]


@each_language
def test_tls_and_the_token_are_both_needed(language, start, secure, expected, tmp_path):
    (server, ca_file), data = secure, study(f"secure {language}")
    stranger = str(make_certificates(tmp_path)[0])
    wrong_token = start(language, server, data, CRS_TOKEN="wrong", CRS_CA_FILE=ca_file)
    assert "error: the token is missing or wrong" in wrong_token.complaint()
    distrustful = start(
        language, server, data, retry_seconds=0, CRS_TOKEN=TOKEN, CRS_CA_FILE=stranger
    )
    assert "is unavailable" in (complaint := distrustful.complaint())
    assert TOKEN not in complaint
    assert not (server.state / f"{data['name']}.sqlite").exists()
    assert start(language, server, data, CRS_TOKEN=TOKEN, CRS_CA_FILE=ca_file).finish() == expected


@pytest.mark.parametrize("language", ["r", "java", "cpp"])
def test_the_example_finds_the_right_map(language, built, server, client):
    example = built(language)
    command, env = [*example.example, example.address(server)], {**os.environ, **example.env}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    best = [row["best"] for row in client.session(f"statins-{language}").result()["contexts"]]
    assert best == ["none", "none", "low", "low", "high", "high"]
    assert [word for word in done.stdout.split() if word in best] == best


@pytest.fixture
def run_r(built, server):
    """Runs an R script that finds a `client` of the server ready."""

    def run(script):
        start = f'library(crsclient); client <- crs_connect("{server.http_url}")'
        env = {**os.environ, **built("r").env}
        options = {"env": env, "capture_output": True, "text": True, "timeout": 200}
        done = subprocess.run(["Rscript", "-"], input=start + script, **options)
        assert done.returncode == 0, done.stderr

    return run


def test_r_takes_a_study_as_its_users_write_one(run_r, client):
    run_r("""
        study <- list(
          name = "frame", goal = "minimize", budget = 1e2, treatments = c("a", "b"), stop = NULL,
          contexts = data.frame(
            count = c(0.1 + 0.2, 1 / 3), sex = factor(c("\\u00e9", "\\"m\\"")), weight = 1:2
          )
        )
        session <- crs_create(client, study)
        empty <- crs_result(client, session)
        stopifnot(is.na(empty$map$best), is.nan(empty$estimates$mean), empty$estimates$count == 0)
        set.seed(1)
        before <- .Random.seed
        result <- crs_run(client, session, function(patient, arm, seed) (arm == "a") + seed / 2^31)
        stopifnot(identical(before, .Random.seed), result$map$best == "b")
        stopifnot(identical(result$estimates$count.1, rep(study$contexts$count, each = 2)))
        crs_call(client, "UpdateSession", list(session = session, revision = 1, budget = 1e6))
    """)
    session = client.session("frame")
    assert session.contexts == [{"count": 0.1 + 0.2, "sex": "é"}, {"count": 1 / 3, "sex": '"m"'}]
    assert (session.study["weights"], session.study["budget"]) == ([1, 2], 1_000_000)


def test_forked_r_workers_do_not_share_their_parents_connection(run_r, client):
    run_r("""
        session <- crs_create(client, list(
          name = "forked", goal = "minimize", budget = 300, strategy = "equal",
          treatments = c("a", "b"), contexts = list(x = 1:2)
        ))
        results <- parallel::mclapply(1:3, mc.cores = 3, function(worker) {
          crs_run(client, session, function(context, treatment, seed) seed)
        })
        stopifnot(sapply(results, `[[`, "replications") == 300)
    """)
    rows = list(client.session("forked").observations())
    assert len(rows) == 300 and all(row["value"] == row["seed"] for row in rows)
