"""The rule of `auto` for a study of many contexts, with neither a model nor a tolerance.

It plans a round at a time. Most of a round goes where it most lowers the map's expected loss, as
the pooled estimates have it. The rest goes by each context's own data, since pooled estimates can
be sure of a wrong choice in a context that differs from its neighbours.
"""

from typing import Any

import numpy as np

from crs_service.plugin import (
    Estimates,
    Estimator,
    Floats,
    Ints,
    Options,
    Strategy,
    VarianceReduction,
    View,
)
from crs_strategies.auto_rules.acquisition import Acquisition, Comparisons, compare, new_acquisition
from crs_strategies.auto_rules.rounds import Round
from crs_strategies.auto_rules.scenarios import OwnData, in_turn
from crs_strategies.auto_rules.without_model import floored_weights

# The constants are judgements. docs/benchmarks/pooling.md measures the method that they make.
ROUND_SHARE = 0.2
"""The size of a round, as a share of the replications so far."""
OPENING_SHARE = 0.6
"""Of a round, for contexts that have not been simulated yet, while there are any."""
OWN_DATA_SHARE = 0.1
"""The least part of a round that goes by the contexts' own data."""
_FIRST_STAGE = 2
# The first stage takes about this many pairs, and no fewer contexts than that.
_FIRST_PAIRS, _FEWEST_CONTEXTS = 240, 6
_LONGEST_FIRST_STAGE = 10
# The degrees of freedom of the t density that stands in for a gap's normal one.
_TAIL_DOF = 8.0
# As the part of the estimates' precision that is the contexts' own rises from the first of these to
# the second, the part of a round that goes by their own data rises to all of it.
_NO_GAIN = (0.6, 0.9)


def should_pool(view: View) -> bool:
    """Whether there are neighbours enough to learn from, and few enough for the estimator."""
    contexts, treatments = view.n_contexts, view.n_treatments
    has_doses = len({repr(treatment.parameters) for treatment in view.treatments}) >= 6
    enough = contexts >= 16 or (has_doses and contexts * treatments >= 48)
    return enough and treatments <= 100 and contexts * treatments**2 <= 5_000_000


class AutoWithPooling(Strategy):
    sees_exclusions = True

    def __init__(self, view: View, options: Options) -> None:
        super().__init__(view, options)
        self._weights, self._allowed = floored_weights(view), ~view.excluded
        # A fixed shuffle, which unlike a stride cannot fall into step with a grid.
        self._order = np.random.default_rng(0).permutation(view.n_contexts)
        self._first = self._order[: max(_FIRST_PAIRS // view.n_treatments, _FEWEST_CONTEXTS)]
        self._round, self._own_data = Round(view), OwnData(view)
        self._own_data_left = self._rounds = 0

    def choose(self, limit: int) -> Ints:
        if len(chosen := self._round.take(limit)):
            return chosen
        if not self._own_data_left:
            amounts = self._first_stage(limit)
            self._round.begin(self._plan(limit) if amounts is None else amounts)
            self._own_data.forget()
            if len(chosen := self._round.take(limit)) or not self._own_data_left:
                return chosen
        chosen = self._own_data.choose(min(limit, self._own_data_left))
        self._own_data_left -= len(chosen)
        return chosen

    def minimum_budget(self) -> int:
        if self.view.count.sum() >= _FIRST_STAGE * self._allowed[self._first].sum():
            return 0
        return int(self._lacking(self._first[:_FEWEST_CONTEXTS], _FIRST_STAGE).sum())

    def estimator(self) -> Estimator:
        return Estimator.POOLED

    def save(self) -> Any:
        counters = {"own_data_left": self._own_data_left, "rounds": self._rounds}
        return {"round": self._round.save()} | counters

    def restore(self, state: Any) -> None:
        """Another of `auto`'s rules may have saved the state, and there is then none to take."""
        if state and "rounds" in state:
            self._round.restore(state["round"])
            self._own_data_left, self._rounds = state["own_data_left"], state["rounds"]

    def _first_stage(self, wanted: int) -> Ints | None:
        """The next part of the first stage, or None once it is over. While its answers are awaited
        it grows, so that workers stay busy: by more contexts, then by more of each."""
        for rows in (self._first[:_FEWEST_CONTEXTS], self._first):
            if (lacking := self._lacking(rows, _FIRST_STAGE)).any():
                return lacking
        if self.view.count.sum() >= 0.75 * _FIRST_STAGE * self._allowed[self._first].sum():
            return None
        few = max(wanted // self.view.n_treatments, len(self._first) // 4, 1)
        for target in range(_FIRST_STAGE, _LONGEST_FIRST_STAGE + 1):
            is_short = self._lacking(self._order, target).sum(axis=1) > 0
            if len(rows := self._order[is_short[self._order]]):
                return self._lacking(rows[:few], target)
        return lacking

    def _plan(self, limit: int) -> Ints:
        view = self.view
        size = self._round.size(limit, ROUND_SHARE, view.count.sum())
        acquisition, opening, gains = (
            new_acquisition(view, view.n_contexts),
            np.zeros(view.n_contexts),
            [],
        )
        is_new = ~(view.count + view.pending).any(axis=1)
        for scenario in in_turn(view, self._rounds):
            estimates = scenario.estimate(Estimator.POOLED, gaps_only=True)
            if np.isnan(estimates.variances[: view.n_contexts][self._allowed]).any():
                gains.append((1.0, 1.0))  # it cannot judge yet, or has failed
                continue
            gains.append(self._add_values(scenario, estimates, acquisition, opening, is_new))
        self._rounds += 1
        amounts = np.zeros(view.count.shape, np.int64)
        own_share = self._own_data_share(gains)
        if is_new.any() and own_share < 1:
            amounts += self._open(opening, is_new, int(max(OPENING_SHARE, own_share) * size))
            own_share = 0.0
        amounts += acquisition.share_out(max(int((1 - own_share) * size) - int(amounts.sum()), 0))
        left = int(own_share * size) if amounts.any() else size
        self._own_data_left = self._round.calls_for(left)
        return amounts

    def _add_values(
        self,
        scenario: View,
        estimates: Estimates,
        acquisition: Acquisition,
        opening: Floats,
        is_new: Any,
    ) -> tuple[float, float]:
        """Add one scenario's acquisition values. Returns the loss at stake, and the part of it
        that rests on the contexts' own data."""
        view, rows = self.view, len(estimates.means)
        comparisons = compare(estimates)
        weights = np.r_[self._weights, np.zeros(rows - view.n_contexts)]
        sensitivity = weights[:, None] * _loss_per_variance(comparisons)
        reduction = VarianceReduction(scenario, estimates, comparisons.leaders, sensitivity)
        gaps, own = reduction.of_gaps(), slice(view.n_contexts)
        values = reduction.of_runs()
        opening += (gaps.here + gaps.elsewhere)[own].sum(axis=1)
        made = np.maximum(view.count, 1)
        total = (values.here + values.elsewhere)[own] * ~is_new[:, None]
        acquisition.add(comparisons.leaders[own], total, values.effective_runs[own])
        at_leader = made[np.arange(len(made)), comparisons.leaders[own]][:, None]
        paired = view.common_random_numbers
        together = np.minimum(made, at_leader) if paired else 2 / (1 / made + 1 / at_leader)
        stakes = (sensitivity * comparisons.variances)[own] * (view.count > 0)
        return float(stakes.sum()), float(
            (stakes * np.minimum(together / gaps.effective_runs[own], 1)).sum()
        )

    def _own_data_share(self, gains: list[tuple[float, float]]) -> float:
        """All of the round where pooling adds next to nothing to the contexts' own data."""
        stake, on_own_data = np.sum(gains, axis=0)
        share = on_own_data / stake if stake > 0 else 1.0
        return float(np.interp(share, _NO_GAIN, [OWN_DATA_SHARE, 1]))

    def _open(self, values: Floats, is_new: Any, size: int) -> Ints:
        """One replication of each treatment in some new contexts, drawn in proportion to the root
        of their value, so that they are both useful and spread out."""
        luck = np.empty(len(values))
        luck[self._order] = np.arange(1, len(values) + 1)
        keys = luck / np.sqrt(values + 1e-6 * values.max() + 1e-300)
        rows = np.flatnonzero(is_new)[np.argsort(keys[is_new], kind="stable")]
        return self._lacking(rows[: max(size // self.view.n_treatments, 1)], 1)

    def _lacking(self, rows: Ints, target: int) -> Ints:
        view, lacking = self.view, np.zeros(self.view.count.shape, np.int64)
        made = view.count[rows] + view.pending[rows]
        lacking[rows] = np.maximum(target - made, 0) * self._allowed[rows]
        return lacking


def _loss_per_variance(comparisons: Comparisons) -> Floats:
    """The slope of a comparison's expected loss in its variance, φ(z)/2σ, with Student's tails."""
    density = (1 + np.minimum(comparisons.scores, 1e12) ** 2 / _TAIL_DOF) ** (-(_TAIL_DOF + 1) / 2)
    return np.asarray(density * np.isfinite(comparisons.scores) / np.sqrt(comparisons.variances))
