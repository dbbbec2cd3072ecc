"""CR&S Algorithm 1 of Du, Gao and Chen."""

import math
from typing import Any

import numpy as np

from crs_service.plugin import CompiledStrategy, Floats, Ints, Options, Records, View, compiled
from crs_strategies.numerics.moments import best_allowed, load_variances
from crs_strategies.numerics.tournament import least, new_tournament, set_key
from crs_strategies.startup.first_stage import (
    AWAITING_DATA,
    PAST_FIRST_STAGE,
    first_stage,
    least_planned,
    load_planned,
    shortfall,
)
from crs_strategies.startup.options import FirstStage, Tolerance, first_stage_of, tolerance_of


@compiled
def hardest_comparison(
    context: Records, planned: Ints, variances: Floats, tolerance: float
) -> tuple[float, int]:
    """The context's least V, and the treatment to sample should that be the least of all.

    With b the estimated best, V_i = (ȳ_i − ȳ_b)² / (σ²_b/n_b + σ²_i/n_i). Sample b if
    Uᵇ = n_b²/σ²_b is below Uⁿᵒⁿ = Σ n_i²/σ²_i, and otherwise the rival with the least V. The paper
    has shares α in place of counts n, which changes neither comparison.
    """
    best = best_allowed(context)
    if not load_variances(context, variances):
        # Nothing but one value so far: look again now and then, since V would be 0/0.
        fewest = least_planned(context, planned)
        return math.sqrt(planned[fewest]), fewest
    least_separation, hardest_rival, effort_on_rivals = math.inf, best, 0.0
    for rival in range(len(context)):
        if rival != best and not context[rival].excluded:
            gap = context[rival].mean - context[best].mean + tolerance
            noise = variances[best] / planned[best] + variances[rival] / planned[rival]
            if gap**2 / noise < least_separation:
                least_separation, hardest_rival = gap**2 / noise, rival
            effort_on_rivals += planned[rival] ** 2 / variances[rival]
    effort_on_best = planned[best] ** 2 / variances[best]
    return least_separation, best if effort_on_best < effort_on_rivals else hardest_rival


@compiled
def rank(pairs: Records, row: int, work: Any) -> None:
    n0, tolerance, planned, variances, candidates, tournament = work
    key, candidates[row] = first_stage(pairs[row], planned[row], n0)
    if key == PAST_FIRST_STAGE:
        key, candidates[row] = hardest_comparison(pairs[row], planned[row], variances, tolerance)
    set_key(tournament, row, key)


@compiled
def rule(pairs: Records, differences: Records, changed: Ints, chosen: Ints, work: Any) -> int:
    _, _, planned, _, candidates, tournament = work
    for row in changed:
        if row < len(planned):
            load_planned(pairs[row], planned[row])
            rank(pairs, row, work)
    for count in range(len(chosen)):
        row, key = least(tournament)
        if key == AWAITING_DATA:
            return count
        chosen[count, 0], chosen[count, 1] = row, candidates[row]
        planned[row, candidates[row]] += 1
        rank(pairs, row, work)
    return len(chosen)


class Crs1Options(Options):
    n0: FirstStage = 20
    tolerance: Tolerance = None


class Crs1(CompiledStrategy):
    """The paper's Algorithm 1: always sample the hardest comparison of any context."""

    name = "crs1"
    Options = Crs1Options
    sees_exclusions = True
    rule = staticmethod(rule)

    def __init__(self, view: View, options: Crs1Options) -> None:
        super().__init__(view, options)
        self.work = (
            first_stage_of(view, options),
            tolerance_of(view, options.tolerance),
            np.zeros(view.count.shape, np.int64),
            np.zeros(view.n_treatments),
            np.zeros(view.n_contexts, np.int64),
            new_tournament(view.n_contexts),
        )

    def minimum_budget(self) -> int:
        return shortfall(
            self.view.pairs[: self.view.n_contexts], first_stage_of(self.view, self.options)
        )
