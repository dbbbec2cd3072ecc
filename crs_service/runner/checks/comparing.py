"""Do the workers' copies give what the caller's own function gives?"""

import itertools
import math
import random
import time
from collections.abc import Callable, Iterable, Iterator

from crs_client import Assignment, Failure, Session
from crs_client.layout import excluded_at
from crs_service.errors import listed
from crs_service.runner.checks.known import KnownRuns, Run, Values, count_pairs, is_round
from crs_service.runner.checks.prober import Prober
from crs_service.runner.checks.wording import first_difference
from crs_service.runner.children import SimulatorError
from crs_service.runner.outputs import Aborted
from crs_service.runner.progress import duration
from crs_service.runner.triage import name_job, treatment_parameters
from crs_service.runner.workers import CallersOwn

# The caller makes its runs one at a time while the workers wait, so a slow simulator gets a run of
# each treatment. A quick one gets more: of every pair, or many where its outputs agree by chance.
_FEWEST_RUNS = 4
_FEWEST_SLOW_RUNS = 2
_RUNS_OF_ROUND_OUTPUTS = 32
_MOST_RUNS = 5000
_SHARE_OF_THE_BUDGET = 0.1
_QUICK_SECONDS = 2.0
_SECONDS_FOR_A_PARTIAL_COPY = 60.0
# A copy may differ only in an event, which few runs show. So at the end the caller repeats runs
# that the workers made, up to this share of their number and of their time.
_SHARE_REPEATED = 0.05
# A difference in 1 run of 100 escapes so many with a chance of 5%.
_ENOUGH_REPEATS = 300
_SECONDS_WORTH_A_NOTE = 10.0
# Two sides that ignore the seed each repeat their own answer so often with a chance below 4^-8.
_REPEATS_OF_A_DIFFERENCE = 8


class _Extent:
    """How many runs are compared at the start, by how long they take and what they give."""

    def __init__(self, session: Session, is_copy_partial: bool) -> None:
        self.pairs = count_pairs(session)
        treatments, status = self.pairs // len(session.contexts), session.status()
        self.fewest = max(_FEWEST_RUNS, treatments)
        self._however_slow = max(_FEWEST_SLOW_RUNS, treatments)
        if is_copy_partial:
            self._wanted, self._wanted_seconds = self.pairs, _SECONDS_FOR_A_PARTIAL_COPY
        else:
            share = 0 if status["replications"] else int(_SHARE_OF_THE_BUDGET * status["budget"])
            self._wanted, self._wanted_seconds = min(self.pairs, share), _QUICK_SECONDS
        self.most = max(self.fewest, _RUNS_OF_ROUND_OUTPUTS, min(self._wanted, _MOST_RUNS))

    def is_reached(self, runs: int, seconds: float, may_agree_by_chance: bool) -> bool:
        """After so many runs, which took the caller so long."""
        if runs < self._however_slow:
            return False
        if runs < self._wanted:
            return seconds > self._wanted_seconds
        enough = max(self.fewest, _RUNS_OF_ROUND_OUTPUTS if may_agree_by_chance else 0)
        return runs >= enough or seconds > _QUICK_SECONDS


class Comparison:
    """Each method returns what shows that the copies are not the caller's model, if anything does.

    The caller's runs are stored nowhere.
    """

    def __init__(
        self, session: Session, prober: Prober, original: CallersOwn, say: Callable[[str], None]
    ) -> None:
        self._session = session
        self._prober = prober
        self._original = original
        self._say = say
        self._extent = _Extent(session, bool(original.left_behind))
        self._known = KnownRuns([], session.study.get("deterministic", False))
        self._made: list[Assignment] = []
        """The caller's runs, in order."""
        self._seconds = 0.0
        self._has_agreed = False
        self._are_all_round = True
        self._own_failure = ""
        self._is_given_up = False
        self._started = time.monotonic()

    def before_the_runs(self) -> str | None:
        """On seeds of its own."""
        difference = self._difference(self._workers_answers())
        if not difference:
            self._warn_of_what_is_unproven()
        return difference

    def after_the_runs(self, runs_made: int) -> str | None:
        """On stored runs, whose answers cost the workers nothing more."""
        enough = min(max(_ENOUGH_REPEATS, self._extent.pairs), _MOST_RUNS)
        most = min(int(_SHARE_REPEATED * runs_made), enough)
        if self._is_given_up or not (most and self._has_agreed):
            return None
        seconds = max(_SHARE_REPEATED * (time.monotonic() - self._started), _QUICK_SECONDS)
        if seconds > _SECONDS_WORTH_A_NOTE:
            self._say(f"Repeating some runs in this process, for at most {duration(seconds)}.")
        stored = self._session.checks(most, of_each_pair=most)["runs"]
        end = self._seconds + seconds
        in_time = itertools.takewhile(lambda _: self._seconds < end, stored)
        return self._difference((job, tuple(values)) for job, values in in_time)

    def _difference(self, answers: Iterable[tuple[Assignment, Values | Failure]]) -> str | None:
        try:
            with self._original.on_trial():
                return self._compare(answers)
        except SimulatorError as error:
            return str(error)

    def _compare(self, answers: Iterable[tuple[Assignment, Values | Failure]]) -> str | None:
        for job, answer in answers:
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
            else:
                return self._confirmed(job, own, answer)
        return None

    def _workers_answers(self) -> Iterator[tuple[Assignment, Values | Failure]]:
        """For as long as the comparison is to go on."""
        jobs = list(itertools.islice(_jobs(self._session), self._extent.most))
        first = list(self._prober.outcomes(jobs[: self._extent.fewest]))
        for job, answer in zip(jobs, first, strict=False):  # Their spread says what is rounding.
            if not isinstance(answer, Failure):
                self._known.add(Run(job, answer))
        for number, job in enumerate(jobs):
            may_agree_by_chance = self._has_agreed and self._are_all_round
            if self._extent.is_reached(number, self._seconds, may_agree_by_chance):
                return
            yield job, first[number] if number < len(first) else next(self._prober.outcomes([job]))

    def _warn_of_what_is_unproven(self) -> None:
        lacks, pairs = self._original.left_behind, self._extent.pairs
        if self._own_failure and not self._has_agreed:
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

    def _own(self, job: Assignment) -> Values | Failure:
        self._made.append(job)
        started = time.monotonic()
        outcome = self._original.try_out(job)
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
        here, there = first_difference(own, answer, self._session.shape.outputs)
        return f"{name_job(job)} gives {here} here, and {there} in a worker"


def _jobs(session: Session) -> Iterator[Assignment]:
    """Without end: the treatments in turn, over scattered contexts, and in time every pair."""
    rng = random.Random(session.study.get("seed", 0))
    parameters = treatment_parameters(session.study)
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
