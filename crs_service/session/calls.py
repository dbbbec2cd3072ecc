"""Turns the runs that a strategy chooses into calls of the simulator.

A call that runs several treatments is made for a chosen one, and serves with it every treatment
that is level with that one. They all are, until one is added or its runs are discarded. That one
then catches up on the earlier seeds, as far as the strategy wants it to, and joins any call that is
out for such a seed.
"""

from collections import Counter

import numpy as np

from crs_service.arrays import Ints
from crs_service.observations.seeds import expand, gather
from crs_service.observations.summaries import Summaries


class Levelling:
    """Widens the choices of one ask, during which no replication gets its number yet."""

    def __init__(self, summaries: Summaries) -> None:
        self._summaries = summaries
        self._next: dict[int, dict[int, int]] = {}
        self._made: set[tuple[int, int]] = set()

    def widen(self, chosen: Ints) -> tuple[Ints, int]:
        """Rows of (context, treatment) for all that will be run, and how many calls that adds."""
        runs, before = list[tuple[int, int]](), len(self._made)
        times = Counter((row, treatment) for row, treatment in chosen.tolist())
        goals = {(row, t): self._numbers(row)[t] + times[row, t] for row, t in times}
        for (row, treatment), goal in goals.items():
            numbers = self._numbers(row)
            while (number := numbers[treatment]) < goal:
                level = [other for other in numbers if numbers[other] == number]
                if len(level) == len(numbers) or not self._is_out(row, number):
                    self._made.add((row, number))
                numbers.update(dict.fromkeys(level, number + 1))
                runs += [(row, other) for other in level]
        return np.array(runs, np.int64).reshape(-1, 2), len(self._made) - before

    def _is_out(self, row: int, number: int) -> bool:
        indexes = self._summaries.design.pairs(np.array([row]))[0]
        return bool(self._summaries.awaits(indexes, np.full(len(indexes), number)).any())

    def _numbers(self, row: int) -> dict[int, int]:
        if row not in self._next:
            pairs = self._summaries.pairs[row][["issued", "excluded"]].tolist()
            self._next[row] = {t: number for t, (number, out) in enumerate(pairs) if not out}
        return self._next[row]


def new_calls(summaries: Summaries, runs: Ints, largest: int) -> Ints:
    """The spans of the calls that these spans of pairs need, besides the calls that were out."""
    design = summaries.design
    if design.answer_shape[0] == 1:
        return runs
    indexes, numbers = expand(runs)
    keys, wanted = np.unique(design.targets(indexes) << 32 | numbers, return_counts=True)
    calls = np.column_stack([*np.divmod(keys, 2**32), np.ones_like(keys)])
    waiting = summaries.awaits(*design.runs(calls)).reshape(-1, design.answer_shape[0]).sum(axis=1)
    targets, numbers, _ = calls[waiting == wanted].T
    return gather(targets, numbers, largest)[0]
