"""The protocol's promises, through a real server."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import crs_client
from crs_client import CrsError, Failure, SessionPausedError
from crs_client.proto import service_pb2 as pb
from crs_client.transport import GrpcTransport
from crs_service.store.writer import Writer
from tests.support import noise, study_data


def simulate(context, treatment, seed):
    return 3.0 * (treatment != f"t{context['x']}") + float(noise(seed))


def outputs(assignment):
    return [simulate(assignment.context, assignment.treatment, seed) for seed in assignment.seeds]


def seeds_of(assignments):
    return sorted(seed for assignment in assignments for seed in assignment.seeds)


def counts(result):
    return [t["count"] for context in result["contexts"] for t in context["treatments"]]


@pytest.fixture
def call(server):
    transport = GrpcTransport(server.address, None, False, None, 5)
    yield transport.call
    transport.close()


@pytest.fixture
def session(client):
    return client.create_session(study_data(budget=120))


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_session_spends_exactly_its_budget_and_finds_the_map(client, goal, sign):
    session = client.create_session(study_data(budget=200, goal=goal))
    result = session.run(lambda *arguments: sign * simulate(*arguments), batch=32)
    assert [context["best"] for context in result["contexts"]] == ["t0", "t1", "t2"]
    assert (result["state"], result["replications"], sum(counts(result))) == ("finished", 200, 200)
    assert sign * result["contexts"][0]["treatments"][1]["mean"] == pytest.approx(3, abs=1.5)


def test_a_repeat_counts_once_and_other_values_are_refused(session):
    first, second = session.ask(2)
    assert session.tell(first, [1.5]) == "accepted"
    assert session.tell(first, [1.5]) == "duplicate"
    with pytest.raises(CrsError, match="already accepted") as refusal:
        session.tell_many([(second, [2.0]), (first, [9.0])])
    assert refusal.value.status == "ALREADY_EXISTS"
    assert [row["value"] for row in session.observations()] == [1.5]
    assert session.tell_many([(second, [2.0])] * 2) == ["accepted", "duplicate"]


def test_a_repeated_ask_returns_the_same_assignments(session, call):
    request = pb.AskRequest(session=session.name, count=20, request_id="once", describe=True)
    assert call("Ask", request) == call("Ask", request)
    assert session.status()["outstanding"] == 20


def test_an_expired_lease_is_handed_out_again_and_the_first_answer_counts(session, call):
    lost = call("Ask", pb.AskRequest(session=session.name, lease_seconds=1e-6)).work
    (again,) = session.ask(10)
    assert again.seeds == lost.seeds
    assert again.id != lost.assignment_ids[0]
    late = pb.TellRequest(session=session.name, assignment_ids=lost.assignment_ids, values=[4.0])
    assert call("Tell", late).statuses == [pb.TELL_STATUS_ACCEPTED]
    assert session.tell(again, [5.0]) == "superseded"
    assert session.tell(again, [6.0]) == "superseded"
    assert [row["value"] for row in session.observations()] == [4.0]


def test_the_client_renews_its_leases_while_it_works(session, client):
    session.lease_seconds = 3
    held = session.ask(1)
    time.sleep(4.5)
    assert seeds_of(client.session(session.name).ask(1)) != seeds_of(held)


def test_closing_a_client_gives_its_leases_back(session, server):
    with crs_client.connect(server.address) as other:
        abandoned = other.session(session.name).ask(7)
    assert seeds_of(session.ask(50)) == seeds_of(abandoned)


def test_replications_that_are_out_count_when_the_next_are_chosen(client):
    session = client.create_session(study_data(budget=400))
    session.tell_many([(a, [float(noise(s)) for s in a.seeds]) for a in session.ask(45)])
    one_at_a_time = [session.ask(1)[0] for _ in range(300)]
    assert len({(a.context_index, a.treatment) for a in one_at_a_time}) >= 3


def test_ask_waits_for_others_and_then_says_why_it_finished(client, call):
    session = client.create_session(study_data(budget=45))
    held = session.ask(1000)
    assert len(seeds_of(held)) == 45
    request = pb.AskRequest(session=session.name)
    assert call("Ask", request).wait.retry_seconds > 0
    assert (session.ask(1), session.finished) == ([], False)
    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(client.session(session.name).ask, 1)
        time.sleep(0.3)
        assert not waiter.done()
        session.tell_many([(a, outputs(a)) for a in held])
        assert waiter.result() == []
    assert call("Ask", request).finished.reason == pb.FINISH_REASON_BUDGET_SPENT


def test_a_failure_is_retried_with_its_seed_and_then_replaced(session):
    attempts = []

    def flaky(context, treatment, seed):
        if not attempts or seed == attempts[0]:
            attempts.append(seed)
            raise RuntimeError("diverged")
        return simulate(context, treatment, seed)

    result = session.run(flaky, batch=45)
    assert len(attempts) == 3
    assert result["replications"] == sum(counts(result)) == 120
    assert attempts[0] not in [row["seed"] for row in session.observations()]
    (failure,) = result["failures"]
    assert (failure["seed"], failure["message"]) == (attempts[0], "RuntimeError: diverged")
    assert any("bias" in warning for warning in result["warnings"])


def test_scattered_failures_in_one_large_batch_pause_nothing(client):
    session = client.create_session(study_data(1, 2, budget=1000, strategy="equal"))
    result = session.run(lambda c, t, seed: math.nan if seed % 20 == 0 else 1.0, batch=1000)
    assert result["state"] == "finished"
    assert len(result["failures"]) > 20


def test_a_pair_that_keeps_failing_pauses_the_session_until_it_is_resumed(session):
    def broken(context, treatment, seed):
        return (
            1 / 0 if (context["x"], treatment) == (1, "t2") else simulate(context, treatment, seed)
        )

    with pytest.raises(SessionPausedError, match=r"t2 at x=1 .*division by zero"):
        session.run(broken, batch=10)
    assert session.status()["state"] == "paused"
    assert session.update(resume=True) == ["resumed"]
    assert session.run(simulate, batch=10)["replications"] == 120


def test_a_repeated_failure_counts_once(session):
    (assignment,) = session.ask(1)
    assert [session.fail(assignment, "no") for _ in range(4)] == ["accepted"] + 3 * ["duplicate"]
    assert session.ask(1)[0].seeds == assignment.seeds
    assert session.status()["failed"] == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([math.nan], r"nan for .*treatment t1 at x=0"),
        ([-math.inf], r"-inf for .*treatment t1 at x=0"),
        ([1e300], "finite numbers within"),
        ([1.0, 2.0], "each of its 1 seeds"),
        ([], "each of its 1 seeds"),
        ([1.0, Failure("no")], "each of its 1 seeds"),
        (["1.0"], "not a number"),
    ],
)
def test_a_refused_tell_changes_nothing(session, values, message):
    good, bad = session.ask(2)
    with pytest.raises(CrsError, match=message) as refusal:
        session.tell_and_ask([(good, [1.0]), (bad, values)], 5)
    assert refusal.value.status == "INVALID_ARGUMENT"
    status = session.status()
    assert (status["replications"], status["outstanding"]) == (0, 2)


def test_a_refused_ask_takes_its_tell_with_it(session):
    (assignment,) = session.ask(1)
    with pytest.raises(CrsError, match="too many replications in one ask"):
        session.tell_and_ask([(assignment, [1.0])], 10**6)
    assert session.status()["replications"] == 0


def test_a_worker_of_a_deleted_session_cannot_answer_its_namesake(session, client):
    (stale,) = session.ask(1)
    assert [client.delete_session(session.name) for _ in range(2)] == [True, False]
    client.create_session(study_data(budget=120)).ask(1)
    with pytest.raises(CrsError, match="never handed out"):
        session.tell(stale, [1.0])
    with pytest.raises(CrsError, match="another now has its name"):
        session.ask(1)


def test_a_fault_in_the_history_costs_no_tell(session, monkeypatch):
    monkeypatch.setattr("crs_service.service.history.Result", lambda session: 1 / 0)
    assert session.run(simulate, batch=20)["replications"] == 120


def test_concurrent_tells_share_a_sync(session, monkeypatch):
    assignments, syncs, append = session.ask(9), [], Writer.append
    started = threading.Barrier(9)

    def slow_disk(writer, state):
        syncs.append(len(state.events))
        time.sleep(1)
        append(writer, state)

    def tell(assignment):
        started.wait()
        return session.tell(assignment, [1.0])

    monkeypatch.setattr(Writer, "append", slow_disk)
    with ThreadPoolExecutor(9) as pool:
        assert set(pool.map(tell, assignments)) == {"accepted"}
    assert sum(syncs) == 9
    assert len(syncs) < 5


def test_many_workers_on_many_sessions_spend_each_budget_exactly(server):
    def work(number):
        with crs_client.connect(server.address) as client:
            study = study_data(name=f"trial-{number % 4}", budget=150)
            client.create_session(study).run(simulate, batch=1 + number % 5)

    with ThreadPoolExecutor(16) as pool:
        list(pool.map(work, range(16)))
    with crs_client.connect(server.address) as client:
        assert [status["replications"] for status in client.sessions()] == [150] * 4
        assert len({row["seed"] for row in client.session("trial-2").observations()}) == 150
