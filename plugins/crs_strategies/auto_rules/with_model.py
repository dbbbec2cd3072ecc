"""The rule of `auto` for a study with a model and no tolerance.

It plans a round at a time. Most of a round goes where it most lowers the doubt about the map,
Σ Φ(−z)·(the relative fall in that comparison's variance). The rest probes contexts regardless of
doubt, since a wrong model can be sure of a wrong choice.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from crs_service.plugin import (
    Bools,
    Estimator,
    Floats,
    Ints,
    Options,
    Strategy,
    VarianceReduction,
    View,
)
from crs_strategies.auto_rules.acquisition import (
    Acquisition,
    compare,
    new_acquisition,
    planned_counts,
)
from crs_strategies.auto_rules.rounds import Round, even_order
from crs_strategies.auto_rules.scenarios import in_turn
from crs_strategies.startup.design import require_model

# The constants are judgements. docs/benchmarks/savings.md measures the rule that they make.
FIRST_STAGE = 3
ROUND_SHARE = 0.08
"""The size of a round, as a share of the observations so far."""
DIRECT_CREDIT = 0.5
"""Extra credit for simulating a doubtful context itself, which helps even if the model is wrong."""
OWN_SAKE = 0.1
"""After a misfit, a context gets its first runs only if their value to itself is at least this
share of their value to others. Otherwise a round would spread over all its neighbours."""
LEAST_PROBING, MOST_PROBING = 0.05, 0.5
"""The limits of the share of a round that goes to probes."""
FEW_ERRORS = 0.01
"""With fewer wrong choices expected than this, the model is the main risk, and probing grows."""

_LEVEL, _POSITION, _DUE = range(3)
_PER_MILLE = 1000
# A row whose squared distance from a span is less than this lies in it.
_SPANNED = 1e-10


class AutoWithModel(Strategy):
    sees_exclusions = True

    def __init__(self, view: View, options: Options) -> None:
        super().__init__(view, options)
        model = require_model(view)
        self._allowed: Bools = view.pairs["excluded"] == 0
        self._design = _design_pairs(model.features, model.design, self._allowed)
        self._importance = np.zeros(len(view.pairs))
        self._importance[: view.n_contexts] = (1 + view.n_contexts * view.weights) / 2
        self._probe_order = even_order(view.n_contexts)
        self._probing = [1, 0, 0]
        """The level reached, the position in the order, and the thousandths of a probe now due."""
        self._round = Round(view)

    def choose(self, limit: int) -> Ints:
        if not len(chosen := self._round.take(limit)):
            self._round.begin(self._plan(limit))
            chosen = self._round.take(limit)
        return chosen

    def minimum_budget(self) -> int:
        return int(self._first_stage().sum())

    def estimator(self) -> Estimator:
        return Estimator.BLENDED

    def save(self) -> Any:
        return {"round": self._round.save(), "probing": self._probing}

    def restore(self, state: Any) -> None:
        """Another of `auto`'s rules may have saved the state, and there is then none to take."""
        if not (state and "probing" in state):
            return
        self._probing = [int(number) for number in state["probing"]]
        if "round" in state:
            self._round.restore(state["round"])
        else:  # checkpoint format 1 lists the round in full
            amounts = np.zeros(self._allowed.shape, np.int64)
            np.add.at(amounts, tuple(state["queue"].T), 1)
            self._round.begin(amounts)

    def _first_stage(self) -> Ints:
        return np.maximum(FIRST_STAGE - planned_counts(self.view), 0) * self._design

    def _plan(self, limit: int) -> Ints:
        view, amounts = self.view, self._first_stage()
        counts = view.pairs["count"]
        if amounts.any():
            return amounts
        if (thin := self._design & (counts < 2)).any():  # its answers are awaited, or have failed
            return np.asarray(thin & (view.pairs["pending"] == 0), np.int64)
        size = self._round.size(limit, ROUND_SHARE, counts.sum())
        acquisition, planned = new_acquisition(view, len(counts)), planned_counts(view)
        scenarios = in_turn(view, int(math.log1p(counts.sum()) / math.log1p(ROUND_SHARE)))
        errors = sum(self._add_values(scenario, acquisition, planned) for scenario in scenarios)
        errors *= len(view.scenarios) / len(scenarios)
        share = LEAST_PROBING + (MOST_PROBING - LEAST_PROBING) * math.exp(-errors / FEW_ERRORS)
        self._probing[_DUE] += round(_PER_MILLE * share) * size
        probes = self._probe(planned, self._probing[_DUE] // _PER_MILLE)
        self._probing[_DUE] -= _PER_MILLE * int(probes.sum())
        amounts = acquisition.share_out(max(size - int(probes.sum()), 0))
        # A pair that is opened gets two replications, so that it shows its own noise.
        amounts = np.maximum(amounts + (amounts + planned == 1) * (amounts > 0), probes)
        return amounts if amounts.any() else self._probe(planned, size)

    def _add_values(self, scenario: View, acquisition: Acquisition, planned: Ints) -> float:
        """Add one scenario's acquisition values, and return its expected number of wrong choices.

        The pairs simulated so far and the most doubtful context are eligible, and after a misfit
        the other doubtful contexts too.
        """
        estimates = scenario.estimate(Estimator.BLENDED, gaps_only=True)
        comparisons = compare(estimates)
        chances = ndtr(-comparisons.scores) * (self._importance > 0)[:, None]
        sensitivity = self._importance[:, None] * chances / comparisons.variances
        reduction = VarianceReduction(scenario, estimates, comparisons.leaders, sensitivity)
        values = reduction.of_runs()
        eligible = planned > 0
        eligible[sensitivity.max(axis=1).argmax()] = True
        if not estimates.reliable:
            eligible |= values.here > OWN_SAKE * values.elsewhere
        total = (1 + DIRECT_CREDIT) * values.here + values.elsewhere
        acquisition.add(comparisons.leaders, total * eligible, values.effective_runs)
        return float(chances.sum())

    def _probe(self, planned: Ints, size: int) -> Ints:
        """Level L brings the first L² contexts of the order to L + 1 replications of each pair."""
        probing, order, probes = self._probing, self._probe_order, np.zeros_like(planned)
        while size > 0:
            level, end = probing[_LEVEL], min(probing[_LEVEL] ** 2, len(order))
            rows = order[probing[_POSITION] : end]
            lacking = np.maximum(level + 1 - planned[rows] - probes[rows], 0) * self._allowed[rows]
            taken = int(np.searchsorted(np.cumsum(lacking.sum(axis=1)), size)) + 1
            probes[rows[:taken]] += lacking[:taken]
            size -= int(lacking[:taken].sum())
            probing[_POSITION] += taken
            if probing[_POSITION] >= end:
                probing[_LEVEL], probing[_POSITION] = level + 1, 0
        return probes


def _design_pairs(features: Floats, design: Ints, allowed: Bools) -> Bools:
    """The allowed pairs of the design. Where exclusions leave a treatment too few of them for its
    coefficients, the rows that lie furthest outside their span join them."""
    pairs = np.zeros_like(allowed)
    pairs[design] = allowed[design]
    for treatment in np.flatnonzero(~allowed[design].all(axis=0)).tolist():
        outside = features * allowed[:, treatment, None]
        for row in np.flatnonzero(pairs[:, treatment]).tolist():
            outside = _without_direction(outside, outside[row])
        while (lengths := (outside**2).sum(axis=1)).max() > _SPANNED:
            pairs[row := int(lengths.argmax()), treatment] = True
            outside = _without_direction(outside, outside[row])
    return pairs


def _without_direction(vectors: Floats, direction: Floats) -> Floats:
    if (length := direction @ direction) <= _SPANNED:
        return vectors
    return vectors - np.outer(vectors @ direction, direction / length)
