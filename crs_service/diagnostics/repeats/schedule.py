"""Which runs to repeat, and when."""

from typing import NamedTuple

from crs_service.diagnostics.repeats.known import KnownRuns, Run

# After so many runs, so many repeats are made in a new process. This schedule is a judgement that
# finds most faults early. docs/benchmarks/checks.md measures what it finds and what it costs.
_FIRST_ROUNDS = (4, 3), (24, 4), (100, 4)
_FIRST_ROUNDS_ON_RESUMING = ((24, 4),)
_RUNS_A_REPEAT = 64
# Two runs with one value are repeated after a third that differs from them.
_REPEATS_FOR_TWINS = 3
_MOST_TWINS_WAITING = 4


class Round(NamedTuple):
    runs: list[Run]
    """To be repeated in this order, by one worker."""
    afresh: bool


class Schedule:
    """Eleven repeats early on, and then one for every 64 runs. Suspected copies go first."""

    def __init__(self, known: KnownRuns) -> None:
        self.made = 0
        self._known = known
        self._first_rounds = list(_FIRST_ROUNDS_ON_RESUMING if known.stored else _FIRST_ROUNDS)
        self._made_at_last_round = 0
        self._made_at_last_close = 0
        self._repeats = 0
        self._twins: list[tuple[Run, Run]] = []

    @property
    def has_made_first_rounds(self) -> bool:
        return not self._first_rounds

    def add(self, run: Run) -> None:
        self.made += 1
        if twin := self._known.add(run):
            self._twins = [*self._twins, (twin, run)][-_MOST_TWINS_WAITING:]

    def next_round(self, closing: bool = False) -> Round | None:
        """With `closing`, no more runs will come, and the first rounds that are left become one."""
        known, earned = self._known, self.made // _RUNS_A_REPEAT - self._repeats
        if self._first_rounds and (closing or self.made >= self._first_rounds[0][0]):
            _, size = self._first_rounds.pop(0)
            if closing:
                self._first_rounds.clear()
            if self.made > self._made_at_last_round:
                self._made_at_last_round = self.made
                made = {(run.pair, run.seed): run for run in (*known.first, *known.latest)}
                chosen = known.choose(made.values(), size)[::-1]
                return Round(sorted(chosen, key=self._likeness_to_first), afresh=True)
        if self._twins and earned >= 0:
            earlier, later = self._twins.pop()
            unlike = [run for run in known.latest if run.values != later.values]
            own = [run for run in unlike if run.job.treatment == earlier.job.treatment]
            self._repeats += _REPEATS_FOR_TWINS
            return Round([*(own or unlike)[-1:], later, earlier], afresh=False)
        if earned >= 2 and not closing:
            self._repeats += 2
            # An old run shows a drift or a change, and a new one what is going wrong now.
            old = known.choose((*known.stored, *known.first), 1)
            return Round([*old, *known.choose(known.latest, 1)], afresh=False)
        if closing and self.made > self._made_at_last_close:
            # A seed from the clock shows only if a run and its repeat lie a tick apart.
            self._made_at_last_close = self.made
            return Round([known.first[0]], afresh=False)
        return None

    def _likeness_to_first(self, run: Run) -> int:
        """A cache holds what its process met first, so a new one must begin with something else."""
        return sum(a == b for a, b in zip(run.pair, self._known.first[0].pair, strict=True))
