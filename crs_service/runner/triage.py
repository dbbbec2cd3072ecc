"""Tells a simulator that is broken from a replication that failed.

A failure that the session records stays in its result for good. So failures are held back for a
moment, and a typo, a missing library or a lost licence stops the run and leaves no mark.
"""

from typing import TypeAlias

from crs_client import Assignment, Failure, Session
from crs_service.diagnostics.repeats.jobs import name_job
from crs_service.runner.workers.base import Workers
from crs_service.simulators.outputs import Outcome
from crs_service.simulators.processes.children import SimulatorError
from crs_service.simulators.waiting import result_of

Tell: TypeAlias = tuple[Assignment, list[Outcome], list[float] | None]
"""A job with its outcome and seconds, as `Session.tell_many` takes it."""

# Both are judgements. A sound simulator seldom fails ten times in a row, and a second probe
# allows for one more failure by chance.
_SUSPICIOUS_STREAK = 10
_PROBES = 2


class Triage:
    """It only delays the telling of failures, so it never changes a result."""

    def __init__(self, session: Session, workers: Workers) -> None:
        self._session = session
        self._workers = workers
        self._held: list[tuple[Assignment, Failure]] = []
        self._streak = 0
        self._last_success: Assignment | None = None

    def admit(self, job: Assignment, outcome: Outcome, seconds: float) -> list[Tell]:
        """What may be told now."""
        if isinstance(outcome, Failure):
            self._held.append((job, outcome))
            self._streak += 1
            return []
        self._last_success, self._streak = job, 0
        return [*self._release(), (job, [outcome], [seconds])]

    def review(self, idle: bool) -> list[Tell]:
        """Release failures that no success has followed, or raise if the simulator is broken."""
        suspicious = self._streak >= _SUSPICIOUS_STREAK
        if not self._held or not (idle or suspicious):
            return []
        if suspicious or self._last_success is None:
            if known := self._last_success or self._earlier_success():
                self._probe(known, "the simulator now fails even where it succeeded before")
            elif suspicious:
                self._probe(
                    self._held[-1][0], f"the simulator failed {self._streak} times in a row"
                )
        return self._release()

    def _release(self) -> list[Tell]:
        held, self._held = self._held, []
        return [(job, [failure], None) for job, failure in held]

    def _probe(self, job: Assignment, verdict: str) -> None:
        """Run a job again, only to see whether it works."""
        failures: list[Failure] = []
        while len(failures) < _PROBES:
            for outcome in result_of(self._workers.submit([job])).outcomes:
                if not isinstance(outcome, Failure):
                    self._last_success, self._streak = job, 0
                    return
                failures.append(outcome)
        raise SimulatorError(f"{verdict}. For {name_job(job)}: {failures[-1].message}")

    def _earlier_success(self) -> Assignment | None:
        return next((job for job, _ in self._session.checks(runs=1)["runs"]), None)
