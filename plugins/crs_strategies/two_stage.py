"""The two-stage procedures TS and TS+ of Shen, Hong and Zhang."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import chdtri

from crs_service.plugin import (
    Bools,
    CompiledStrategy,
    Estimator,
    Floats,
    Ints,
    Options,
    Records,
    View,
    compiled,
    span_of,
)
from crs_strategies.numerics.moments import load_variances
from crs_strategies.numerics.rinott import solve_h
from crs_strategies.numerics.tournament import least, new_tournament, set_key
from crs_strategies.startup.design import sampled_rows
from crs_strategies.startup.first_stage import AWAITING_DATA, load_planned, shortfall
from crs_strategies.startup.options import FirstStage

FIRST_STAGE_ANSWERED = -0.5
# How often variances that are equal over the contexts are taken to differ. It is a judgement.
_FALSE_ALARM = 1e-3


class Stages(NamedTuple):
    """The two tables are design contexts by treatments, and 0 until the first stage is in."""

    n0: int
    plus: bool
    features: Floats  # F, with FᵀF = I, or with no columns if each context stands alone
    size_per_variance: float  # h²/δ², or infinity if there is no guarantee to give
    most_spread: float  # of log(mean S²) − mean(log S²) over the contexts, if TS's premise holds
    variances: Floats  # S²
    targets: Floats  # infinity where the budget alone ends the second stage


@compiled
def pool_over_contexts(design_pairs: Records, features: Floats, variances: Floats) -> None:
    """TS: one S² for all of a treatment's design contexts, from its residuals."""
    contexts, terms = features.shape
    residuals = np.array([pair.mean - design_pairs[0].mean for pair in design_pairs])
    for term in range(terms):
        residuals -= (residuals * features[:, term]).sum() * features[:, term]
    squares, dof = 0.0, -(terms or contexts)
    for h in range(contexts):
        count = design_pairs[h].count
        squares += (count - 1) * variances[h] + (count * residuals[h] ** 2 if terms else 0.0)
        dof += count
    variances[:] = squares / dof


@compiled
def plan_second_stage(pairs: Records, rows: Ints, stages: Stages) -> None:
    """Each design pair is to have max(n0, ⌈h²S²/δ²⌉) replications.

    That is a guarantee only after a first stage of exactly n0 replications that look continuous
    and, for TS, equally noisy in every context.
    """
    n0, plus, features, size_per_variance, most_spread, variances, targets = stages
    design_pairs = np.empty(variances.size, pairs.dtype)
    treatments, guaranteed = pairs.shape[1], True
    for index in range(variances.size):
        design_pairs[index] = pairs[rows[index // treatments], index % treatments]
        varies = span_of(design_pairs[index : index + 1]) > 0
        guaranteed &= design_pairs[index].count == n0 and varies
    load_variances(design_pairs, variances.reshape(-1))
    if not plus:
        for treatment in range(treatments):
            own = variances[:, treatment]
            guaranteed &= math.log(own.mean()) - np.log(own).mean() <= most_spread
            pool_over_contexts(design_pairs[treatment::treatments], features, own)
    for treatment in range(treatments):
        for h in range(len(rows)):
            size = np.ceil(size_per_variance * variances[h, treatment])
            targets[h, treatment] = max(n0, size) if guaranteed else math.inf


@compiled
def next_in(context: Records, planned: Ints, h: int, stages: Stages) -> tuple[float, int]:
    """A design context's key and next treatment. Counts grow in proportion to S² all the way."""
    n0, variances, targets = stages.n0, stages.variances, stages.targets
    neediest = int(np.argmin(planned))
    if variances[h, 0] == 0:
        if planned[neediest] < n0:
            return AWAITING_DATA - (n0 - planned[neediest]), neediest
        for treatment in range(len(context)):
            if context[treatment].count < n0:
                return AWAITING_DATA, treatment
        return FIRST_STAGE_ANSWERED, neediest
    key = math.inf
    for treatment in range(len(context)):
        progress = planned[treatment] / variances[h, treatment]
        if planned[treatment] < targets[h, treatment] and progress < key:
            key, neediest = progress, treatment
    return key, neediest


@compiled
def rule(pairs: Records, differences: Records, changed: Ints, chosen: Ints, work: Any) -> int:
    rows, positions, planned, candidates, tournament, stages = work
    for row in changed:
        h = positions[row]
        if h >= 0:
            load_planned(pairs[row], planned[h])
            key, candidates[h] = next_in(pairs[row], planned[h], h, stages)
            set_key(tournament, h, key)
    if least(tournament)[1] == FIRST_STAGE_ANSWERED:
        plan_second_stage(pairs, rows, stages)
        for h in range(len(rows)):
            key, candidates[h] = next_in(pairs[rows[h]], planned[h], h, stages)
            set_key(tournament, h, key)
    for count in range(len(chosen)):
        h, key = least(tournament)
        if key in (AWAITING_DATA, math.inf):
            return count
        chosen[count, 0], chosen[count, 1] = rows[h], candidates[h]
        planned[h, candidates[h]] += 1
        key, candidates[h] = next_in(pairs[rows[h]], planned[h], h, stages)
        set_key(tournament, h, key)
    return len(chosen)


def _bartlett_bound(contexts: int, treatments: int, dof: int) -> float:
    if contexts == 1:
        return math.inf
    correction = 1 + (contexts + 1) / (3 * contexts * dof)
    return float(chdtri(contexts - 1, _FALSE_ALARM / treatments)) * correction / (contexts * dof)


class TwoStageOptions(Options):
    n0: FirstStage = 10
    plus: bool | None = Field(
        None, description="TS+, with a variance for each pair; by default only with a stop"
    )


class TwoStage(CompiledStrategy):
    """Estimate the variances once, then sample the design in proportion to them."""

    name = "two-stage"
    Options = TwoStageOptions
    rule = staticmethod(rule)
    needs_normal_outputs = True
    trusts_model = True

    def __init__(self, view: View, options: TwoStageOptions) -> None:
        super().__init__(view, options)
        self._rows, positions = sampled_rows(view, on_design=view.model is not None)
        p, k = len(self._rows), view.n_treatments
        plus = view.stop is not None if options.plus is None else options.plus
        features = view.model.features[self._rows] if view.model else np.zeros((p, 0))
        bounds = self._size_per_variance(plus), _bartlett_bound(p, k, options.n0 - 1)
        self._stages = Stages(options.n0, plus, features, *bounds, *np.zeros((2, p, k)))
        tables = np.zeros((p, k), np.int64), np.zeros(p, np.int64), new_tournament(p)
        self.work = (self._rows, positions, *tables, self._stages)

    def _size_per_variance(self, plus: bool) -> float:
        """h²/δ², for an error of α/m at the context whose estimate is least precise."""
        view, n0, p = self.view, self.options.n0, len(self._rows)
        if not (view.stop and view.stop.tolerance) or view.common_random_numbers:
            return math.inf
        if view.model:
            features = view.model.features[: view.n_contexts]
            terms, leaned_on, factor = features.shape[1], p, (features**2).sum(axis=1).max()
        else:
            terms, leaned_on, factor = p, 1, 1.0
        dof, least_of = (n0 - 1, leaned_on) if plus else (n0 * p - terms, 1)
        alpha = (1 - view.stop.confidence) / (1 if view.stop.scope == "each" else view.n_contexts)
        h = solve_h(alpha, view.n_treatments, dof, least_of, (float(factor),))
        return (h / view.stop.tolerance) * (h / view.stop.tolerance)

    def minimum_budget(self) -> int:
        return shortfall(self.view.pairs[self._rows], self.options.n0)

    def estimator(self) -> Estimator:
        return Estimator.LEAST_SQUARES if self.view.model else Estimator.SAMPLE_MEANS

    def certified(self) -> Bools | None:
        """None, which leaves it to the session's stop, where the procedure's premises fail."""
        view, stages = self.view, self._stages
        if math.isinf(stages.size_per_variance) or math.isinf(stages.targets[0, 0]):
            return None
        if stages.targets[0, 0] == 0:
            return np.zeros(view.n_contexts, np.bool_)
        counts, failures = view.pairs["run_count"][self._rows], view.pairs["failed"][self._rows]
        done = ((counts >= stages.targets) & (failures == 0)).all(axis=1)
        return np.full(view.n_contexts, done.all()) if view.model else np.asarray(done)

    def save(self) -> Any:
        return [self._stages.variances, self._stages.targets]

    def restore(self, state: Any) -> None:
        self._stages.variances[:], self._stages.targets[:] = state
