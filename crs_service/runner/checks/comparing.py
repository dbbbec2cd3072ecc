"""Before any run counts: do the workers' copies give what the caller's own function gives?"""

import itertools
import math
import random
import time
from collections.abc import Callable, Iterator

from crs_client import Assignment, Failure, Session
from crs_client.layout import excluded_at
from crs_service.runner.checks.known import KnownRuns, Run, Values, is_round
from crs_service.runner.checks.prober import Prober
from crs_service.runner.checks.wording import first_difference, listed
from crs_service.runner.children import SimulatorError
from crs_service.runner.outputs import Aborted
from crs_service.runner.triage import name_job, treatment_parameters
from crs_service.runner.workers import CallersOwn

# The caller makes its runs one at a time while the workers wait, so a slow simulator gets a run of
# each treatment. A quick one gets more: of every pair, or many where its outputs agree by chance.
_FEWEST_RUNS = 4
_RUNS_OF_ROUND_OUTPUTS = 32
_MOST_RUNS = 5000
_SHARE_OF_THE_BUDGET = 0.1
_QUICK_SECONDS = 2.0
_SECONDS_FOR_A_PARTIAL_COPY = 60.0
# Two sides that ignore the seed each repeat their own answer so often with a chance below 4^-8.
_REPEATS_OF_A_DIFFERENCE = 8


class Comparison:
    """Its runs have seeds of their own, and are stored nowhere."""

    def __init__(
        self, session: Session, prober: Prober, original: CallersOwn, say: Callable[[str], None]
    ) -> None:
        self._session = session
        self._prober = prober
        self._original = original
        self._say = say
        self._known = KnownRuns([], session.study.get("deterministic", False))
        self._made: list[Assignment] = []
        self._own_failure = ""

    def difference(self) -> str | None:
        """What shows that the copies are not the caller's model, if anything does."""
        try:
            with self._original.on_trial():
                return self._compare()
        except SimulatorError as error:
            return str(error)

    def _compare(self) -> str | None:
        prober, status = self._prober, self._session.status()
        arms = 1 if self._session.shape.treatments_at_once else status["treatments"]
        pairs, lacks = arms * status["contexts"], self._original.left_behind
        wanted = 0 if status["replications"] else int(_SHARE_OF_THE_BUDGET * status["budget"])
        wanted = pairs if lacks else min(pairs, wanted)
        allowed_seconds = _SECONDS_FOR_A_PARTIAL_COPY if lacks else _QUICK_SECONDS
        fewest, has_agreed, are_round = max(_FEWEST_RUNS, arms), False, True
        most = max(fewest, _RUNS_OF_ROUND_OUTPUTS, min(wanted, _MOST_RUNS))
        jobs = list(itertools.islice(_jobs(self._session), most))
        theirs = list(prober.outcomes(jobs[:fewest]))
        for job, answer in zip(jobs, theirs, strict=False):  # Their spread says what is rounding.
            if not isinstance(answer, Failure):
                self._known.add(Run(job, answer))
        seconds = 0.0
        for number, job in enumerate(jobs):
            if number >= max(arms, 2) and seconds > (
                allowed_seconds if number < wanted else _QUICK_SECONDS
            ):
                break
            if number >= max(fewest, wanted, _RUNS_OF_ROUND_OUTPUTS * (are_round and has_agreed)):
                break
            answer = theirs[number] if number < fewest else next(prober.outcomes([job]))
            # A run that crashed a worker, or hung there, would do that to the caller.
            if isinstance(answer, Aborted):
                continue
            started, own = time.monotonic(), self._own(job)
            seconds += time.monotonic() - started
            if isinstance(own, Aborted):
                break
            if isinstance(own, Failure):
                self._own_failure = own.message if not isinstance(answer, Failure) else ""
            elif self._agree(job, own, answer):
                has_agreed, are_round = True, are_round and all(map(is_round, own))
            else:
                return self._confirmed(job, own, answer)
        if self._own_failure and not has_agreed:
            self._say(
                "Warning: nothing shows that the workers run the same model as this process, where "
                f"it fails: {self._own_failure}"
            )
        elif lacks and len(self._made) < pairs:
            self._say(
                f"Warning: workers get no copy of {listed(lacks)}, and only {len(self._made):,} of "
                f"{pairs:,} pairs were compared with this process. If you have changed that since "
                "it was loaded, use workers = 0."
            )
        return None

    def _own(self, job: Assignment) -> Values | Failure:
        self._made.append(job)
        outcome = self._original.try_out(job)
        if isinstance(outcome, Aborted):
            self._own_failure = outcome.message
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
        here, there = first_difference(own, answer, self._session.shape.outputs)
        return f"{name_job(job)} gives {here} here, and {there} in a worker"


def _jobs(session: Session) -> Iterator[Assignment]:
    """Without end: the treatments in turn, over scattered contexts, and in time every pair."""
    rng, parameters = random.Random(0), treatment_parameters(session.study)
    rows = rng.sample(range(len(session.contexts)), min(len(session.contexts), _MOST_RUNS))
    names = [""] if session.shape.treatments_at_once else session.treatments
    for step in itertools.count():
        row = rows[step % len(rows)]
        column = (step + step // math.lcm(len(rows), len(names))) % len(names)
        context, name = session.contexts[row], names[column]
        job = Assignment(
            0, context, name, parameters.get(name, {}), [rng.randrange(1, 2**31)], row, column
        )
        excluded = excluded_at(session.study, context)
        if name not in excluded:
            job.excluded = () if name else excluded
            yield job
