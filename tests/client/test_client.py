import re
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import crs_client
from tests.protocol.test_promises import simulate
from tests.support import study_data

DOCS = Path(__file__).parents[2] / "docs"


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
