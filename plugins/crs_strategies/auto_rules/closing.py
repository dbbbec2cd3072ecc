"""Samples each context until its own outputs certify it, the most doubtful first."""

import math
from typing import Any, NamedTuple

import numpy as np

from crs_service.plugin import (
    COMPARISON,
    LEAD,
    CompiledStrategy,
    Floats,
    Guarantee,
    Ints,
    Options,
    Records,
    View,
    bound_leads,
    compare_with_leader,
    compiled,
    compiled_in_place,
    span_of,
    track_jumps,
)
from crs_strategies.numerics.tournament import Tournament, least, new_tournament, set_key
from crs_strategies.startup.first_stage import (
    AWAITING_DATA,
    PAST_FIRST_STAGE,
    first_stage,
    load_planned,
    shortfall,
)

FIRST_STAGE = 3
"""The fewest runs from which the stop bounds a mean."""
# A closed comparison still counts toward the leader's share while it is only just closed:
# by this power of its half-width over its margin. The power is a judgement.
_FADING = 8
_SETTLED = math.inf


class ClosingState(NamedTuple):
    settings: Any
    pairs: Records
    differences: Records
    """The two tables of every scenario."""
    penalties: Floats
    """By context, added to its key: −log of its weight, or infinity for one to leave alone."""
    spans: Floats
    """By scenario: the widest span of any context's outputs."""
    planned: Ints
    comparisons: Records
    bounds: Records
    candidates: Ints
    tournament: Tournament


@compiled_in_place
def most_doubtful(row: int, scenario: int, work: Any) -> tuple[float, int]:
    """The key of the context's most doubtful open comparison, and the treatment to sample for it.

    Every open comparison must be closed before the stop, in any order. Taking the least
    z = margin/error first gives a good map on the way, and sharpens the leader's mean before the
    clear rivals are measured against it. The margin is the mean difference plus the tolerance.

    The leader is sampled while one run of it narrows the bounds more than one of each rival, which
    for normal outputs is CR&S 1's balance of n²/σ². Shared seeds keep the two level.
    """
    pairs, differences = work.pairs[scenario], work.differences[scenario]
    planned, bounds, comparisons = work.planned[row], work.bounds, work.comparisons
    shared_seeds, span = work.settings.shared_seeds, work.spans[scenario]
    leader, _ = compare_with_leader(pairs, differences, row, planned, shared_seeds, comparisons)
    bound_leads(pairs, differences, row, leader, planned, work.settings, span, bounds, scenario)
    least_key, doubtful, leader_value = _SETTLED, leader, 0.0
    for rival in range(len(planned)):
        margin = bounds[rival].lead + work.settings.tolerance
        if bounds[rival].radius <= margin:
            if bounds[rival].radius > 0:
                tightness = (bounds[rival].radius / margin) ** _FADING
                leader_value += min(bounds[rival].exchange, 1.0) * tightness
            continue
        leader_value += bounds[rival].exchange
        error = math.sqrt(comparisons[rival].variance * comparisons[rival].remaining)
        z = min(margin / error, 1e100) if margin > 0 else 0.0
        key = z * z / 2 + math.log((1 + z) * (planned[leader] + planned[rival]))
        if key < least_key:
            least_key, doubtful = key, rival
    if shared_seeds:
        behind = _next_number(pairs, row, leader, work) <= _next_number(pairs, row, doubtful, work)
    else:
        behind = leader_value > 1
    return least_key, leader if behind else doubtful


@compiled_in_place
def _next_number(pairs: Records, row: int, treatment: int, work: Any) -> int:
    pair = pairs[row, treatment]
    return int(pair.settled + work.planned[row, treatment] - pair.run_count)


@compiled_in_place
def rank(pairs: Records, row: int, work: Any) -> None:
    """A context's key is that of its most doubtful comparison in any scenario."""
    key, work.candidates[row] = first_stage(pairs[row], work.planned[row], FIRST_STAGE)
    if work.penalties[row] == math.inf:
        key = _SETTLED
    elif key == PAST_FIRST_STAGE:
        key = _SETTLED
        for scenario in range(len(work.spans)):
            own_key, treatment = most_doubtful(row, scenario, work)
            if own_key < key:
                key, work.candidates[row] = own_key, treatment
        key += work.penalties[row]
    set_key(work.tournament, row, key)


@compiled
def _catch_up(changed: Ints, work: Any) -> bool:
    """Follow what all contexts' bounds depend on. True if that has changed."""
    has_changed = False
    for scenario in range(len(work.spans)):
        pairs, differences = work.pairs[scenario], work.differences[scenario]
        has_changed |= track_jumps(pairs, differences, changed, work.settings, scenario)
        for row in changed:
            span = span_of(pairs[row])
            if span > work.spans[scenario]:
                work.spans[scenario] = span
                has_changed = True
    return has_changed


@compiled
def rule(pairs: Records, differences: Records, changed: Ints, chosen: Ints, work: Any) -> int:
    """It chooses nothing once what is planned should settle every context."""
    planned = work.planned
    for row in changed:
        if row < len(planned):
            load_planned(pairs[row], planned[row])
    if _catch_up(changed, work):
        for row in range(len(planned)):
            rank(pairs, row, work)
    else:
        for row in changed:
            if row < len(planned):
                rank(pairs, row, work)
    for count in range(len(chosen)):
        row, key = least(work.tournament)
        if key in (AWAITING_DATA, _SETTLED):
            return count
        chosen[count, 0], chosen[count, 1] = row, work.candidates[row]
        planned[row, work.candidates[row]] += 1
        rank(pairs, row, work)
    return len(chosen)


class Closing(CompiledStrategy):
    rule = staticmethod(rule)
    sees_exclusions = True

    def __init__(self, view: View, options: Options) -> None:
        super().__init__(view, options)
        self.guarantees = Guarantee.for_scenarios(view)
        self.work: ClosingState = ClosingState(
            settings=self.guarantees[0].levels,
            pairs=view.scenario_pairs,
            differences=view.scenario_differences,
            penalties=-np.log(np.maximum(view.weights, 1e-12)),
            spans=np.zeros(len(self.guarantees)),
            planned=np.zeros(view.count.shape, np.int64),
            comparisons=np.zeros(view.n_treatments, COMPARISON),
            bounds=np.zeros(view.n_treatments, LEAD),
            candidates=np.zeros(view.n_contexts, np.int64),
            tournament=new_tournament(view.n_contexts),
        )

    def minimum_budget(self) -> int:
        return shortfall(self.view.pairs[: self.view.n_contexts], FIRST_STAGE)
