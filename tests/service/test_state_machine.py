"""Random histories of asks, tells, expiries, failures, swaps and restarts, against a model.

CRS_FAULTS=long runs many more.
"""

import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from crs_client.proto import result_pb2
from crs_client.proto import service_pb2 as pb
from crs_client.session import study_text
from crs_service.errors import ConflictError
from crs_service.plugin.registry import discover
from crs_service.service.service import Service
from tests.support import study_data

LEASE = 10


@dataclass
class Assignment:
    replications: list  # of (pair, number)
    deadline: float | None
    told: tuple | None = None
    counted: bool = False


class Histories(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.now, self.lives, self.revision, self.budget = 0.0, 0, 1, 30
        self.assignments, self.asks = {}, []
        self.seeds, self.attempts = {}, {}
        self.values, self.failed = {}, set()
        self.service = self.open()

    def open(self):
        return Service(self.root / str(self.lives), discover(), LEASE, lambda: self.now)

    def teardown(self):
        self.service.close()
        shutil.rmtree(self.root)

    @property
    def unanswered(self):
        return self.seeds.keys() - self.values.keys() - self.failed

    @initialize(paired=st.booleans())
    def create(self, paired):
        self.paired = paired
        study = study_data(2, 2, budget=self.budget, common_random_numbers=paired)
        study["strategy"]["n0"] = 2
        self.service.create_session(pb.CreateSessionRequest(study_text=study_text(study)))

    @rule(count=st.integers(1, 12))
    def ask(self, count):
        request = pb.AskRequest(session="trial", count=count, request_id=f"r{len(self.asks)}")
        response = self.service.ask(request)
        self.asks.append((request, response))
        for assignment in self.assignments.values():
            if assignment.deadline is not None and assignment.deadline <= self.now:
                assignment.deadline = None
        held = {
            r for h in self.assignments.values() if h.deadline is not None for r in h.replications
        }
        abandoned = self.unanswered - held
        if response.HasField("finished"):
            assert len(self.values) == self.budget
        elif response.HasField("wait"):
            assert response.wait.paused or (self.unanswered and not abandoned)
            assert not response.wait.paused or len(self.failed) >= 5
        else:
            assert 0 < len(response.work.seeds) <= count
            self.take(response.work, abandoned)

    def take(self, work, abandoned):
        seeds = iter(work.seeds)
        columns = work.contexts, work.treatments, work.first_numbers, work.sizes
        for id_, context, treatment, first, size in zip(work.assignment_ids, *columns, strict=True):
            assert id_ not in self.assignments
            replications = [((context, treatment), first + n) for n in range(size)]
            self.assignments[id_] = Assignment(replications, self.now + LEASE)
            for replication, seed in zip(replications, seeds, strict=False):
                assert replication in abandoned if abandoned else replication not in self.seeds
                assert self.seeds.setdefault(replication, seed) == seed

    @precondition(lambda self: any(response.HasField("work") for _, response in self.asks))
    @rule(data=st.data())
    def repeat_ask(self, data):
        request, response = data.draw(st.sampled_from([a for a in self.asks if a[1].work.seeds]))
        assert self.service.ask(request) == response

    def send(self, answers):
        request = pb.TellRequest(session="trial")
        for id_, outputs in answers:
            request.assignment_ids.append(id_)
            request.values.extend(value for value in outputs if value is not None)
            request.sizes.append(sum(value is not None for value in outputs))
            for position in (p for p, value in enumerate(outputs) if value is None):
                request.failures.add(assignment_id=id_, position=position, message="no")
        return list(self.service.tell(request).statuses)

    @precondition(lambda self: any(h.told is None for h in self.assignments.values()))
    @rule(data=st.data(), may_fail=st.booleans())
    def tell(self, data, may_fail):
        untold = st.sampled_from([i for i, h in enumerate(self.assignments.values()) if not h.told])
        output = st.integers(-9, 9).map(float) | (st.none() if may_fail else st.nothing())
        answers, expected = [], []
        for index in data.draw(st.lists(untold, min_size=1, max_size=5, unique=True)):
            id_, assignment = list(self.assignments.items())[index]
            assignment.told = tuple(data.draw(output) for _ in assignment.replications)
            assignment.deadline = None
            for replication, value in zip(assignment.replications, assignment.told, strict=True):
                if replication in self.unanswered:
                    assignment.counted = True
                    self.answer(replication, value)
            answers.append((id_, assignment.told))
            expected.append(
                pb.TELL_STATUS_ACCEPTED if assignment.counted else pb.TELL_STATUS_SUPERSEDED
            )
        assert self.send(answers) == expected

    def answer(self, replication, value):
        if value is not None:
            self.values[replication] = value
            return
        self.attempts[replication] = self.attempts.get(replication, 0) + 1
        if self.attempts[replication] == 3:
            self.failed.add(replication)

    @precondition(lambda self: any(h.told for h in self.assignments.values()))
    @rule(data=st.data(), altered=st.booleans())
    def repeat_tell(self, data, altered):
        told = [(id_, h) for id_, h in self.assignments.items() if h.told]
        id_, assignment = told[data.draw(st.integers(0, len(told) - 1))]
        answers = [(id_, (99.0, *assignment.told[1:]) if altered else assignment.told)]
        if not assignment.counted:
            assert self.send(answers) == [pb.TELL_STATUS_SUPERSEDED]
        elif altered:
            with pytest.raises(ConflictError):
                self.send(answers)
        else:
            assert self.send(answers) == [pb.TELL_STATUS_DUPLICATE]

    @rule(seconds=st.sampled_from([4, LEASE]))
    def time_passes(self, seconds):
        self.now += seconds

    @precondition(lambda self: self.assignments)
    @rule(data=st.data(), renew=st.booleans())
    def renew_or_release(self, data, renew):
        id_, assignment = list(self.assignments.items())[
            data.draw(st.integers(0, len(self.assignments) - 1))
        ]
        if renew:
            request = pb.RenewLeasesRequest(session="trial", assignment_ids=[id_])
            lost = self.service.renew_leases(request).lost_assignment_ids
            assert lost == ([id_] if assignment.deadline is None else [])
            assignment.deadline = None if lost else self.now + LEASE
        else:
            self.service.release_leases(
                pb.ReleaseLeasesRequest(session="trial", assignment_ids=[id_])
            )
            assignment.deadline = None

    @rule(name=st.sampled_from(["equal", "crs1"]))
    def swap_and_raise_the_budget(self, name):
        self.budget += 8
        options = [{"name": "n0", "value": {"integer": 2}}] if name == "crs1" else []
        request = pb.UpdateSessionRequest(
            session="trial",
            revision=self.revision,
            budget=self.budget,
            strategy={"name": name, "options": options},
            resume=True,
        )
        self.revision = self.service.update_session(request).session.revision
        self.start_leases_afresh()

    @rule(crash=st.booleans())
    def restart(self, crash):
        if not crash:
            self.service.close()
        # A copy of the files as they stand is what a kill would leave.
        self.lives += 1
        shutil.copytree(self.service.folder.path, self.root / str(self.lives))
        self.service.close()
        self.service = self.open()
        self.service.renew_leases(pb.RenewLeasesRequest(session="trial"))
        self.start_leases_afresh()

    def start_leases_afresh(self):
        for assignment in self.assignments.values():
            if assignment.deadline is not None:
                assignment.deadline = self.now + LEASE

    @invariant()
    def the_session_agrees_with_the_model(self):
        session = self.service.get_session(pb.GetSessionRequest(session="trial")).session
        live = [
            assignment
            for assignment in self.assignments.values()
            if assignment.deadline is not None
        ]
        held = self.unanswered & {one for assignment in live for one in assignment.replications}
        expected = len(self.values), len(held), len(self.failed)
        assert (session.replications, session.outstanding, session.failed) == expected
        assert session.replications + len(self.unanswered) <= self.budget
        finished = session.state == result_pb2.SESSION_STATE_FINISHED
        assert finished == (len(self.values) == self.budget)
        streams = {(pair[0] if self.paired else pair, number) for pair, number in self.seeds}
        assert len(set(self.seeds.values())) == len(streams)

    @invariant()
    def the_observations_agree_with_the_model(self):
        stored, request = [], pb.ListObservationsRequest(session="trial")
        while not stored or request.page:
            stored.append(self.service.list_observations(request))
            request.page = stored[-1].next_page
        rows = [
            (((context, treatment), number), seed, value)
            for page in stored
            for context, treatment, number, seed, value in zip(
                page.contexts, page.treatments, page.numbers, page.seeds, page.values, strict=True
            )
        ]
        assert sorted(rows) == sorted((r, self.seeds[r], v) for r, v in self.values.items())
        pairs = self.service.folder.read("trial", lambda session: session.summaries.pairs.copy())
        for pair in [(0, 0), (0, 1), (1, 0), (1, 1)]:
            values = [value for (at, _), value in self.values.items() if at == pair]
            assert pairs[pair]["count"] == len(values)
            assert pairs[pair]["mean"] == pytest.approx(fmean(values or [0]), abs=1e-9)
            assert pairs[pair]["pending"] == sum(at == pair for at, _ in self.unanswered)


TestHistories = Histories.TestCase
TestHistories.settings = settings(
    max_examples=1500 if os.environ.get("CRS_FAULTS") == "long" else 60,
    stateful_step_count=60,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
pytestmark = pytest.mark.timeout(3600)
