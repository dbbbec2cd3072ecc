"""The rule of `auto` for a study that has a stop."""

from typing import Any

import numpy as np

from crs_service.plugin import (
    Bools,
    Estimator,
    Floats,
    Guarantee,
    Ints,
    LinearModel,
    Options,
    Strategy,
    View,
)
from crs_strategies.auto_rules.acquisition import planned_counts
from crs_strategies.auto_rules.closing import FIRST_STAGE, Closing
from crs_strategies.auto_rules.rounds import NO_PAIRS
from crs_strategies.startup.design import require_model
from crs_strategies.startup.first_stage import shortfall

# The constants are judgements. docs/benchmarks/stopping.md measures the rule that they make.
# A stage adds this share to the whole study, or to the design pairs whose acquisition values are
# at least `_NEARLY` times the highest.
_GROWTH = 0.08
_NEARLY = 0.6
_LEAST_DIRECT_STAGE = 50
# With fewer runs than this for each pair, the model makes a better map than their own runs do.
_AFFORDABLE = 10
# Probes bring the simulated contexts to this many more than the terms, so that misfit can show.
_SPARE_POINTS = 3
# A probe gets the design's mean count up to `_FULL_PROBE`, and beyond that this share of it.
_PROBE_SHARE, _FULL_PROBE = 0.25, 25


def choose_probes(model: LinearModel, contexts: int) -> Ints:
    """Contexts that each lie as far as can be from the design and the probes before them."""
    features, probes = model.features[:contexts], list[int]()
    distances = np.full(contexts, np.inf)
    for position in range(len(model.terms) + _SPARE_POINTS):
        if position < len(model.design):
            row = model.design[position]
        elif distances.max() > 0:
            probes.append(row := int(distances.argmax()))
        distances = np.minimum(distances, ((features - model.features[row]) ** 2).sum(axis=1))
    return np.array(probes, np.int64)


class AutoToStop(Strategy):
    sees_exclusions = True

    def __new__(cls, view: View, options: Options) -> Strategy:  # type: ignore[misc]
        return ClosingWithModel(view, options) if view.model else Closing(view, options)


class ClosingWithModel(Closing):
    """Works in stages. One samples the design, while that is the cheapest way to certify some
    contexts. The others sample the open contexts directly: the hardest few, or all of them if the
    model is not trusted or the data reject it.

    Where the budget is too small for every context to have runs of its own, it samples as if the
    model were trusted. That certifies nothing, but makes the best map.
    """

    def __init__(self, view: View, options: Options) -> None:
        super().__init__(view, options)
        model, allowed = require_model(view), view.pairs["excluded"] == 0
        if view.budget < _AFFORDABLE * allowed[: view.n_contexts].sum():
            self._guides = Guarantee.for_scenarios(view, trust_model=True)
        else:
            self._guides = self.guarantees
        self._design, self._allowed = model.design, allowed
        self._probes = choose_probes(model, view.n_contexts)
        self._penalties = self.work.penalties.copy()
        self._queue = NO_PAIRS
        self._direct_left = 0

    def choose(self, limit: int) -> Ints:
        chosen = self._from_stage(limit, self.view.changed)
        if not len(chosen):
            self._plan_stage()
            chosen = self._from_stage(limit, np.arange(len(self.view.pairs)))
        return chosen

    def _from_stage(self, limit: int, changed: Ints) -> Ints:
        if not self._direct_left:
            chosen, self._queue = self._queue[:limit], self._queue[limit:]
            return chosen
        view, chosen = self.view, np.empty((min(limit, self._direct_left), 2), np.int64)
        changed.flags.writeable = False  # as the view's is, so that the rule is compiled once
        count = self.rule(view.pairs, view.differences, changed, chosen, self.work)
        self._direct_left -= count
        return chosen[:count]

    def _plan_stage(self) -> None:
        design, self._direct_left = self.view.pairs[self._design], 0
        counts, allowed = design["count"] + design["pending"], self._allowed[self._design]
        planned = planned_counts(self.view)[self._design]
        if (fewest := planned[allowed].min()) < FIRST_STAGE:
            self._enqueue(self._design, planned == fewest)
            return
        if design["run_count"][allowed].min() < 2:
            return
        is_open, more = np.zeros(self.view.n_contexts, np.bool_), np.zeros(counts.shape)
        for guide in self._guides:
            own_open, own_more = self._design_stage(guide, counts, planned)
            is_open, more = is_open | own_open, np.maximum(more, own_more)
        if more.any():
            sites = np.concatenate([self._design, self._probes])
            self._enqueue(sites, np.vstack([more, self._probes_due(planned + more)]))
            return
        if not is_open.any() and self._guides is not self.guarantees:
            is_open[:] = True
        self.work.penalties[:] = np.where(is_open, self._penalties, np.inf)
        self._direct_left = max(_LEAST_DIRECT_STAGE, int(_GROWTH * self.view.spent))

    def _design_stage(self, guide: Guarantee, counts: Ints, planned: Ints) -> tuple[Bools, Floats]:
        """In one scenario: the open contexts that the design is not to serve, and the runs to add
        to the design for the others."""
        fits, more = guide.model_fits(), np.zeros(counts.shape)
        is_open = guide.proven_choices(through_model=fits)[0] < 0
        if not (fits and guide.model):
            return is_open, more
        rows, leaders = np.flatnonzero(is_open), guide.model.leaders()[: len(is_open)]
        rows = rows[guide.forecast(rows, leaders, through_model=True).on_design]
        if not len(rows):
            return is_open, more
        more = np.maximum(guide.model.min_sample_size() - planned, 0)
        if not more.any():
            values = guide.model.acquisition_values(rows, leaders[rows], counts, guide.span())
            more = (values > _NEARLY * values.max()) * np.ceil(_GROWTH * planned)
        if more.any() or self.view.pairs["pending"][self._design].any():
            is_open[rows] = False
        return is_open, more

    def _probes_due(self, design_counts: Ints | Floats) -> Floats:
        """A probe keeps up with the design at first, and later with a share of it."""
        usual = design_counts.mean(axis=0)
        target = np.maximum(np.minimum(usual, _FULL_PROBE), _PROBE_SHARE * usual)
        made = self.view.count[self._probes] + self.view.pending[self._probes]
        return np.maximum(target - made, 0)

    def _enqueue(self, rows: Ints, amounts: Any) -> None:
        """A round at a time, so that a budget that ends within the stage favours no pair."""
        sizes = (amounts * self._allowed[rows]).astype(np.int64).ravel()
        flat = np.repeat(np.arange(len(sizes)), sizes)
        rounds = np.arange(len(flat)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        points, treatments = divmod(flat[np.argsort(rounds, kind="stable")], amounts.shape[1])
        self._queue = np.column_stack([rows[points], treatments])

    def minimum_budget(self) -> int:
        return shortfall(self.view.pairs[self._design], FIRST_STAGE)

    def estimator(self) -> Estimator:
        return Estimator.BLENDED

    def save(self) -> Any:
        is_open = np.isfinite(self.work.penalties)
        return {"queue": self._queue, "direct_left": self._direct_left, "open": is_open}

    def restore(self, state: Any) -> None:
        self._queue, self._direct_left = state["queue"], state["direct_left"]
        self.work.penalties[:] = np.where(state["open"], self._penalties, np.inf)
