"""Finds out why a repeat disagreed, by runs made while nothing else is running."""

import operator
import statistics
import time
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple, Protocol

from crs_client import Assignment
from crs_service.diagnostics.repeats.known import KnownRuns, Run, Values
from crs_service.diagnostics.symptoms import is_round

# The counts without a reason of their own are judgements that keep a diagnosis to some dozens of
# runs. docs/benchmarks/checks.md shows which cause they find for each kind of fault.
_FRESH_STARTS = 3
_MOST_COMPANIONS = 6
_MOST_REPLAYS = 6
_ROUNDS_SIDE_BY_SIDE = 4
# Agreement proves that a simulator follows its seed once it is this unlikely to be chance.
_BEYOND_CHANCE = 1e-5
# A fair coin changes at most once in this many tosses with a chance of 1 in 2,000.
_SEEDS_IN_A_ROW = 16
_CLOCK_TICK_SECONDS = 1.0
# If the seed is ignored, two processes each repeat an answer of their own so often with a chance
# below 4^-8.
_REPEATS_IN_ONE_PROCESS = 8
_MOST_PROCESSES = 4
_SEEDS = 2**31 - 1


class Cause(StrEnum):
    """The `kind` of a finding."""

    UNREPEATABLE = "unrepeatable"
    OWN_SEED = "own-seed"
    LOADING = "drawn-at-loading"
    STATE = "state"
    STALE = "stale-output"
    SHARED = "shared-file"
    STRAY = "stray-number"
    CHANGED = "changed"
    UNSTEADY = "unsteady"


class Printed(Protocol):
    """The numbers that a command printed beside its answers to a chunk of jobs."""

    @property
    def unasked(self) -> Sequence[str]: ...

    @property
    def passed_over(self) -> Sequence[Sequence[str]]: ...


class Repeater(Protocol):
    """What a diagnosis needs of the workers. An answer is None where the run failed."""

    @property
    def slots(self) -> int:
        """How many runs can be made at once."""

    @property
    def last(self) -> Printed:
        """Of the chunk that came back last."""

    def afresh(self, jobs: list[Assignment]) -> list[Values | None]:
        """Run the jobs in turn in one new process, with nothing beside it."""

    def together(self, jobs: Sequence[Assignment]) -> list[Values | None]:
        """Run the jobs on as many workers as there are."""


class Mismatch(NamedTuple):
    run: Run
    repeat: Values


class Verdict(NamedTuple):
    cause: Cause
    run: Run
    one: Values
    other: Values
    """Two answers to the run's request that show the cause."""
    line: str = ""
    """A stray number as it was printed."""


def mismatches(
    runs: Sequence[Run], answers: Sequence[Values | None], known: KnownRuns
) -> list[Mismatch]:
    return [
        Mismatch(run, answer)
        for run, answer in zip(runs, answers, strict=True)
        if answer and not known.agree(run, run.values, answer)
    ]


def constant_last_line(runs: Sequence[Run], passed_over: Sequence[Sequence[str]]) -> Verdict | None:
    """Finds a command that prints the same number, such as a status, after each real result."""
    if len(runs) < 2 or len(passed_over) < len(runs) or len({run.values for run in runs}) > 1:
        return None
    lines = [
        next((line for line in reversed(above) if _is_draw(line, run)), "")
        for run, above in zip(runs, passed_over, strict=True)
    ]
    if not all(lines) or len(set(lines)) < len(lines) or not all(map(is_round, runs[0].values)):
        return None
    return Verdict(Cause.STRAY, runs[0], runs[0].values, runs[0].values, lines[0])


def diagnose(mismatch: Mismatch, known: KnownRuns, repeater: Repeater) -> Verdict | None:
    """None if the simulator fails on the request now, so that nothing can be learnt."""
    run, repeat = mismatch

    def differ(one: Values | None, other: Values | None, of: Run = run) -> bool:
        return one is not None and other is not None and not known.agree(of, one, other)

    (in_old_process,) = repeater.together([run.job])
    # The first of these may still read what another request left on disk.
    starts, chunks = [], list[Printed]()
    for start in range(1, _FRESH_STARTS + 1):
        if start == _FRESH_STARTS and not run.stored:
            time.sleep(_CLOCK_TICK_SECONDS)  # or a seed from the clock would look steady
        starts += repeater.afresh([run.job])
        chunks.append(repeater.last)
    before, alone = starts[-2:]
    if line := next((line for chunk in chunks[1:] for line in chunk.unasked), ""):
        return Verdict(Cause.STRAY, run, run.values, repeat, line)
    if before is None or alone is None:
        return None
    if differ(before, alone):
        if line := _steady_number(run, chunks):
            return Verdict(Cause.STRAY, run, before, alone, line)
        unrepeatable = Verdict(Cause.UNREPEATABLE, run, before, alone)
        return _own_seed(run, repeater) or _drawn_at_loading(run, repeater) or unrepeatable

    companions = _companions(run, known)
    replayed = _replay([each for other in companions for each in (other, run)], known, repeater)
    if replayed is None:
        return Verdict(Cause.UNREPEATABLE, run, run.values, repeat)
    theirs, after_each = replayed[::2], replayed[1::2]
    for answer in (*after_each, starts[0]):
        if answer is not None and differ(alone, answer):
            # A stale output is that of the request just before, or outlives its process.
            is_passed_on = any(map(operator.eq, theirs, after_each)) or alone in theirs[1:]
            is_left_over = answer is starts[0] and _is_copy(answer, run, known)
            is_stale = (is_passed_on or is_left_over) and not all(map(is_round, answer))
            return Verdict(Cause.STALE if is_stale else Cause.STATE, run, alone, answer)
    # A cache that this request filled first, in the replay, shows only if the others go first.
    after_all = repeater.afresh([each.job for each in (*companions, run)])[-1]
    for answer in in_old_process, after_all:
        if answer is not None and differ(alone, answer):
            return Verdict(Cause.STATE, run, alone, answer)
    moved = [
        (each, now)
        for each, now in zip(companions, theirs, strict=True)
        if now and differ(each.values, now, each)
    ]
    for each, now in moved[:1]:
        (by_itself,) = repeater.afresh([each.job])
        if by_itself and differ(by_itself, now, each):
            return Verdict(Cause.STATE, each, by_itself, now)

    if run.stored and differ(run.values, alone):
        return Verdict(Cause.CHANGED, run, run.values, alone)
    wrong = run.values if differ(run.values, alone) else repeat
    if repeater.slots > 1:
        crowd = [(run, alone), *zip(companions, theirs, strict=True)] * _ROUNDS_SIDE_BY_SIDE
        answers = repeater.together([each.job for each, _ in crowd])
        for (each, expected), answer in zip(crowd, answers, strict=True):
            if expected and answer and differ(expected, answer, each):
                return Verdict(Cause.SHARED, each, expected, answer)
        if _is_copy(wrong, run, known):
            return Verdict(Cause.SHARED, run, alone, wrong)
    if wrong is run.values and moved:
        return Verdict(Cause.CHANGED, run, run.values, alone)
    return Verdict(Cause.UNSTEADY, run, alone, wrong)


def _own_seed(run: Run, repeater: Repeater) -> Verdict | None:
    """Finds a simulator whose seeds all give one output, and a moment later another.

    That is a seed from the clock or the process id. Unlike a simulator that sets no seed at all,
    it repeats a few draws many times over, and would earn a certificate by that.
    """
    seeds = ((run.seed * 7919 + step * 104_729) % _SEEDS + 1 for step in range(_SEEDS_IN_A_ROW))
    jobs = [run.job._replace(seeds=[seed]) for seed in seeds]
    if len(set(repeater.afresh(jobs[:3]))) == 3:  # spares most simulators the rest
        return None
    outputs = []
    for pause in 0.0, _CLOCK_TICK_SECONDS:
        time.sleep(pause)
        answers = repeater.afresh(jobs)
        usual = statistics.mode(answers)
        if usual is None or sum(map(operator.ne, answers, answers[1:])) > 1:
            return None
        outputs.append(usual)
    one, other = outputs
    return Verdict(Cause.OWN_SEED, run, one, other) if one != other else None


def _drawn_at_loading(run: Run, repeater: Repeater) -> Verdict | None:
    """Finds a simulator whose processes each repeat an answer of their own."""
    if len(set(repeater.afresh([run.job] * 2))) > 1:  # spares most simulators the rest
        return None
    first = None
    for _ in range(_MOST_PROCESSES):
        answer, *others = set(repeater.afresh([run.job] * _REPEATS_IN_ONE_PROCESS))
        if others or answer is None:
            return None
        if (first := first or answer) != answer:
            return Verdict(Cause.LOADING, run, first, answer)
    return None


def _companions(run: Run, known: KnownRuns) -> list[Run]:
    """Requests that may leave something behind for this one, whatever the state is kept by."""
    others = [other for other in known.all() if (other.pair, other.seed) != (run.pair, run.seed)]
    others.sort(key=lambda other: other.stored)
    treatment = run.job.treatment
    chosen = [
        # A cache that is keyed by too little holds what came first.
        *others[:1],
        *[other for other in others if other.job.treatment == treatment][:1],
        *known.choose((other for other in others if other.values != run.values), _MOST_COMPANIONS),
    ]
    distinct = {(other.pair, other.seed): other for other in chosen}
    return list(distinct.values())[:_MOST_COMPANIONS] or [run]


def _replay(runs: list[Run], known: KnownRuns, repeater: Repeater) -> list[Values | None] | None:
    """The answers that this sequence gives in every new process, or None if that is not shown.

    Counts and 0/1 outcomes often agree by chance, so they take more replays.
    """
    jobs, chance = [run.job for run in runs], 1.0
    last = repeater.afresh(jobs)
    for replay in range(_MOST_REPLAYS):
        before, last = last, repeater.afresh(jobs)
        both = [(run, a, b) for run, a, b in zip(runs, before, last, strict=True) if a and b]
        if not all(known.agree(*answers) for answers in both):
            if replay:  # the first sequence began with other files on disk
                return None
            continue
        for run, answer, _ in both:
            chance *= known.chance(run, answer)
        if chance < _BEYOND_CHANCE:
            return last
    return None


def _is_copy(values: Values, run: Run, known: KnownRuns) -> bool:
    if all(map(is_round, values)):
        return False
    return sum(other.values == values and other.seed != run.seed for other in known.all()) == 1


def _steady_number(run: Run, chunks: list[Printed]) -> str:
    """A line that looks like the true answer, where the last line changes as a timing does."""
    first, *others = (chunk.passed_over[0] if chunk.passed_over else () for chunk in chunks)
    steady = (line for line in first if all(line in lines for lines in others))
    return next((line for line in steady if _is_draw(line, run)), "")


def _is_draw(line: str, run: Run) -> bool:
    """Whether a printed number looks like a random result: not round, and no input echoed."""
    try:
        value = float(line.removeprefix("[1]"))
    except ValueError:
        return False
    inputs = (*run.job.context.values(), *run.job.parameters.values())
    return not (is_round(value) or value.is_integer() or value in inputs)
