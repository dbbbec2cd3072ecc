import re
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import crs_client
from tests.service.test_promises import simulate
from tests.support import study_data

DOCS = Path(__file__).parents[2] / "docs/reference"


def test_the_example_in_the_docs_finds_the_map(server):
    example = re.search(r"```python\n(.*?)```", (DOCS / "python-client.md").read_text(), re.S)[1]
    script = example.replace("127.0.0.1:50051", server.address)
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    best = [line.split()[-1] for line in printed.stdout.splitlines()]
    assert best == ["low"] * 4 + ["high"] * 2, printed.stderr


def test_a_server_that_is_not_there_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with (
            crs_client.connect(address, retry_seconds=0.2) as client,
            pytest.raises(crs_client.CrsError, match=f"server at {address} is unavailable"),
        ):
            client.sessions()


@pytest.mark.parametrize("address", ["http://127.0.0.1:1", "50051"])
def test_an_address_that_cannot_be_a_grpc_port_is_refused_at_once(address):
    with pytest.raises(crs_client.CrsError, match="as HOST:PORT"):
        crs_client.connect(address)


def test_a_server_that_goes_away_is_mentioned_while_it_is_retried(server, caplog, monkeypatch):
    monkeypatch.setattr(crs_client.transport, "_QUIET_SECONDS", 0)
    with crs_client.connect(server.address, retry_seconds=0.3) as client:
        client.sessions()
        server.stop(0)
        with pytest.raises(crs_client.CrsError, match="unavailable"):
            client.sessions()
    assert caplog.text.count("Retrying for up to 0.3 s") == 1


def test_work_that_was_leased_by_an_interrupted_call_is_given_back(server, client):
    with pytest.raises(KeyboardInterrupt), crs_client.connect(server.address) as worker:
        session = worker.create_session(study_data())
        work, call = session.ask(1), session._call

        def interrupted(method, request):
            session._call = call
            call(method, request)
            raise KeyboardInterrupt

        session._call = interrupted
        session.tell_and_ask([(work[0], [1.0])], 5)
    status = client.session("trial").status()
    assert status["replications"] == 1
    assert [worker["leases"] for worker in status["workers"]] == [0]


def test_natural_mistakes_are_named_and_leave_no_mark(client):
    session = client.create_session(study_data())
    for mistake, message in [
        (lambda: client.create_session("study.toml"), "a study is a dict"),
        (lambda: session.run(lambda context, treatment: 1.0), "must take"),
        (lambda: session.tell(session.ask(1)[0], 1.0), "a value for each seed"),
        (lambda: session.add_observations([{"x": 0, "treatment": "t0", "value": 1}]), "a dict"),
    ]:
        with pytest.raises(crs_client.CrsError, match=message):
            mistake()
    assert session.status()["failed"] == session.status()["replications"] == 0


def test_a_simulator_that_ignores_its_seed_is_suspected(client):
    session = client.create_session(study_data(budget=60))
    result = session.run(lambda context, treatment, seed: int(treatment[1]), 20)
    assert "ignores the seed" in result["warnings"][0]


def test_an_unknown_session_suggests_the_nearest(client):
    client.create_session(study_data())
    with pytest.raises(crs_client.CrsError, match="did you mean 'trial'") as refusal:
        client.session("trail")
    assert refusal.value.status == "NOT_FOUND"


def test_a_simulator_that_changes_its_context_spoils_no_other_run(client):
    def careless(context, treatment, seed):
        value = simulate(context, treatment, seed)
        context.clear()
        return value

    result = client.create_session(study_data(budget=100)).run(careless, batch=50)
    assert (result["replications"], result["failures"]) == (100, [])


def test_a_worker_learns_of_design_contexts_that_an_update_brought(client):
    worker = client.create_session(study_data())
    model = {"basis": "linear", "design": [{"x": -1}, {"x": 7.5}]}
    client.session("trial").update(study_data(strategy="crs2", model=model))
    assert {assignment.context["x"] for assignment in worker.ask(100)} == {-1, 7.5}


def test_records_go_into_pandas(client):
    session = client.create_session(study_data(budget=90))
    session.run(simulate, batch=45)
    observed = pd.DataFrame(session.records("observations")).groupby(["x", "treatment"])["value"]
    pairs = pd.DataFrame(session.records("pairs"))
    assert pairs["mean"].tolist() == pytest.approx(observed.mean().tolist())
    assert pd.DataFrame(session.records())["best"].tolist() == ["t0", "t1", "t2"]


def test_the_client_loads_nothing_of_the_service():
    script = "import sys, crs_client; print({'crs_service', 'numpy'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_an_interrupted_run_gives_its_work_back(client):
    def interrupted(context, treatment, seed):
        raise KeyboardInterrupt

    session = client.create_session(study_data(budget=100))
    with pytest.raises(KeyboardInterrupt):
        session.run(interrupted, batch=8)
    assert session.run(simulate, batch=8)["state"] == "finished"


def test_a_failure_whose_message_is_not_unicode_is_still_reported(client):
    session = client.create_session(study_data())
    assert session.fail(session.ask(1)[0], "cannot open caf\udce9.csv") == "accepted"


def test_seconds_go_with_the_seeds_that_have_values(client):
    session = client.create_session(study_data(1, 3, strategy={"name": "crs1", "n0": 4}))
    first, second, third = session.ask(12)
    with pytest.raises(crs_client.CrsError, match=r"for each seed: assignment \d+ has 4, not 1"):
        session.tell(first, [1.0, 2.0, 3.0, 4.0], [0.5])
    session.tell(first, [1.0, crs_client.Failure("no"), 3.0, 4.0], [0.1, 0.2, None, 400])
    session.tell_many([(second, [5.0] * 4), (third, crs_client.Failure("no"), [9] * 4)])
    told = [(run["value"], run["seconds"]) for run in session.observations()]
    assert told == [(1, 0.1), (3, None), (4, 400), *[(5, None)] * 4]
