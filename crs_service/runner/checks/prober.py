"""Makes check runs, and waits for them."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import NamedTuple, cast

from crs_client import Assignment, Failure
from crs_client.answers import Shape
from crs_service.diagnostics.repeats.known import Values
from crs_service.runner.workers.base import ChunkResult, Workers
from crs_service.simulators.outputs import Outcome
from crs_service.simulators.waiting import result_of

# Jobs are sent this far ahead of the one that is awaited, so that no worker waits for another.
# It is a judgement: more would waste runs when the first of them already shows a difference.
_JOBS_AHEAD_A_WORKER = 4


class Chunk(NamedTuple):
    """Jobs that one worker has been sent."""

    jobs: list[Assignment]
    afresh: bool
    future: Future[ChunkResult]


class Prober:
    """An answer is None where the run failed, which proves nothing.

    `waiting` is called now and then with the seconds for which a chunk has been awaited, and those
    that it may be expected to take.
    """

    def __init__(
        self, workers: Workers, shape: Shape, waiting: Callable[[float, float], None]
    ) -> None:
        self.workers = workers
        self.last = ChunkResult([], 0.0)
        """The chunk that came back last."""
        self.last_failure = ""
        self._shape = shape
        self._waiting = waiting
        self._slowest_seconds = 0.0

    @property
    def slots(self) -> int:
        return self.workers.slots

    def values(self, job: Assignment, outcome: Outcome) -> Values | None:
        if isinstance(outcome, float):
            return (outcome,)
        if isinstance(outcome, Failure):
            self.last_failure = outcome.message
            return None
        return tuple(self._shape.flatten(outcome, job.excluded))

    def record_time(self, done: ChunkResult) -> None:
        """Learn how long a run may take."""
        if done.outcomes:
            self._slowest_seconds = max(self._slowest_seconds, done.seconds / len(done.outcomes))

    def send(self, jobs: list[Assignment], afresh: bool) -> Chunk:
        return Chunk(jobs, afresh, self.workers.submit(jobs, afresh))

    def collect(self, chunk: Chunk) -> list[Values | None]:
        """An answer for each of its jobs."""
        usual_seconds = len(chunk.jobs) * self._slowest_seconds or math.inf
        self.last = result_of(chunk.future, lambda seconds: self._waiting(seconds, usual_seconds))
        self.record_time(self.last)
        answers = list(map(self.values, chunk.jobs, self.last.outcomes))
        return answers + [None] * (len(chunk.jobs) - len(answers))

    def afresh(self, jobs: list[Assignment]) -> list[Values | None]:
        """Run them in turn in one new process, with nothing beside it."""
        return self._collect_or_resend(self.send(jobs, afresh=True))

    def together(self, jobs: Sequence[Assignment]) -> list[Values | None]:
        """Run them on as many workers as there are."""
        return [None if isinstance(each, Failure) else each for each in self.outcomes(jobs)]

    def outcomes(self, jobs: Sequence[Assignment]) -> Iterator[Values | Failure]:
        """As `together`, but one at a time, and with each failure as it came."""
        unsent, sent = iter(jobs), deque[Chunk]()
        for _ in jobs:
            free = _JOBS_AHEAD_A_WORKER * max(self.slots, 1) - len(sent)
            sent += (self.send([job], False) for job in itertools.islice(unsent, max(free, 0)))
            (values,) = self._collect_or_resend(sent.popleft())
            yield values or cast(Failure, self.last.outcomes[0])

    def _collect_or_resend(self, chunk: Chunk) -> list[Values | None]:
        """A chunk that a departing cluster worker never began says nothing of the simulator."""
        answers = self.collect(chunk)
        while chunk.jobs and not self.last.outcomes:
            self._waiting(0.0, math.inf)
            answers = self.collect(self.send(chunk.jobs, chunk.afresh))
        return answers
