"""The runs whose answers are known, and what it takes for a repeat to agree with one."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from crs_client import Assignment
from crs_service.diagnostics.symptoms import is_round

Values: TypeAlias = tuple[float, ...]
"""One call's numbers, by treatment and then output. NaN stands for one that is not known."""

# These three bound the memory and the time of choosing a repeat. They are judgements.
_FIRST_KEPT = 64
_LATEST_KEPT = 256
_MOST_TIES_KEPT = 10_000
# Sums taken in another order differ in their last digits: of a double, or of a single at worst.
# The bounds are judgements with a wide margin, and raise no alarm in docs/benchmarks/checks.md.
_DOUBLE_ROUNDING = 1e-11
_SINGLE_ROUNDING = 1e-5
# What is left when sums far larger than any output cancel.
_CANCELLATION = 1e-9
_NEGLIGIBLE_SHARE_OF_NOISE = 0.01


class Run(NamedTuple):
    job: Assignment
    values: Values
    stored: bool = False
    """Whether it was made before these workers started."""

    @property
    def pair(self) -> tuple[int, str]:
        return self.job.context_index, self.job.treatment

    @property
    def seed(self) -> int:
        return self.job.seeds[0]


def _alike(one: Values, other: Values) -> bool:
    pairs = zip(one, other, strict=True)
    return not any(abs(a - b) > _DOUBLE_ROUNDING * abs(a) for a, b in pairs)


class KnownRuns:
    """The first runs and the latest, with a sample of the stored ones."""

    def __init__(self, stored: Sequence[Run], deterministic: bool) -> None:
        self.stored = list(stored)
        self.first: list[Run] = []
        self.latest: deque[Run] = deque()
        self._deterministic = deterministic
        self._by_values: dict[Values, Run] = {}
        self._tied: set[Values] = set()
        self._repeats = Counter[object]()

    def add(self, run: Run) -> Run | None:
        """Keep a new run. Returns a recent one of which it may be a copy.

        That has another seed and yet the same value, which is not round and was not tied before.
        """
        if len(self.first) < _FIRST_KEPT:
            self.first.append(run)
        if len(self.latest) == _LATEST_KEPT:
            self._by_values.pop(self.latest.popleft().values, None)
        self.latest.append(run)
        twin = self._by_values.setdefault(run.values, run)
        if twin is run or twin.seed == run.seed or run.values in self._tied:
            return None
        if len(self._tied) < _MOST_TIES_KEPT:
            self._tied.add(run.values)
        return None if all(map(is_round, run.values)) else twin

    def all(self) -> list[Run]:
        runs = (*self.stored, *self.first, *self.latest)
        return list({(run.pair, run.seed): run for run in runs}.values())

    def choose(self, among: Iterable[Run], count: int) -> list[Run]:
        """The runs whose repeats would tell most: of treatments and then contexts that have had
        the fewest, and with the rarest values, since a common one may come again by chance."""
        runs, chosen = list(among), list[Run]()
        ties, repeats = Counter(run.values for run in runs), self._repeats
        alike = Counter[object]()

        def staleness(run: Run) -> tuple[int, ...]:
            context, treatment = run.pair
            of_place = repeats[treatment], repeats[context], repeats[run.pair]
            return *of_place, alike[treatment, run.values], ties[run.values]

        while runs and len(chosen) < count:
            chosen.append(run := min(runs, key=staleness))
            runs.remove(run)
            alike[run.job.treatment, run.values] += 1
            repeats.update((*run.pair, run.pair))
        return chosen

    def agree(self, run: Run, one: Values, other: Values) -> bool:
        """Whether two answers to this run's request differ by no more than rounding."""
        return one == other or all(
            a == b or math.isnan(a - b) or abs(a - b) <= self._rounding(run, column, a, b)
            for column, (a, b) in enumerate(zip(one, other, strict=True))
        )

    def chance(self, run: Run, values: Values) -> float:
        """About how likely this request is to give these values if it ignores its seed."""
        others = [other for other in self.all() if other.seed != run.seed]
        own = [other for other in others if other.pair == run.pair]
        return max(
            (sum(_alike(values, other.values) for other in group) + 1) / (len(group) + 1)
            for group in (others, own if len(own) > 1 else others)
        )

    def _rounding(self, run: Run, column: int, a: float, b: float) -> float:
        size = max(abs(a), abs(b))
        if self._deterministic:
            return _SINGLE_ROUNDING * size
        if abs(a - b) <= _DOUBLE_ROUNDING * size:
            return math.inf
        noise = self._noise(run, column)
        return min(_SINGLE_ROUNDING * max(size, noise), _NEGLIGIBLE_SHARE_OF_NOISE * noise)

    def _noise(self, run: Run, column: int) -> float:
        """The standard deviation of the pair's runs, or of all where its own show none.

        A pair whose outputs are 0 but for rounding shows none, by the scale of the others'.
        """
        runs = [other for other in self.all() if not math.isnan(other.values[column])]
        scale = max((abs(other.values[column]) for other in runs), default=0.0)
        for group in ([other for other in runs if other.pair == run.pair], runs):
            values = np.array([other.values[column] for other in group])
            if len(values) and np.ptp(values) > _CANCELLATION * scale:
                return float(values.std())
        return 0.0
