"""How to share out a budget, and how large it must be, if the guesses are right."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from crs_service import limits
from crs_service.arrays import Bools, Floats
from crs_service.errors import InputError
from crs_service.planning.allocation import (
    chances_right,
    right_choices,
    shares_on_average,
    unit_counts,
)
from crs_service.planning.stop_cost import stop_budget, stop_summary
from crs_service.readers.guesses import Guesses
from crs_service.stopping.spec import StopSpec

FEWEST = 2
"""The replications that every pair gets, however clear its case."""
# Numerical limits, set by judgement: the largest budget, the precision of the search for one, and
# how far behind an excluded pair is put, in units of all that the others span.
_MOST = 1e15
_PRECISION = 1e-3
_FAR = 100.0
_TOO_CLOSE = (
    f"some treatments are so close that {_MOST:g} replications could not tell them apart: "
    "give a --tolerance within which either will do"
)


@dataclass(frozen=True)
class Aim:
    goal: str
    pcs: float
    measure: str
    """The PCS that is meant: expected, minimum or all."""
    tolerance: float
    budget: int | None = None
    """Share out this many, and not the fewest that reach `pcs`."""
    stop: StopSpec | None = None
    """The stop to forecast, if any."""


def make_plan(guesses: Guesses, aim: Aim) -> dict[str, Any]:
    """The document that `crs plan --json` prints."""
    planner = _Planner(guesses, aim)
    needs = unit_counts(planner.means, guesses.variances, aim.tolerance)
    if not np.isfinite(needs.sum()):
        raise InputError(_TOO_CLOSE)
    allowed, fewest = planner.allowed, FEWEST * int(planner.allowed.sum())
    equal = allowed / allowed.sum()

    def shares_of(budget: int) -> Floats:
        if aim.measure == "expected" and needs[guesses.weights > 0].any():
            return shares_on_average(needs, guesses.weights, budget)
        return needs / needs.sum() if needs.any() else equal

    limits.check(aim.budget or 0, int(_MOST), "replications in a plan")
    budget = aim.budget or planner.least_budget(shares_of)
    if budget is None:
        raise InputError(_TOO_CLOSE)
    if budget < fewest:
        raise InputError(f"a budget must be at least {fewest}: {FEWEST} for each pair")
    shares, needed = shares_of(budget), needs > 0
    counts = share_out(shares, budget, allowed)
    chances = planner.chances(counts)
    best = planner.means.argmin(axis=1)
    by_pair = guesses.means, np.sqrt(guesses.variances), shares, counts.astype(np.int64)
    keys = "name", "mean", "standard_deviation", "share", "count"
    return {
        "goal": aim.goal,
        "tolerance": aim.tolerance,
        "wanted": {"measure": aim.measure, "pcs": aim.pcs},
        "budget": budget,
        "pcs": planner.measures(chances),
        "rate": 0.5 * float((shares[needed] / needs[needed]).min()) if needed.any() else None,
        "equal_budget": planner.least_budget(lambda budget: equal),
        "stop_budget": aim.stop
        and stop_budget(aim.stop, planner.means, guesses.variances, allowed),
        "stop": aim.stop and stop_summary(aim.stop, allowed),
        "warnings": list(planner.warnings(budget)),
        "contexts": [
            {
                "context": context,
                "best": guesses.treatments[best[row]],
                "pcs": float(chances[row]),
                "treatments": [
                    dict(zip(keys, pair, strict=True))
                    for *pair, is_allowed in zip(
                        guesses.treatments,
                        *(part[row].tolist() for part in (*by_pair, allowed)),
                        strict=True,
                    )
                    if is_allowed
                ],
            }
            for row, context in enumerate(guesses.contexts)
        ],
    }


def share_out(shares: Floats, budget: int, allowed: Bools | bool = True) -> Floats:
    """Whole counts that add up to the budget: the shares, scaled and rounded up to at least FEWEST.

    Unlike rounding to the nearest, this gives no pair less from a larger budget. A pair that is
    not `allowed` gets none.
    """

    def counts_at(scale: float) -> Floats:
        return np.where(allowed, np.maximum(np.ceil(scale * shares), FEWEST), 0.0)

    low, high = 0.0, budget + 1.0
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if counts_at(middle).sum() <= budget else (low, middle)
    counts = counts_at(low)
    next_in_line = np.flatnonzero(counts_at(high) > counts)
    counts.flat[next_in_line[: budget - int(counts.sum())]] += 1
    return counts


class _Planner:
    def __init__(self, guesses: Guesses, aim: Aim) -> None:
        self._guesses, self._aim = guesses, aim
        means = guesses.means * (-1.0 if aim.goal == "maximize" else 1.0)
        self.allowed = np.ones(means.shape, bool) if guesses.excluded is None else ~guesses.excluded
        # An excluded pair has no variance, so it needs no runs, and is never chosen from this far.
        known = means[self.allowed]
        reach = np.ptp(known) + np.sqrt(guesses.variances.max()) + aim.tolerance + abs(known.max())
        self.means = np.where(self.allowed, means, known.max() + _FAR * (reach or 1))

    def chances(self, counts: Floats) -> Floats:
        variances, counts = self._guesses.variances, np.maximum(counts, 1)
        return chances_right(self.means, variances, counts, self._aim.tolerance)

    def measures(self, chances: Floats) -> dict[str, float]:
        expected = min(float(chances @ self._guesses.weights), 1.0)
        return {"expected": expected, "minimum": float(chances.min()), "all": float(chances.prod())}

    def least_budget(self, shares_of: Callable[[int], Floats]) -> int | None:
        """The least that reaches the wanted PCS, to a thousandth. None if it is out of reach."""

        def suffices(budget: int) -> bool:
            counts = share_out(shares_of(budget), budget, self.allowed)
            return self.measures(self.chances(counts))[self._aim.measure] >= self._aim.pcs

        high = FEWEST * int(self.allowed.sum())
        low = high - 1
        while not suffices(high):
            low, high = high, 8 * high
            if high > _MOST:
                return None
        while high - low > max(1, _PRECISION * low):
            middle = (low + high) // 2
            low, high = (low, middle) if suffices(middle) else (middle, high)
        return high

    def warnings(self, budget: int) -> Iterator[str]:
        guesses, tolerance = self._guesses, self._aim.tolerance
        if budget > limits.BUDGET:
            yield f"A study's budget can be at most {limits.BUDGET:,}. A tolerance needs fewer."
        if constant := int((guesses.variances == 0)[self.allowed].sum()):
            yield (
                f"The variance is 0 for {constant:,} of the pairs, and the plan takes their means "
                "as exact. A rare event that has not shown yet would need more."
            )
        if guesses.runs is None:
            return
        rows, best = np.arange(len(self.means)), self.means.argmin(axis=1)
        noise = guesses.variances / np.maximum(guesses.runs, 1)
        gaps = self.means - self.means[rows, best, None]
        errors = np.sqrt(noise + noise[rows, best, None])
        is_right = right_choices(self.means, tolerance)
        unclear = np.where(is_right, tolerance, gaps) < 2 * errors
        unclear &= self.allowed
        unclear[rows, best] = False
        if number := int(unclear.any(axis=1).sum()):
            yield (
                f"In {number:,} of the contexts the pilot is too short to measure the gaps that "
                "matter, so the budget may be far off. A longer pilot or a larger tolerance helps."
            )
