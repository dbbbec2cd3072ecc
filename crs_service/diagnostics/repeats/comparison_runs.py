"""Which runs the caller makes to be compared with its workers, and how many."""

import itertools
import math
import random
from collections.abc import Collection, Iterator

from crs_client import Assignment, Finding, Session
from crs_client.layout import excluded_at
from crs_service.diagnostics.repeats.jobs import (
    called_treatments,
    count_pairs,
    name_job,
    treatment_parameters,
)

# These numbers are judgements, and docs/benchmarks/checks.md measures the differences they miss.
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


class InitialSample:
    """How many runs are compared at the start, by how long they take and what they give."""

    def __init__(self, session: Session, is_copy_partial: bool) -> None:
        self.pairs = count_pairs(session)
        treatments, status = len(called_treatments(session)), session.status()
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


class FinalSample:
    """How many stored runs are compared at the end, of those that so many workers have made."""

    def __init__(self, session: Session, runs: int, workers: int) -> None:
        enough = min(max(_ENOUGH_REPEATS, count_pairs(session)), _MOST_RUNS)
        self.most = min(int(_SHARE_REPEATED * runs), enough)
        self.however_slow = min(int(_SHARE_REPEATED * runs / max(workers, 1)), enough)

    def is_reached(self, runs: int, seconds: float) -> bool:
        return runs >= self.however_slow and seconds > _QUICK_SECONDS


def scattered_jobs(session: Session) -> Iterator[Assignment]:
    """Without end: the treatments in turn, over scattered contexts, and in time every pair."""
    rng = random.Random(session.study.get("seed", 0))
    rows = rng.sample(range(len(session.contexts)), min(len(session.contexts), _MOST_RUNS))
    width = len(called_treatments(session))
    turns = ((step, step // math.lcm(len(rows), width)) for step in itertools.count())
    return _jobs(
        session,
        (
            (rows[step % len(rows)], (step + shift) % width, rng.randrange(1, 2**31))
            for step, shift in turns
        ),
    )


def jobs_named_by(session: Session, findings: Collection[Finding]) -> list[Assignment]:
    """Their messages begin with a job's name, which unlike its place outlasts the study's edits."""
    width = len(called_treatments(session))
    places = itertools.product(
        range(len(session.contexts)), range(width), {f.seed for f in findings}
    )
    return [
        job
        for job in _jobs(session, places)
        if any(finding.message.startswith(f"{name_job(job)} ") for finding in findings)
    ]


def _jobs(session: Session, places: Iterator[tuple[int, int, int]]) -> Iterator[Assignment]:
    """For each context's row, treatment's column and seed, unless the pair is excluded."""
    names, parameters = called_treatments(session), treatment_parameters(session.study)
    for row, column, seed in places:
        context, name = session.contexts[row], names[column]
        excluded = excluded_at(session.study, context)
        if name not in excluded:
            job = Assignment(0, context, name, parameters.get(name, {}), [seed], row, column)
            job.excluded = () if name else excluded
            yield job
