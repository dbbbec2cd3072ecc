"""Checks that the workers' copies of a function give what it gives in the caller's process."""

import itertools
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from crs_client import Assignment, Failure, Finding
from crs_service.diagnostics.repeats import wording
from crs_service.diagnostics.repeats.comparison_runs import (
    FinalSample,
    InitialSample,
    jobs_named_by,
    scattered_jobs,
)
from crs_service.diagnostics.repeats.jobs import name_job
from crs_service.diagnostics.repeats.known import KnownRuns, Run, Values
from crs_service.diagnostics.symptoms import is_round
from crs_service.errors import listed
from crs_service.runner.checks.prober import Prober
from crs_service.runner.checks.record import UNCHECKED, Record
from crs_service.runner.progress import duration
from crs_service.runner.workers.base import CallerProcess
from crs_service.simulators.outputs import Aborted
from crs_service.simulators.processes.children import SimulatorError

_OTHER_MODEL = "other-model"
_SECONDS_WORTH_A_NOTE = 10.0
# Two sides that ignore the seed each repeat their own answer so often with a chance below 4^-8.
_REPEATS_OF_A_DIFFERENCE = 8

_Answers: TypeAlias = Iterable[tuple[Assignment, Values | Failure]]


@dataclass
class OtherModelError(Exception):
    """The copies are not the caller's model. What they made since they started is set aside."""

    difference: str
    runs_set_aside: int = 0


class Comparison:
    """Call `open` before any work and `close` after it. Each public method may raise
    OtherModelError. The caller's runs are made in `folder`, if given, and are stored nowhere."""

    def __init__(
        self, record: Record, prober: Prober, original: CallerProcess, folder: Path | None
    ) -> None:
        self._record = record
        self._session = session = record.session
        self._prober = prober
        self._original = original
        self._folder = folder
        self._initial = InitialSample(session, bool(original.left_behind))
        self._known = KnownRuns([], session.study.get("deterministic", False))
        self._earlier = [each for each in record.at_start["cleared"] if each.kind == _OTHER_MODEL]
        self._was_cut_short = any(
            f.message == wording.UNCOMPARED for f in record.at_start["findings"]
        )
        self._made: list[Assignment] = []
        """The caller's runs, in order."""
        self._seconds = 0.0
        self._has_agreed = False
        self._are_all_round = True
        self._own_failure = ""
        self._is_given_up = False

    def open(self) -> None:
        """Compare the requests that have shown a difference before, and then some new ones."""
        self._compare(self._answers_to(jobs_named_by(self._session, self._earlier)))
        self._compare(self._initial_answers())
        self._warn_of_what_is_unproven()

    def rule_out(self, job: Assignment) -> None:
        """Compare one request, before a worker's answer to it is taken for a changed simulator."""
        self._compare(self._answers_to([job]))

    def close(self, runs_made: int) -> None:
        """Compare some stored runs, which the workers need not make again."""
        since = self._record.at_start["ledger_size"]
        if self._was_cut_short:
            since, runs_made = 0, runs_made + self._record.at_start["comparable_runs"]
        final = FinalSample(self._session, runs_made, self._prober.slots)
        if not (final.most and self._has_agreed) or self._is_given_up:
            return
        self._record.add(Finding(UNCHECKED, wording.UNCOMPARED))  # An interrupt may come first.
        seconds = final.however_slow * self._seconds / len(self._made)
        if seconds > _SECONDS_WORTH_A_NOTE:
            self._record.say(f"Some runs are repeated here to compare: about {duration(seconds)}.")
        self._compare(self._stored_answers(final, since))
        self._record.clear(UNCHECKED)

    def _answers_to(self, jobs: list[Assignment]) -> _Answers:
        return zip(jobs, self._prober.outcomes(jobs), strict=True)

    def _initial_answers(self) -> _Answers:
        jobs = list(itertools.islice(scattered_jobs(self._session), self._initial.most))
        first = list(self._prober.outcomes(jobs[: self._initial.fewest]))
        for job, answer in zip(jobs, first, strict=False):  # Their spread says what is rounding.
            if not isinstance(answer, Failure):
                self._known.add(Run(job, answer))
        for number, job in enumerate(jobs):
            may_agree_by_chance = self._has_agreed and self._are_all_round
            if self._initial.is_reached(number, self._seconds, may_agree_by_chance):
                return
            yield job, first[number] if number < len(first) else next(self._prober.outcomes([job]))

    def _stored_answers(self, final: FinalSample, since: int) -> _Answers:
        stored = self._session.checks(final.most, of_each_pair=final.most, since=since)["runs"]
        seconds_before = self._seconds
        for number, (job, values) in enumerate(stored):
            if final.is_reached(number, self._seconds - seconds_before):
                return
            yield job, tuple(values)

    def _compare(self, answers: _Answers) -> None:
        try:
            with self._original.comparing(self._folder):
                found = self._first_difference(answers)
        except SimulatorError as error:
            found = Finding(_OTHER_MODEL, str(error))
        if found:
            raise OtherModelError(found.message, self._set_aside_the_copies_runs(found))

    def _first_difference(self, answers: _Answers) -> Finding | None:
        for job, answer in () if self._is_given_up else answers:
            # A run that crashed a worker, or hung there, would do that to the caller.
            if isinstance(answer, Aborted):
                continue
            own = self._own(job)
            if isinstance(own, Aborted):
                break
            if isinstance(own, Failure):
                self._own_failure = "" if isinstance(answer, Failure) else own.message
            elif self._agree(job, own, answer):
                self._has_agreed = True
                self._are_all_round &= all(map(is_round, own))
            elif difference := self._confirmed(job, own, answer):
                return Finding(_OTHER_MODEL, difference, False, job.seeds[0])
            else:
                break
        return None

    def _set_aside_the_copies_runs(self, found: Finding) -> int:
        """Returns how many runs are set aside."""
        record, start = self._record, self._record.at_start["ledger_size"]
        has_told = self._session.checks()["ledger_size"] > start
        runs = record.set_aside(start, _OTHER_MODEL) if has_told else 0
        if not record.at_start["comparable_runs"]:
            record.clear(UNCHECKED)
        # A copy that cannot even be loaded has no seed to name, and has made no earlier run.
        if found.seed and found.seed not in {each.seed for each in self._earlier}:
            record.withhold(["its copy in the workers"])
            # The cleared findings are the session's memory, and no part of its result.
            record.add(found)
            record.clear(_OTHER_MODEL)
        return runs

    def _warn_of_what_is_unproven(self) -> None:
        lacks, pairs = self._original.left_behind, self._initial.pairs
        if self._own_failure and not self._has_agreed:
            self._record.say(
                "Warning: nothing shows that the workers run the same model as this process, where "
                f"it fails: {self._own_failure}"
            )
        elif lacks and len(self._made) < pairs:
            self._record.say(
                f"Warning: workers get no copy of {listed(lacks)}, and only {len(self._made):,} of "
                f"{pairs:,} pairs were compared with this process. If you have changed that since "
                "it was loaded, use workers = 0."
            )

    def _own(self, job: Assignment) -> Values | Failure:
        self._made.append(job)
        started = time.monotonic()
        outcome = self._original.run_for_comparison(job)
        self._seconds += time.monotonic() - started
        if isinstance(outcome, Aborted):
            self._own_failure, self._is_given_up = outcome.message, True
        if isinstance(outcome, Failure):
            return outcome
        self._known.add(run := Run(job, self._prober.values(job, outcome) or ()))
        return run.values

    def _agree(self, job: Assignment, one: Values | Failure, other: Values | Failure) -> bool:
        if isinstance(one, Failure) or isinstance(other, Failure):
            return type(one) is type(other)
        return self._known.agree(Run(job, one), one, other)

    def _confirmed(self, job: Assignment, own: Values, answer: Values | Failure) -> str | None:
        """None where either side disagrees with itself. The other checks then find the cause."""
        if not isinstance(answer, Failure):
            after_the_same_runs = self._prober.afresh(self._made)[-1]
            if not (after_the_same_runs and self._agree(job, answer, after_the_same_runs)):
                return None
        for _ in range(_REPEATS_OF_A_DIFFERENCE):
            (again,) = self._prober.outcomes([job])
            if not self._agree(job, answer, again):
                return None
            again = self._own(job)
            # A failure in workers alone is a difference, whether or not the seed is followed.
            if isinstance(again, Failure) or not (
                isinstance(answer, Failure) or self._agree(job, own, again)
            ):
                return None
        if isinstance(answer, Failure):
            return f"{name_job(job)} succeeds here, and fails in a worker: {answer.message}"
        here, there = wording.first_difference(own, answer, self._session.shape.outputs)
        return f"{name_job(job)} gives {here} here, and {there} in a worker"
