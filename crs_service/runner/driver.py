"""Asks, simulates and tells until a session ends, whether it is in this process or on a server."""

import itertools
import math
import time
from collections import deque
from concurrent.futures import Future

from crs_client import Assignment, Failure, Session, SessionPausedError
from crs_service.interrupts import raise_if_interrupted
from crs_service.runner.checks.auditor import Auditor
from crs_service.runner.pace import LARGEST_DEFAULT_BATCH, Batches, Pace, Stream
from crs_service.runner.progress import Observer
from crs_service.runner.triage import Tell, Triage
from crs_service.runner.workers.base import ChunkResult, Workers
from crs_service.simulators.waiting import Mailbox

# These times are judgements. Quick answers share a write to disk, and wait this long at most for
# it, so that a kill loses little.
_TELL_SECONDS = 0.1
# The status is read often enough for a progress bar, and seldom enough to cost a server nothing.
_REFRESH_SECONDS = 1.0
_SHORTEST_RETRY_SECONDS = 0.02


class ShapeChangedError(Exception):
    """An edit has changed what one call must answer, so the simulator must be started anew."""


def drive(
    session: Session,
    workers: Workers,
    batch: int | None = None,
    observer: Observer | None = None,
    largest_batch: int = LARGEST_DEFAULT_BATCH,
    auditor: Auditor | None = None,
) -> None:
    """Work until the session is finished. Raises SessionPausedError if it pauses.

    It may be interrupted anywhere: what was told is on disk, and the rest is handed out again.
    """
    session.assignment_size = 1  # so that each can be told as it ends
    alone = workers.slots == 1 and not workers.is_cluster
    pace = Batches(workers, batch, largest_batch) if alone else Stream(workers, batch)
    _Driver(session, workers, pace, observer or Observer(), auditor).run()


class _Driver:
    def __init__(
        self,
        session: Session,
        workers: Workers,
        pace: Pace,
        observer: Observer,
        auditor: Auditor | None,
    ) -> None:
        self._session = session
        self._study = session.study
        self._workers = workers
        self._pace = pace
        self._observer = observer
        self._auditor = auditor
        self._triage = Triage(session, workers)
        self._unsent: deque[Assignment] = deque()
        self._sent: dict[Future[ChunkResult], list[Assignment]] = {}
        self._back: Mailbox[Future[ChunkResult]] = Mailbox()
        self._held = 0
        self._answers: list[Tell] = []
        self._pause: SessionPausedError | None = None
        self._spent = self._budget = 0
        self._retry_seconds = _SHORTEST_RETRY_SECONDS
        self._ask_at = self._tell_at = self._refresh_at = -math.inf
        self._last_result_at = time.monotonic()

    def run(self) -> None:
        while True:
            raise_if_interrupted()
            if time.monotonic() >= self._refresh_at:
                self._refresh()
            self._exchange()
            if self._session.study is not self._study:
                self._handle_edit()
            self._observer.progress(self._spent, self._budget)
            if self._session.finished:
                return
            if self._pause and not self._held and not self._answers:
                raise self._pause
            if self._auditor and not self._audit(self._auditor):
                continue
            self._send()
            self._collect()

    def _handle_edit(self) -> None:
        """Jobs carry their own inputs, so an edit matters only if it changes the answer's form."""
        before, self._study = self._study, self._session.study
        keys = ["outputs", *["treatments"] * bool(self._session.shape.treatments_at_once)]
        if any(before.get(key) != self._study.get(key) for key in keys):
            raise ShapeChangedError

    def _audit(self, auditor: Auditor) -> bool:
        """False if the work was held up to look into a repeat that disagreed."""
        auditor.tend(self._budget - self._spent)
        if not auditor.mismatch:
            return True
        while self._sent:
            raise_if_interrupted()
            self._collect(may_ask=False)
            self._tell()
        self._tell()
        auditor.judge()
        self._refresh_at = -math.inf
        return False

    def _tell(self) -> None:
        answers, self._answers = self._answers, []
        if answers:
            self._session.tell_many(answers)

    def _refresh(self) -> None:
        """Learn what others did: other workers' replications, a new budget, a cluster's size."""
        status = self._session.status()
        self._spent, self._budget = status["replications"], status["budget"]
        if self._auditor:
            self._auditor.ledger_size = status["ledger_size"]
        self._workers.refresh()
        self._refresh_at = time.monotonic() + _REFRESH_SECONDS

    def _exchange(self) -> None:
        session, answers, now = self._session, self._answers, time.monotonic()
        spent = self._spent + sum(not isinstance(outcome, Failure) for _, (outcome,), _ in answers)
        wanted = self._wanted(spent)
        tell = bool(answers) and (now >= self._tell_at or not self._held)
        ask = wanted > 0 and (tell or now >= self._ask_at)
        if not (ask or tell):
            return
        self._answers, self._spent, self._tell_at = [], spent, now + _TELL_SECONDS
        if not ask:
            session.tell_many(answers)
            return
        try:
            jobs = session.tell_and_ask(answers, wanted, wait=False)
        except SessionPausedError as pause:
            self._pause = pause  # what is running may be hours of work, so it finishes first
            return
        if jobs:
            self._unsent += jobs
            self._held += len(jobs)
            self._ask_at, self._retry_seconds = -math.inf, _SHORTEST_RETRY_SECONDS
        else:
            self._ask_at = time.monotonic() + self._retry_seconds
            self._retry_seconds = min(2 * self._retry_seconds, _REFRESH_SECONDS)

    def _wanted(self, spent: int) -> int:
        # A stop may come at any time, so then the budget says nothing of the run's length.
        horizon = 0 if "stop" in self._session.study else self._budget
        return 0 if self._pause else self._pace.wanted(self._held, spent, horizon)

    def _send(self) -> None:
        if not self._sent:
            self._last_result_at = time.monotonic()
        while self._unsent and (size := self._pace.chunk(self._held, len(self._sent))):
            jobs = [self._unsent.popleft() for _ in range(min(size, len(self._unsent)))]
            future = self._workers.submit(jobs)
            self._sent[future] = jobs
            future.add_done_callback(self._back.put)

    def _collect(self, may_ask: bool = True) -> None:
        """Take in the chunks that are back, waiting for one until something else falls due."""
        now = time.monotonic()
        due = min(self._refresh_at, self._tell_at if self._answers else math.inf)
        if not may_ask:
            due = now + _REFRESH_SECONDS
        elif self._wanted(self._spent):
            due = min(due, self._ask_at)
        if not self._back.wait(due - now) and self._sent:
            silent = time.monotonic() - self._last_result_at
            self._observer.silence(silent, self._pace.mean_seconds, self._workers)
        while self._back:
            self._take(self._back.take())
        self._answers += self._triage.review(idle=not self._held)

    def _take(self, future: Future[ChunkResult]) -> None:
        jobs, done = self._sent.pop(future), future.result()
        self._last_result_at = time.monotonic()
        self._pace.record(done)
        if self._auditor:
            self._auditor.prober.record_time(done)
        self._held -= len(done.outcomes)
        self._unsent.extendleft(reversed(jobs[len(done.outcomes) :]))
        call_seconds = done.call_seconds or itertools.repeat(math.nan)
        for job, outcome, seconds in zip(jobs, done.outcomes, call_seconds, strict=False):
            if isinstance(outcome, Failure):
                self._observer.failure(job, outcome)
            elif self._auditor:
                self._auditor.note(job, outcome)
            self._answers += self._triage.admit(job, outcome, seconds)
        if done.seconds > _TELL_SECONDS * len(done.outcomes):  # slow runs are saved at once
            self._tell_at = -math.inf
