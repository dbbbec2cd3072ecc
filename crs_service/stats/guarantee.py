"""Which contexts meet a stop, and about how many more replications the others need."""

import math

import numpy as np

from crs_service.stats.arrays import Bools, Floats, Ints, Records, compiled
from crs_service.stats.leads import LEAD, Levels, bound_leads, split_risk, widest_span
from crs_service.stats.linear import LinearModel

# Enough for every radius to be finite and steady, so that a forecast can start from it.
_STEADY_COUNT = 50
_FORECAST_ROUNDS = 16
_TINY = 1e-300


class Guarantee:
    """The stop's bounds over live tables. With a model, half of the risk goes to its bounds."""

    def __init__(
        self,
        pairs: Records,
        differences: Records,
        contexts: int,
        model: LinearModel | None,
        tolerance: float,
        confidence: float,
    ) -> None:
        self._pairs, self._differences, self._model = pairs, differences, model
        self._contexts, treatments = contexts, pairs.shape[1]
        risk = (1 - confidence) / (2 if model else 1)
        self.levels = split_risk(tolerance, risk, contexts, treatments)
        # At a design context any treatment may be the choice, which makes k times the comparisons.
        design_size = len(model.design) if model else 1
        self._design_levels = split_risk(tolerance, risk, design_size * treatments, treatments)
        self._leads = np.zeros(treatments, LEAD)
        # Hints that make `may_be_met` quick. No answer depends on them.
        self._last_open = 0
        self._known_span = _TINY

    def may_be_met(self, through_model: bool) -> bool:
        """False if some context has no treatment that could be certified. Usually O(k)."""
        tables = self._pairs, self._differences
        row = _first_unproven(
            *tables, self._contexts, self._last_open, self.levels, self._known_span, self._leads
        )
        if row < 0:
            return True
        self._last_open = row
        if not through_model:
            return False
        rows, counts = np.array([row]), self._design_runs()
        return any(
            self._model_ratios(rows, choice, counts, self._known_span).max() <= 1
            for choice in range(self._pairs.shape[1])
        )

    def met(self, choices: Ints, through_model: bool) -> Bools:
        """By context: whether the bounds put its choice within the tolerance. -1 is no choice."""
        tables = self._pairs, self._differences
        met = _proven(*tables, choices, self.levels, self._span(), self._leads)
        if through_model:
            met |= self.model_ratios(choices, self._design_runs()).max(axis=1) <= 1
        self._last_open = int(met.argmin())
        return met

    def model_ratios(self, choices: Ints, design_counts: Ints) -> Floats:
        """Contexts by rivals: the model's radius over lead + tolerance, were the design pairs'
        counts these. At most 1 is certain."""
        ratios = np.full((self._contexts, self._pairs.shape[1]), np.inf)
        span = self._span()
        for choice in np.unique(choices[choices >= 0]).tolist():
            rows = np.flatnonzero(choices == choice)
            ratios[rows] = self._model_ratios(rows, choice, design_counts, span)
        return ratios

    def needs(self, rows: Ints, choices: Ints, through_model: bool) -> tuple[Floats, Floats]:
        """About how many more replications would certify each of these contexts, if its means
        stayed as they are: made there, and made over the design. Infinite where unknown."""
        tables = self._pairs, self._differences
        own = _own_needs(*tables, rows, choices, self.levels, self._span(), self._leads)
        if not through_model:
            return own, np.full(len(rows), np.inf)
        runs = self._design_runs()
        counts = np.maximum(runs, _STEADY_COUNT)
        growth = self.model_ratios(choices, counts).max(axis=1)[rows] ** 2
        return own, np.maximum(growth * counts.sum() - runs.sum(), 1.0)

    def _model_ratios(self, rows: Ints, choice: int, counts: Ints, span: float) -> Floats:
        assert self._model
        tables, design = (self._pairs, self._differences), self._model.design
        leads = _design_leads(*tables, design, choice, counts, self._design_levels, span)
        weights = self._model.projection[rows]
        room = weights @ leads["lead"] + self.levels.tolerance
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = np.abs(weights) @ leads["radius"] / room
        return np.where((room > 0) & (ratios >= 0), ratios, np.inf)

    def _design_runs(self) -> Ints:
        assert self._model
        return self._pairs["run_count"][self._model.design]

    def _span(self) -> float:
        span = widest_span(self._pairs)
        self._known_span = max(span, _TINY)
        return span


def cheapest_split(own: Floats, over_design: Floats) -> tuple[float, float]:
    """The least total that meets every need, and the part of it that is spent over the design.

    What is spent there serves all contexts at once. Those that it leaves open pay for themselves.
    """
    order = np.argsort(over_design)
    shared = np.concatenate([[0.0], over_design[order]])
    totals = shared + np.concatenate([np.cumsum(own[order][::-1])[::-1], [0.0]])
    return float(totals.min()), float(shared[totals.argmin()])


@compiled
def _is_proven(
    pairs: Records,
    differences: Records,
    row: int,
    choice: int,
    levels: Levels,
    span: float,
    leads: Records,
) -> bool:
    counts = np.empty(len(leads), np.int64)
    for treatment in range(len(leads)):
        counts[treatment] = pairs[row, treatment].run_count
    bound_leads(pairs, differences, row, choice, counts, levels, span, leads)
    for entry in leads:  # noqa: SIM110 - numba compiles no generator
        if not entry.radius <= entry.lead + levels.tolerance:
            return False
    return True


@compiled
def _proven(
    pairs: Records, differences: Records, choices: Ints, levels: Levels, span: float, leads: Records
) -> Bools:
    proven = np.zeros(len(choices), np.bool_)
    for row, choice in enumerate(choices):
        if choice >= 0:
            proven[row] = _is_proven(pairs, differences, row, choice, levels, span, leads)
    return proven


@compiled
def _first_unproven(
    pairs: Records,
    differences: Records,
    contexts: int,
    start: int,
    levels: Levels,
    span: float,
    leads: Records,
) -> int:
    """The first context from `start` on, going round, where no treatment is proven. Else -1."""
    for step in range(contexts):
        row = (start + step) % contexts
        for choice in range(len(leads)):
            if _is_in_reach(pairs, differences, row, choice, levels.tolerance) and _is_proven(
                pairs, differences, row, choice, levels, span, leads
            ):
                break
        else:
            return row
    return -1


@compiled
def _is_in_reach(
    pairs: Records, differences: Records, row: int, choice: int, tolerance: float
) -> bool:
    for rival in range(pairs.shape[1]):
        if len(differences):
            lead = differences[row, rival, choice].mean
        else:
            lead = pairs[row, rival].run_mean - pairs[row, choice].run_mean
        if lead + tolerance < 0:
            return False
    return True


@compiled
def _design_leads(
    pairs: Records,
    differences: Records,
    design: Ints,
    choice: int,
    counts: Ints,
    levels: Levels,
    span: float,
) -> Records:
    leads = np.zeros(counts.shape, LEAD)
    for point, row in enumerate(design):
        bound_leads(pairs, differences, row, choice, counts[point], levels, span, leads[point])
    return leads


@compiled
def _own_needs(
    pairs: Records,
    differences: Records,
    rows: Ints,
    choices: Ints,
    levels: Levels,
    span: float,
    leads: Records,
) -> Floats:
    """Each rival's count moves toward where its radius just fits, and the choice's keeps up."""
    needs = np.full(len(rows), np.inf)
    runs = np.empty(len(leads))
    for position, row in enumerate(rows):
        choice = choices[row]
        if choice < 0 or not _is_in_reach(pairs, differences, row, choice, levels.tolerance):
            continue
        for treatment in range(len(leads)):
            runs[treatment] = pairs[row, treatment].run_count
        counts = np.maximum(runs, _STEADY_COUNT)
        for round_ in range(_FORECAST_ROUNDS):
            bound_leads(pairs, differences, row, choice, counts, levels, span, leads)
            effort = most = 0.0
            for rival, entry in enumerate(leads):
                if rival != choice:
                    step = entry.radius / (entry.lead + levels.tolerance)
                    # Radii fall steeply at small counts, so steps down are kept short.
                    step = max(step, 1 - 0.3 * (1 - round_ / _FORECAST_ROUNDS))
                    counts[rival] = max(runs[rival], counts[rival] * step)
                    effort += counts[rival] ** 2 / entry.variance
                    most = max(most, counts[rival])
            if not most < math.inf:
                break
            balanced = most if len(differences) else math.sqrt(effort * leads[choice].variance)
            counts[choice] = max(runs[choice], balanced, min(most, _STEADY_COUNT))
        else:
            needs[position] = max((counts - runs).sum(), 1.0)
    return needs
