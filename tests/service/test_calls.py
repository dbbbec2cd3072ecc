"""A call's seconds, calls for all treatments at once, and calls made during a slow result."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from crs_client import CrsError, Failure
from crs_client.proto import service_pb2 as pb
from crs_service.errors import InputError
from crs_service.plugin import BaseEstimator, hookimpl, plain
from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.session import lifecycle
from tests.support import new_session, study_data


@pytest.mark.parametrize("at_once", [False, True])
def test_the_ledger_keeps_each_calls_seconds(tmp_path, at_once):
    study = study_data(1, 2, strategy="equal", all_treatments_at_once=at_once)
    value = {"t0": 1.0, "t1": 2.0} if at_once else 1.0
    with local_client(Service(tmp_path, discover())) as client:
        session = client.create_session(study)
        job = session.ask(3 if at_once else 6)[0]
        session.tell(job, [value, Failure("no"), value], seconds=[0.1, 5, 86_400.5])
        session.add_observations([{"context": {"x": 0}, "treatment": "t0", "value": 3}])
    with local_client(Service(tmp_path, discover())) as client:
        seconds = [row["seconds"] for row in client.session("trial").observations()]
    assert seconds == [0.1] * (1 + at_once) + [86_400.5] * (1 + at_once) + [None]


@pytest.mark.parametrize(("seconds", "cause"), [([1, 2], "one for each"), ([-1], "-1 seconds")])
def test_impossible_seconds_are_refused_and_the_tell_can_be_repeated(tmp_path, seconds, cause):
    with local_client(service := Service(tmp_path, discover())) as client:
        session = client.create_session(study_data())
        (job,) = session.ask(1)
        tell = pb.TellRequest(session="trial", assignment_ids=[job.id], values=[1], seconds=seconds)
        with pytest.raises(InputError, match=cause):
            service.call("Tell", tell)
        assert session.tell(job, [1.0]) == "accepted"


def test_a_treatment_that_catches_up_joins_the_call_that_is_out_for_its_seed():
    session = new_session(1, 2, strategy="equal", all_treatments_at_once=True)
    work = session.ask(2)
    session.tell(list(work.ids), [4], [1.0, 2.0, 3.0, 4.0])
    session = lifecycle.update(session, session.study.replace(treatments=["t0", "t1", "new"]))
    plan = iter([0, 2, 2, 2, 2])
    session.allocator.strategy.choose = lambda limit: [(0, next(plan))]
    ahead, behind = session.ask(1), session.ask(3)
    assert ahead.spans.tolist() == [[0, 2, 1]]
    assert behind.spans.tolist() == [[0, 0, 2], [0, 3, 1]]
    session.tell([*behind.ids, *ahead.ids], [6, 3, 3], [float(at) for at in range(12)])
    assert session.view.count.tolist() == [[4, 4, 4]] and session.summaries.spent == 6
    assert not (session.summaries.outstanding or session.view.pending.any())


class Slow(BaseEstimator):
    name = "slow"
    started, may_end = threading.Event(), threading.Event()

    def estimate(self):
        self.started.set()
        assert self.may_end.wait(60)

    def predict(self, contexts):
        return self.estimate()


class Plugin:
    @hookimpl
    def crs_estimators(self):
        return [Slow]


@pytest.mark.parametrize("reading", ["result", "predict", "history"])
def test_work_goes_on_while_an_estimate_is_being_made(tmp_path, reading):
    registry = discover.__wrapped__()
    registry.add(Plugin(), "tests")
    Slow.started.clear()
    Slow.may_end.clear()
    service = Service(tmp_path, registry)
    with local_client(service) as client, ThreadPoolExecutor() as pool:
        session = client.create_session(study_data(estimator="slow"))
        held = session.ask(1)
        if reading == "history":
            session.tell_many((job, [1.0] * len(job.seeds)) for job in session.ask(20))
        reads = {"result": session.result, "predict": lambda: session.predict([{"x": 1}])}
        slow = pool.submit(reads.get(reading, lambda: None))
        assert Slow.started.wait(60)
        try:
            renewal = pb.RenewLeasesRequest(session="trial", assignment_ids=[held[0].id])
            assert not pool.submit(service.renew_leases, renewal).result(30).lost_assignment_ids
            assert pool.submit(session.tell, held[0], [1.0]).result(30) == "accepted"
        finally:
            Slow.may_end.set()
        if reading == "result":
            assert slow.result()["replications"] == 0  # It is of the moment at which it was asked.
        elif reading == "predict":
            assert isinstance(slow.exception(), CrsError)


def test_snapshots_do_not_grow_with_the_runs_that_losers_never_made():
    keys = {"outputs": ["q"], "objective": "w * q", "scenarios": {"w": list(range(1, 51))}}
    session = new_session(1, 20, common_random_numbers=True, budget=10**6, **keys)
    session.allocator.strategy.choose = lambda limit: [(0, 0)] * limit
    sizes = []
    for _ in range(3):
        work = session.ask(1000)
        session.tell(list(work.ids), [1000], work.seeds.astype(float).tolist())
        sizes.append(len(plain.pack(session.summaries.save())))
    assert sizes[0] == sizes[-1] < 100_000
