"""Certifies contexts through a linear model that the user trusts.

If its basis is right, a true mean difference is Σ c·(the true one at a design context), with c the
model's projection. The design contexts' errors are independent, so the half-width of its bound is
√Σ (c·half-width)². Imported runs may share their seeds across contexts, so the part of each error
that comes from imported paired differences is added up as if it were perfectly correlated.
"""

import math

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, Records, compiled
from crs_service.estimators.estimates import moderated, sample_estimates
from crs_service.estimators.lack_of_fit import LackOfFit, check_fit
from crs_service.estimators.linear import LinearModel
from crs_service.stopping.boundary import LEAST_MARGIN, evidence_needed
from crs_service.stopping.comparisons import (
    bound_at,
    context_allowances,
    imported_share,
    mean_difference,
    sample_shortfalls,
)
from crs_service.stopping.direct_proof import STEADY_COUNT
from crs_service.stopping.settings import (
    BoundSettings,
    counted_runs,
    min_runs_by_treatment,
    unavoidable_runs,
)

# These three are judgements. They steer the sampling and the forecast, and no verdict.
_LEAST_COUNT = 10  # about the fewest replications with which a pair's own outputs prove anything
_FOCUS = 4  # the design is sampled for the comparisons furthest from proven, by this power
_FAR_FROM_PROVEN = 30.0  # a half-width of more margins than this is no more urgent
# The design's half-widths are worked out once, for the evidence that a margin of this many
# tolerances needs, and are scaled from there. It is a judgement of what is typical.
_USUAL_MARGIN = 4.0

_BOUND = np.dtype(
    [(name, "<f8") for name in ("difference", "half_width", "exchange_rate", "imported_share")]
)


class ModelProof:
    """`span` is that of `bound_leads`, and `counts` are design contexts by treatments.

    `settings.least_runs` is the minimum sample size at each design context.
    """

    def __init__(
        self,
        pairs: Records,
        differences: Records,
        model: LinearModel,
        settings: BoundSettings,
        scenario: int,
    ) -> None:
        self._pairs, self._differences, self._model = pairs, differences, model
        self._settings, self._scenario = settings, scenario
        self._allowed = pairs["excluded"] == 0
        self.covered: Bools = np.asarray(self._allowed[model.design].all(axis=0))
        """The treatments that the model knows: those that are allowed all over its design."""

    def runs(self) -> Ints:
        return self._pairs["run_count"][self._model.design]

    def unpaired(self) -> Ints:
        """By design pair: the part of `runs` that does not count toward the minimum sample size."""
        return self.runs() - counted_runs(self._pairs[self._model.design], self._settings)

    def _imported_differences(self) -> Ints | int:
        """By design pair: the most paired differences from another that came from imports."""
        if not self._settings.shared_seeds:
            return 0
        design = self._model.design
        settled = self._pairs["settled"][design]
        asked = np.minimum(settled[:, :, None], settled[:, None, :])
        return np.asarray((self._differences["count"][design] - asked).max(axis=2, initial=0))

    def min_sample_size(self) -> Floats:
        """By treatment: the runs that it needs at each design context, for rare events to show."""
        return np.where(self.covered, min_runs_by_treatment(self._settings), 0)

    def runs_to_come(self) -> Floats:
        """By design pair: the runs that any proof through the model needs."""
        return unavoidable_runs(self._pairs[self._model.design], self._settings) * self.covered

    def serves(self, rows: Ints) -> Bools:
        """Whether the model knows every treatment that is allowed in each of these rows."""
        return np.asarray(~(self._allowed[rows] & ~self.covered).any(axis=1))

    def lack_of_fit(self) -> LackOfFit | None:
        rows = np.flatnonzero(self._pairs["count"].any(axis=1))
        if len(rows) <= len(self._model.terms):
            return None
        differences = self._differences[rows if self._settings.shared_seeds else slice(0)]
        estimates = moderated(sample_estimates(self._pairs[rows], differences))
        return check_fit(self._model.features[rows], estimates)

    def leaders(self) -> Ints:
        """By row: the allowed treatment that the design's runs favour, or -1 if they cannot say."""
        design, known = self._model.design, np.flatnonzero(self.covered)
        if not (len(known) and self.runs()[:, known].all()):
            return np.full(len(self._pairs), -1)
        if self._settings.shared_seeds:
            anchors = known[self._pairs["settled"][design][:, known].argmax(axis=1)]
            means = self._differences["mean"][design, :, anchors]
        else:
            means = self._pairs["run_mean"][design]
        fitted = np.where(self._allowed & self.covered, self._model.projection @ means, np.inf)
        return np.where(self.serves(np.arange(len(fitted))), fitted.argmin(axis=1), -1)

    def may_prove(self, row: int, span: float) -> bool:
        """Whether any treatment is proven in this row."""
        model, tables = self._model, (self._pairs, self._differences)
        return _any_proven(
            *tables, model.design, model.projection, row, self._settings, self._scenario, span
        )

    def shortfalls(self, rows: Ints, choices: Ints, counts: Ints | Floats, span: float) -> Floats:
        """For each row and its choice, the largest half-width over margin. Up to 1 is proven."""
        shortfalls = np.full(len(rows), np.inf)
        for choice in np.unique(choices[choices >= 0]).tolist():
            bounds = self._design_bounds(choice, counts, span)
            own = rows[choices == choice]
            shortfalls[choices == choice] = self._ratios(own, choice, bounds).max(axis=1)
        return shortfalls

    def needs(self, rows: Ints, choices: Ints, span: float) -> tuple[Floats, Floats]:
        """The replications that each row needs over the design, or else at the row itself, were
        its outputs as noisy as the design's."""
        unpaired = self.unpaired()
        runs, direct = (self.runs() - unpaired) * self.covered, np.full(len(rows), np.inf)
        counts = np.maximum(runs, np.maximum(self.min_sample_size(), STEADY_COUNT)) * self.covered
        imported = self._imported_differences() * self.covered
        sizes = counts + imported
        for choice in np.unique(choices[choices >= 0]).tolist():
            bounds = self._design_bounds(choice, counts + unpaired, span)
            own = rows[choices == choice]
            # The replications of each of two pairs that would bring their half-width down to 1.
            with np.errstate(invalid="ignore"):
                effort = ((sizes + sizes[:, [choice]]) / 2 * bounds["half_width"] ** 2).mean(axis=0)
            margin = self._model.projection[own] @ bounds["difference"] + self._settings.tolerance
            each = np.maximum(_over_margin(_over_margin(effort, margin), margin), _LEAST_COUNT)
            each = np.where(self._allowed[own], each, 0)
            direct[choices == choice] = each.sum(axis=1) + each.max(axis=1) - _LEAST_COUNT
        growth = self.shortfalls(rows, choices, counts + unpaired, span) ** 2
        on_design = growth * max(sizes.sum(), 1) - (runs + imported).sum()
        return np.maximum(on_design, max(self.runs_to_come().sum(), 1.0)), direct

    def acquisition_values(self, rows: Ints, choices: Ints, counts: Ints, span: float) -> Floats:
        """By design pair: how much one more replication narrows these rows' open comparisons."""
        values, usable = np.zeros(counts.shape), np.maximum(counts - self.unpaired(), 1)
        for choice in np.unique(choices).tolist():
            bounds, own = self._design_bounds(choice, counts, span), rows[choices == choice]
            half_widths = np.where(self.covered, bounds["half_width"], 0)
            of_choice = usable[:, [choice]]
            if np.isinf(half_widths).any():
                lacking = np.isinf(half_widths) & (usable <= of_choice)
                lacking[:, choice] = (np.isinf(half_widths) & (usable >= of_choice)).any(axis=1)
                return lacking / usable
            ratios = np.minimum(self._ratios(own, choice, bounds), _FAR_FROM_PROVEN)
            weights = self._model.projection[own] ** 2
            squares = (half_widths / (half_widths.max() or 1)) ** 2
            urgency = np.where(
                ratios > 1, ratios**_FOCUS / np.maximum(weights @ squares, 1e-300), 0
            )
            load = weights.T @ urgency * squares
            if self._settings.shared_seeds:  # only the treatment that is behind adds a difference
                rivals_share = (np.sign(of_choice - usable) + 1) / 2
            else:
                rivals_share = 1 / (1 + bounds["exchange_rate"] * of_choice / usable)
            values += load * rivals_share
            values[:, choice] += (load * (1 - rivals_share)).sum(axis=1)
        return values / (usable + self._imported_differences())

    wait, worth = min_sample_size, acquisition_values  # the released names

    def _ratios(self, rows: Ints, choice: int, bounds: Records) -> Floats:
        return _ratios(self._pairs, self._model.projection, rows, choice, bounds, self._settings)

    def _design_bounds(self, choice: int, counts: Ints | Floats, span: float) -> Records:
        tables = self._pairs, self._differences, self._model.design
        planned = np.ascontiguousarray(counts, np.float64)
        return _bound_design(*tables, choice, planned, self._settings, self._scenario, span)


def _over_margin(amounts: Floats, margin: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where((margin > 0) & (amounts >= 0), amounts / margin, np.inf)


@compiled
def _bound_design(
    pairs: Records,
    differences: Records,
    design: Ints,
    choice: int,
    counts: Floats,
    settings: BoundSettings,
    scenario: int,
    span: float,
) -> Records:
    """Design contexts by rivals. A weight c may be negative, so a bound covers both directions.

    It is infinite where a treatment is excluded, or is below its minimum sample size.
    """
    bounds = np.zeros(counts.shape, _BOUND)
    evidence = evidence_needed(settings.evidence, _USUAL_MARGIN)
    for point, row in enumerate(design):
        allowances = context_allowances(pairs, row, settings, span)
        for rival in range(pairs.shape[1]):
            if rival == choice:
                continue
            entry, both = bounds[point, rival], (counts[point, choice], counts[point, rival])
            comparison, reverse = (row, choice, rival), (row, rival, choice)
            entry.difference = mean_difference(pairs, differences, comparison, settings)
            entry.half_width, entry.exchange_rate = bound_at(
                pairs, differences, comparison, both, settings, scenario, allowances, evidence
            )
            half_width, exchange_rate = bound_at(
                pairs, differences, reverse, both[::-1], settings, scenario, allowances, evidence
            )
            if half_width > entry.half_width:
                entry.half_width, entry.exchange_rate = half_width, 1 / exchange_rate
            if settings.shared_seeds:
                entry.imported_share = imported_share(pairs, differences, comparison, both)
            is_short = max(sample_shortfalls(pairs, differences, comparison, both, settings)) > 1
            if is_short or pairs[row, choice].excluded or pairs[row, rival].excluded:
                entry.half_width = math.inf
    return bounds


@compiled
def _ratios(
    pairs: Records,
    projection: Floats,
    rows: Ints,
    choice: int,
    bounds: Records,
    settings: BoundSettings,
) -> Floats:
    """Rows by rivals: half-width over margin, and 0 where there is nothing to prove."""
    ratios = np.zeros((len(rows), pairs.shape[1]))
    usual = evidence_needed(settings.evidence, _USUAL_MARGIN)
    for position, row in enumerate(rows):
        for rival in range(pairs.shape[1]):
            if rival == choice or pairs[row, rival].excluded:
                continue
            margin, square, correlated = 1.0, 0.0, 0.0
            for point in range(len(bounds)):
                bound, weight = bounds[point, rival], projection[row, point] / settings.tolerance
                margin += weight * bound.difference
                part = abs(weight * bound.half_width)
                square += part**2 * (1 - bound.imported_share)
                correlated += part * math.sqrt(bound.imported_share)
            square += correlated**2
            scale = evidence_needed(settings.evidence, margin) / usual
            ratio = math.sqrt(square * scale * max(scale, 1.0)) / margin
            is_provable = margin > LEAST_MARGIN and ratio >= 0 and not pairs[row, choice].excluded
            ratios[position, rival] = ratio if is_provable else math.inf
        if pairs[row, choice].excluded:
            ratios[position] = math.inf
    return ratios


@compiled
def _any_proven(
    pairs: Records,
    differences: Records,
    design: Ints,
    projection: Floats,
    row: int,
    settings: BoundSettings,
    scenario: int,
    span: float,
) -> bool:
    counts = np.empty((len(design), pairs.shape[1]))
    for point in range(len(design)):
        for treatment in range(pairs.shape[1]):
            counts[point, treatment] = pairs[design[point], treatment].run_count
    for choice in range(pairs.shape[1]):
        for rival in range(pairs.shape[1]):
            difference = 0.0
            for point, site in enumerate(design):
                at_site = mean_difference(pairs, differences, (site, choice, rival), settings)
                difference += projection[row, point] * at_site
            if difference + settings.tolerance <= 0 and not pairs[row, rival].excluded:
                break
        else:
            bounds = _bound_design(
                pairs, differences, design, choice, counts, settings, scenario, span
            )
            if _ratios(pairs, projection, np.full(1, row), choice, bounds, settings).max() <= 1:
                return True
    return False
