"""Makes check runs, and waits for them."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from crs_client import Assignment, Failure
from crs_client.answers import Shape
from crs_service.runner.checks.known import Values
from crs_service.runner.outputs import Outcome
from crs_service.runner.waiting import result_of
from crs_service.runner.workers import Done, Workers

# Jobs are sent this far ahead of the one that is awaited, so that no worker waits for another.
_JOBS_AHEAD_A_WORKER = 4


class Chunk(NamedTuple):
    """Jobs that one worker has been sent."""

    jobs: list[Assignment]
    afresh: bool
    future: Future[Done]


class Prober:
    """An answer is None where the run failed, which proves nothing.

    `waiting` is called now and then with the seconds for which a chunk has been awaited, and those
    that it may be expected to take.
    """

    def __init__(
        self, workers: Workers, shape: Shape, waiting: Callable[[float, float], None]
    ) -> None:
        self.workers = workers
        self.last = Done([], 0.0)
        """The chunk that came back last."""
        self.last_failure = ""
        self._shape = shape
        self._waiting = waiting
        self._slowest_seconds = 0.0

    def values(self, job: Assignment, outcome: Outcome) -> Values | None:
        if isinstance(outcome, float):
            return (outcome,)
        if isinstance(outcome, Failure):
            self.last_failure = outcome.message
            return None
        return tuple(self._shape.flatten(outcome, job.excluded))

    def time(self, done: Done) -> None:
        """Learn how long a run may take."""
        if done.outcomes:
            self._slowest_seconds = max(self._slowest_seconds, done.seconds / len(done.outcomes))

    def send(self, jobs: list[Assignment], afresh: bool) -> Chunk:
        submit = self.workers.submit_afresh if afresh else self.workers.submit
        return Chunk(jobs, afresh, submit(jobs))

    def collect(self, chunk: Chunk) -> list[Values | None]:
        """An answer for each of its jobs."""
        usual_seconds = len(chunk.jobs) * self._slowest_seconds or math.inf
        self.last = result_of(chunk.future, lambda seconds: self._waiting(seconds, usual_seconds))
        self.time(self.last)
        answers = list(map(self.values, chunk.jobs, self.last.outcomes))
        return answers + [None] * (len(chunk.jobs) - len(answers))

    def afresh(self, jobs: list[Assignment]) -> list[Values | None]:
        """Run them in turn in one new process, with nothing beside it."""
        return self._insist(self.send(jobs, afresh=True))

    def together(self, jobs: Sequence[Assignment]) -> list[Values | None]:
        """Run them on as many workers as there are."""
        return list(self.as_they_come(jobs, _JOBS_AHEAD_A_WORKER * max(self.workers.slots, 1)))

    def as_they_come(self, jobs: Sequence[Assignment], ahead: int) -> Iterator[Values | None]:
        """The answers in order, with no more than `ahead` jobs sent and not yet taken."""
        sent = [self.send([job], afresh=False) for job in jobs[:ahead]]
        for position in range(len(jobs)):
            yield self._insist(sent.pop(0))[0]
            sent += [
                self.send([job], False) for job in jobs[position + ahead : position + ahead + 1]
            ]

    def _insist(self, chunk: Chunk) -> list[Values | None]:
        """A chunk that a departing cluster worker never began says nothing of the simulator."""
        answers = self.collect(chunk)
        while chunk.jobs and not self.last.outcomes:
            self._waiting(0.0, math.inf)
            answers = self.collect(self.send(chunk.jobs, chunk.afresh))
        return answers
