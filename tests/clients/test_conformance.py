"""What every client must do, against a real `crs serve`.

These tests share one file so that they share one build. The programs `worker` in workers/ use only
what the first release had, and so show that its programs keep working.
"""

import contextlib
import itertools
import json
import os
import signal
import socket
import subprocess
import time
from types import SimpleNamespace

import psutil
import pytest

import crs_client
from crs_service.limits import DEFAULT_LEASE_SECONDS
from tests.clients.conformance import (
    BATCH,
    BUDGET,
    NEVER,
    Worker,
    assert_exact,
    decisions,
    is_alive,
    simulator,
    study,
)
from tests.clients.toolchains import BUILDERS
from tests.clients.workers import named
from tests.servers import TOKEN, ServerProcess, make_certificates, wait_until

pytestmark = pytest.mark.timeout(1200)  # the first test of a language builds its client
each_language = pytest.mark.parametrize("language", BUILDERS)


@pytest.fixture
def launch(built):
    """Starts one of a language's programs, with the server's address as its first argument."""

    def launch(language, program, server, *arguments, **env):
        client = built(language)
        process = subprocess.Popen(
            [*getattr(client, program), client.address(server), *map(str, arguments)],
            env={**os.environ, "CRS_TOKEN": "", "CRS_CA_FILE": "", **client.env, **env},
            encoding="utf-8",
            **dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE),
        )
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        return Worker(process)

    with contextlib.ExitStack() as cleanup:
        yield launch


@pytest.fixture
def start(launch, tmp_path):
    def start(language, server, data, batch=BATCH, retry_seconds=120, **env):
        file = tmp_path / f"{language}-{next(numbers)}.json"
        file.write_text(json.dumps(data, ensure_ascii=False), "utf-8")
        return launch(language, "worker", server, file, batch, retry_seconds, **env)

    numbers = itertools.count()
    return start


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
def test_each_call_is_timed(language, start, server, client):
    data = study(f"timed {language}", fails_every=11)
    worker, held = start(language, server, data), set()
    for number in range(2 * BATCH):
        seed = worker.next_seed()
        if number % 3 == 1:
            held.add(seed)
            time.sleep(0.5)
        worker.allow(1)
    worker.finish()
    seconds = {run["seed"]: run["seconds"] for run in client.session(data["name"]).observations()}
    assert min(seconds.values()) >= 0
    assert {seed for seed in seconds if seconds[seed] >= 0.5} == held & seconds.keys() != set()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
@each_language
def test_a_proxy_does_not_catch_calls_to_this_machine(language, host, start, server, expected):
    named = SimpleNamespace(
        address=server.address.replace("127.0.0.1", host),
        http_url=server.http_url.replace("127.0.0.1", host),
    )
    with socket.socket() as proxy:  # it does not listen, so it refuses every call
        proxy.bind(("127.0.0.1", 0))
        port = proxy.getsockname()[1]
        env = dict.fromkeys(["http_proxy", "https_proxy", "grpc_proxy"], f"http://127.0.0.1:{port}")
        env |= dict.fromkeys(["no_proxy", "no_grpc_proxy", "NO_PROXY"], "")
        env["JAVA_TOOL_OPTIONS"] = f"-Dhttps.proxyHost=127.0.0.1 -Dhttps.proxyPort={port}"
        data = study(f"proxy {language} {host}")
        assert start(language, named, data, retry_seconds=5, **env).finish() == expected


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


@pytest.mark.parametrize("language", ["r", "java", "cpp"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=["term", "kill"])
def test_a_worker_that_is_killed_gives_its_work_back(language, number, start, server, client):
    data = study(f"dead {language} {number}")
    worker = start(language, server, data)
    seed, session = worker.next_seed(), client.session(data["name"])
    other = session.ask(3)
    worker.process.send_signal(number)
    assert wait_until(lambda: session.status()["outstanding"] == 3, DEFAULT_LEASE_SECONDS / 2)
    session.tell_many([(job, [0.0] * len(job.seeds)) for job in other])
    assert session.ask()[0].seeds == [seed]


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
    token = TOKEN + "\r"  # what $(cat FILE) leaves of a Windows line end
    assert start(language, server, data, CRS_TOKEN=token, CRS_CA_FILE=ca_file).finish() == expected


def health_study(name, form, **keys):
    data = {
        "name": name,
        "goal": "maximize",
        "budget": 400,
        "treatments": ["none", "statin", "surgery"],
        "contexts": {"age": [30, 55, 80]},
        "exclude": [{"treatment": "surgery", "where": {"age": 80}}],
        "all_treatments_at_once": form != "outputs",
    }
    if form != "treatments":
        data["outputs"], data["objective"] = ["cost", "qaly"], "wtp * qaly - cost"
        data["scenarios"] = {"wtp": [100, 3000]}
    return data | keys


def assert_each_run_is_its_own_pairs(session, form):
    rows = list(session.observations())
    for row in rows:
        made = named.outputs(row["context"]["age"], row["treatment"], row["seed"])
        assert row["value"] == made["qaly"] if form == "treatments" else row["outputs"] == made
    pairs = [(row["context"]["age"], row["treatment"]) for row in rows]
    assert len({(row["treatment"], row["seed"]) for row in rows}) == len(rows)
    assert (80, "surgery") not in pairs
    return set(pairs)


def read_words(lines):
    """Each language spells a number in its own way."""
    kept = (line.split() for line in lines if not line.startswith("seed"))
    return [[float(word) if word[-1].isdigit() else word for word in words] for words in kept]


@each_language
@pytest.mark.parametrize("form", ["outputs", "treatments", "both"])
def test_answers_by_name(language, form, launch, server, client):
    session = client.create_session(health_study(f"{form} {language}", form))
    printed = launch(language, "named_worker", server, session.name, form, 59).output()
    assert len(assert_each_run_is_its_own_pairs(session, form)) == 8

    result = session.result()
    readings = [result, *([] if form == "treatments" else [session.result(overrides={"wtp": 5})])]
    assert read_words(printed) == read_words(line for it in readings for line in named.report(it))
    best = [row["best"] for row in result["contexts"]]
    if form == "treatments":
        assert best == ["none", "surgery", "statin"]
    else:
        assert best == ["none", "none", "none", "surgery", "none", "statin"]

    where = "" if form == "outputs" else " for treatment 'none'"
    advice = {
        0: f"the simulator gave no output 'qaly'{where}: is 'qalys' a misspelling?",
        1: f"the simulator gave no output 'cost'{where}: it gave '",
        2: f"the simulator returned inf as 'qaly'{where}",
        3: "the simulator gave no treatment 'statin': is 'statins' a misspelling?",
    }
    fates = {"outputs": {0, 1, 2}, "treatments": {3}, "both": {0, 1, 2, 3}}[form]
    assert {failure["seed"] % 59 for failure in result["failures"]} == fates
    for failure in result["failures"]:
        assert advice[failure["seed"] % 59] in failure["message"].lower().replace("infinity", "inf")


@each_language
@pytest.mark.parametrize("form", ["outputs", "both"])
def test_a_running_worker_follows_edits_of_the_study(language, form, launch, server, client):
    data = health_study(f"edited {form} {language}", form, budget=300)
    session = client.create_session(data)
    worker = launch(language, "named_worker", server, session.name, form, NEVER)
    worker.next_seed()
    edits = [
        ([80, 55, 30], ["surgery", "statin", "none"]),  # each index now means another pair
        ([55, 70, 80], ["statin", "surgery"]),
        ([70, 30, 80, 55], ["diet+statin", "none", "surgery", "statin"]),
    ]
    for ages, treatments in edits:
        worker.allow(2 * named.BATCH + 2)
        for _ in range(2 * named.BATCH + 2):  # so it holds answers, and work that it has not begun
            worker.next_seed()
        session.update(data | {"contexts": {"age": ages}, "treatments": treatments})
    printed = read_words(worker.output())
    assert len(assert_each_run_is_its_own_pairs(session, form)) == 15
    result = session.result()
    assert printed[:9] == read_words(named.report(result))
    assert result["replications"] == 300 and not result["failures"]


@pytest.mark.parametrize("language", ["java", "cpp"])
def test_a_program_of_one_number_is_stopped_before_it_fails_a_run(language, start, server, client):
    data = study(f"unfit {language}", outputs=["cost", "qaly"], objective="qaly - cost")
    complaint = start(language, server, data).complaint()
    assert "use runnamed" in complaint.replace("_", "").lower() and "'cost', 'qaly'" in complaint
    status = client.session(data["name"]).status()
    assert status["failed"] == status["outstanding"] == 0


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


def test_r_gets_its_whole_doubles_back_as_doubles(run_r):
    run_r("""
        session <- crs_create(client, list(
          name = "whole", goal = "maximize", budget = 40, contexts = list(people = c(60000, 0.5)),
          treatments = data.frame(name = c("a", "b"), price = c(40000, 50000))
        ))
        result <- crs_run(client, session, function(context, treatment, seed, parameters) {
          sum(context$people * parameters$price, rnorm(1), na.rm = TRUE)
        })
        stopifnot(abs(result$estimates$mean - c(24e8, 30e8, 20000, 25000)) < 10)
    """)


def test_rs_renewer_finds_a_library_that_is_on_no_path(built, secure, tmp_path):
    (server, ca_file), library = secure, built("r").env["R_LIBS"].split(os.pathsep)[0]
    script = f"""
        library(crsclient, lib.loc = "{library}")
        client <- crs_connect("{server.http_url}")
        session <- crs_create(client, list(
          name = "private", goal = "maximize", budget = 99, treatments = c("a", "b"),
          contexts = list(x = 1)
        ))
        crs_run(client, session, function(...) {{
          writeLines("started")
          flush(stdout())
          Sys.sleep(200)
        }})
    """
    env = {**os.environ, "R_LIBS": "", "CRS_TOKEN": TOKEN, "CRS_CA_FILE": ca_file}
    (tmp_path / "script.R").write_text(script)
    with (
        subprocess.Popen(["Rscript", tmp_path / "script.R"], env=env, stdout=subprocess.PIPE) as r,
        contextlib.ExitStack() as cleanup,
        crs_client.connect(server.address, token=TOKEN, ca_file=ca_file) as client,
    ):
        cleanup.callback(r.kill)
        assert r.stdout.readline() == b"started\n"
        assert is_renewed(client.session("private"))
