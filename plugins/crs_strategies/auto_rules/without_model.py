"""The rule of `auto` for a study with neither a model nor a stop."""

import math
from typing import Any

import numpy as np

from crs_service.plugin import CompiledStrategy, Floats, Ints, Options, Records, View, compiled
from crs_strategies.parts.first_stage import (
    AWAITING_DATA,
    PAST_FIRST_STAGE,
    first_stage,
    load_planned,
    shortfall,
)
from crs_strategies.parts.moments import best_of, load_variances
from crs_strategies.parts.tournament import least, new_tournament, set_key

FIRST_STAGE = 3


@compiled
def most_promising(context: Records, planned: Ints, variances: Floats) -> tuple[float, int]:
    best = best_of(context)
    if not load_variances(context, variances):
        return math.log(planned.min()), int(np.argmin(planned))
    pooled = variances.mean()
    for treatment in range(len(context)):
        freedom = context[treatment].count - 1
        variances[treatment] = (freedom * variances[treatment] + 4 * pooled) / (freedom + 4)
    least_key, hardest_rival, effort_on_rivals = math.inf, 0, 0.0
    for rival in range(len(context)):
        if rival != best:
            noise = variances[best] / planned[best] + variances[rival] / planned[rival]
            z = (context[rival].mean - context[best].mean) / math.sqrt(noise)
            key = z * z / 2 + math.log((1 + z) * (planned[best] + planned[rival]))
            if key < least_key:
                least_key, hardest_rival = key, rival
            effort_on_rivals += planned[rival] ** 2 / variances[rival]
    effort_on_best = planned[best] ** 2 / variances[best]
    return least_key, best if effort_on_best < effort_on_rivals else hardest_rival


@compiled
def rank(pairs: Records, row: int, work: Any) -> None:
    planned, variances, candidates, tournament = work
    key, candidates[row] = first_stage(pairs[row], planned[row], FIRST_STAGE)
    if key == PAST_FIRST_STAGE:
        key, candidates[row] = most_promising(pairs[row], planned[row], variances)
    set_key(tournament, row, key)


@compiled
def rule(pairs: Records, differences: Records, changed: Ints, chosen: Ints, work: Any) -> int:
    planned, _, candidates, tournament = work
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


class AutoWithoutModel(CompiledStrategy):
    rule = staticmethod(rule)

    def __init__(self, view: View, options: Options) -> None:
        super().__init__(view, options)
        self.work = (
            np.zeros(view.count.shape, np.int64),
            np.zeros(view.n_treatments),
            np.zeros(view.n_contexts, np.int64),
            new_tournament(view.n_contexts),
        )

    def minimum_budget(self) -> int:
        return shortfall(self.view.pairs[: self.view.n_contexts], FIRST_STAGE)
