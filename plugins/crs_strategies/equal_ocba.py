"""Equal OCBA, a baseline of Du, Gao and Chen."""

import math
from typing import Any

import numpy as np

from crs_service.plugin import CompiledStrategy, Floats, Ints, Options, Records, View, compiled
from crs_strategies.numerics.moments import LEAST_SQUARED_GAP, best_allowed, load_variances
from crs_strategies.numerics.tournament import least, new_tournament, set_key
from crs_strategies.startup.first_stage import (
    AWAITING_DATA,
    PAST_FIRST_STAGE,
    first_stage,
    load_planned,
    shortfall,
)
from crs_strategies.startup.options import FirstStage, Tolerance, first_stage_of, tolerance_of


@compiled
def furthest_below_share(
    context: Records, planned: Ints, variances: Floats, shares: Floats, tolerance: float
) -> int:
    """OCBA's shares are n_i ∝ σ²_i/(ȳ_i − ȳ_b)² for the rivals, and n_b = σ_b √(Σ n_i²/σ²_i)."""
    if not load_variances(context, variances):
        return int(np.argmin(planned))
    best, effort_on_rivals = best_allowed(context), 0.0
    for rival in range(len(context)):
        if rival != best:
            gap = context[rival].mean - context[best].mean + tolerance
            shares[rival] = variances[rival] / max(gap**2, LEAST_SQUARED_GAP * variances[best])
            effort_on_rivals += shares[rival] ** 2 / variances[rival]
    shares[best] = math.sqrt(variances[best] * effort_on_rivals)
    replications_a_share = (planned.sum() + 1) / shares.sum()
    for treatment in range(len(context)):
        shares[treatment] = shares[treatment] * replications_a_share - planned[treatment]
    return int(np.argmax(shares))


@compiled
def key_of(context: Records, planned: Ints, n0: int) -> float:
    key, _ = first_stage(context, planned, n0)
    return float(planned.sum()) if key == PAST_FIRST_STAGE else key


@compiled
def rule(pairs: Records, differences: Records, changed: Ints, chosen: Ints, work: Any) -> int:
    n0, tolerance, planned, variances, shares, tournament = work
    for row in changed:
        if row < len(planned):
            load_planned(pairs[row], planned[row])
            set_key(tournament, row, key_of(pairs[row], planned[row], n0))
    for count in range(len(chosen)):
        row, key = least(tournament)
        if key == AWAITING_DATA:
            return count
        if key < AWAITING_DATA:
            treatment = int(np.argmin(planned[row]))
        else:
            treatment = furthest_below_share(pairs[row], planned[row], variances, shares, tolerance)
        chosen[count, 0], chosen[count, 1] = row, treatment
        planned[row, treatment] += 1
        set_key(tournament, row, key_of(pairs[row], planned[row], n0))
    return len(chosen)


class EqualOcbaOptions(Options):
    n0: FirstStage = 10
    tolerance: Tolerance = None


class EqualOcba(CompiledStrategy):
    """The same budget for every context, shared among its treatments by OCBA."""

    name = "equal-ocba"
    Options = EqualOcbaOptions
    rule = staticmethod(rule)

    def __init__(self, view: View, options: EqualOcbaOptions) -> None:
        super().__init__(view, options)
        self.work = (
            first_stage_of(view, options),
            tolerance_of(view, options.tolerance),
            np.zeros(view.count.shape, np.int64),
            np.zeros(view.n_treatments),
            np.zeros(view.n_treatments),
            new_tournament(view.n_contexts),
        )

    def minimum_budget(self) -> int:
        return shortfall(
            self.view.pairs[: self.view.n_contexts], first_stage_of(self.view, self.options)
        )
