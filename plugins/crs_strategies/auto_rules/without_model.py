"""The rule of `auto` that goes by each context's own data, one replication at a time."""

import math
from typing import NamedTuple

import numpy as np

from crs_service.plugin import (
    COMPARISON,
    CompiledStrategy,
    Floats,
    Ints,
    Options,
    Records,
    View,
    compare_with_leader,
    compiled,
    compiled_in_place,
    specialised,
)
from crs_strategies.numerics.tournament import Tournament, least, new_tournament, set_key
from crs_strategies.startup.first_stage import (
    AWAITING_DATA,
    PAST_FIRST_STAGE,
    first_stage,
    load_planned,
    shortfall,
)

# The rule was chosen among several by trials on the `family` problems, on which
# docs/benchmarks/savings.md measures it. Its constants are judgements.
_FIRST_STAGE = 2
# While its answers are awaited, the first stage grows to this, so that workers stay busy.
_LONGEST_FIRST_STAGE = 10
# A context in doubt gets at least this part of its fair share, however many ties there are.
_ASSURED_PART = 0.25
# The evidence of five standard errors.
_BEYOND_DOUBT = 5**2 / 2
# A context of no weight still needs a choice.
_LEAST_WEIGHT = 0.01
# A rival with this much more evidence against it than the closest adds nothing to a value.
_NEGLIGIBLE_EVIDENCE = 25


class RankingState(NamedTuple):
    """All of it follows from the view, so nothing is saved."""

    shared_seeds: bool
    shares: Floats
    """By context, its weight."""
    log_rarity: Floats
    """The log of how much lighter it is than the heaviest."""
    planned: Ints
    totals: Ints
    """What is planned for each context, and last for all of them."""
    comparisons: Records
    candidates: Ints
    """By context, the treatment to run next."""
    by_value: Tournament
    """Finds the context whose next replication has the highest acquisition value."""
    by_share: Tournament
    """Finds the doubtful context that has had least for its weight."""


@compiled_in_place
def most_valuable(comparisons: Records, best: int) -> tuple[int, float, float]:
    """The treatment with the highest acquisition value, −log of that value, and the least evidence.

    A comparison with score z puts exp(−z²/2)/(1 + 4z)² at stake, which is near the expected loss
    from a wrong choice in standard errors. That is multiplied by the share of the gap's variance
    that the replication removes, and by the standard error in deviations of one output, so that a
    close call loses its value as it becomes clear that little hangs on it. A replication of the
    best serves every comparison.
    """
    weakest = math.inf
    for rival in range(len(comparisons)):
        if rival != best:
            weakest = min(weakest, comparisons[rival].evidence)
    if weakest == math.inf:  # every rival is ruled out
        return best, math.inf, weakest
    treatment, most, of_best = best, 0.0, 0.0
    for rival in range(len(comparisons)):
        comparison = comparisons[rival]
        if rival != best and comparison.evidence <= weakest + _NEGLIGIBLE_EVIDENCE:
            # Pending answers will move z, and on average leave √remaining of its density.
            z = math.sqrt(2 * comparison.evidence + max(1 - comparison.remaining, 0.0))
            density = math.exp(weakest - comparison.evidence) * math.sqrt(comparison.remaining)
            error = math.sqrt(
                (comparison.by_rival + comparison.by_leader) / (1 + comparison.identical)
            )
            stake = error * density / (1 + 4 * z) ** 2
            of_best += stake * comparison.by_leader
            if stake * comparison.by_rival > most:
                treatment, most = rival, stake * comparison.by_rival
    return best if of_best > most else treatment, weakest - math.log(max(of_best, most)), weakest


@compiled_in_place
def rank(pairs: Records, differences: Records, row: int, work: RankingState) -> None:
    """Work out a context's next treatment and its two keys."""
    context, planned, comparisons = pairs[row], work.planned[row], work.comparisons
    total, in_doubt = planned.sum(), False
    work.totals[-1] += total - work.totals[row]
    work.totals[row] = total
    key, treatment = first_stage(context, planned, _FIRST_STAGE)
    if key < AWAITING_DATA:
        key -= _LONGEST_FIRST_STAGE
    elif key == AWAITING_DATA:
        key, treatment = first_stage(context, planned, _LONGEST_FIRST_STAGE)
    else:
        best, varied = compare_with_leader(
            pairs, differences, row, planned, work.shared_seeds, comparisons
        )
        treatment, key, evidence = most_valuable(comparisons, best)
        key = max(key + work.log_rarity[row], PAST_FIRST_STAGE)
        in_doubt = evidence < _BEYOND_DOUBT or (evidence < math.inf and not varied)
    work.candidates[row] = treatment
    set_key(work.by_value, row, key)
    set_key(work.by_share, row, total / work.shares[row] if in_doubt else math.inf)


@compiled
def rule(
    pairs: Records, differences: Records, changed: Ints, chosen: Ints, work: RankingState
) -> int:
    for row in changed:
        if row < len(work.planned):
            load_planned(pairs[row], work.planned[row])
            rank(pairs, differences, row, work)
    for count in range(len(chosen)):
        row, key = least(work.by_value)
        if key == AWAITING_DATA:
            return count
        poorest, has = least(work.by_share)
        if key >= PAST_FIRST_STAGE and has < _ASSURED_PART * work.totals[-1]:
            row = poorest
        chosen[count, 0], chosen[count, 1] = row, work.candidates[row]
        if count + 1 < len(chosen):  # the last row will be among the next call's `changed`
            work.planned[row, work.candidates[row]] += 1
            rank(pairs, differences, row, work)
    return len(chosen)


def floored_weights(view: View) -> Floats:
    return np.maximum(view.weights, _LEAST_WEIGHT / view.n_contexts)


def first_stage_left(view: View) -> int:
    return shortfall(view.pairs[: view.n_contexts], _FIRST_STAGE)


class AutoWithoutModel(CompiledStrategy):
    """Runs the pair whose next replication does most to lower the expected loss of the map."""

    rule = staticmethod(rule)
    sees_exclusions = True
    work: RankingState

    def __init__(self, view: View, options: Options) -> None:
        super().__init__(view, options)
        shares = floored_weights(view)
        self.work = RankingState(
            shared_seeds=view.common_random_numbers,
            shares=shares,
            log_rarity=np.log(shares.max() / shares),
            planned=np.zeros(view.count.shape, np.int64),
            totals=np.zeros(view.n_contexts + 1, np.int64),
            comparisons=np.zeros(view.n_treatments, COMPARISON),
            candidates=np.zeros(view.n_contexts, np.int64),
            by_value=new_tournament(view.n_contexts),
            by_share=new_tournament(view.n_contexts),
        )

    def minimum_budget(self) -> int:
        return first_stage_left(self.view)

    def choose_after(self, changed: Ints, limit: int) -> Ints:
        """`choose`, for a rule that shares its session and so keeps its own list of changes."""
        chosen = np.empty((limit, 2), np.int64)
        arguments = self.view.pairs, self.view.differences, changed, chosen, self.work
        if self._typed_for is not self.work:
            self._typed_rule, self._typed_for = specialised(rule, arguments), self.work
        return chosen[: self._typed_rule(*arguments)]

    def least_key(self) -> float:
        """Less where the next replication has a higher acquisition value."""
        return float(self.work.by_value[0][1])
