"""Confidence bounds from one context's own outputs, on a choice against each of its rivals.

A *comparison* is a row, a choice and a rival. Its mean difference is the rival's sample mean less
the choice's, and its *margin* is that plus the tolerance. A choice is certified when, against every
rival, the margin is at least the bound's half-width. Only the contiguous prefix of each pair's
replications counts. `LEAD` and `bound_leads` are part of the plugin API, and keep their names.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from crs_service.arrays import Floats, Ints, Records, compiled_in_place
from crs_service.stopping.betting import betting_bound
from crs_service.stopping.boundary import LEAST_MARGIN, evidence_needed
from crs_service.stopping.half_widths import (
    FEWEST_RUNS,
    Bound,
    Side,
    one_sample_half_width,
    two_sample_bound,
)
from crs_service.stopping.settings import DOWN, UP, BoundSettings
from crs_service.stopping.tails import (
    divergence_allowance,
    farthest_of,
    long_tail_allowance,
    skew_of,
    skew_of_differences,
    span_of,
    tail_allowance_of,
    varies,
)

LEAD = np.dtype(
    [
        ("lead", "<f8"),  # the mean difference
        ("radius", "<f8"),  # the half-width: the least margin that these runs would prove
        ("variance", "<f8"),  # an upper bound for the pair, or under shared seeds the difference
        ("own_radius", "<f8"),  # the half-width of the pair's mean alone
        ("exchange", "<f8"),  # the rival's runs that narrow the bound as one of the choice's does
    ]
)

NEGLIGIBLE = 1e-6
"""In tolerances: what a deterministic simulator's outputs may vary by, as threaded sums do. It is
a judgement."""

Comparison: TypeAlias = tuple[int, int, int]
Counts: TypeAlias = tuple[float, float]
"""The runs of the choice and of the rival, made or planned, on the scale of `run_count`."""
Allowances: TypeAlias = tuple[float, float, float]
"""A context's tail allowances: UP, DOWN, and for a pair that has shown one value only."""


@compiled_in_place
def mean_difference(
    pairs: Records, differences: Records, comparison: Comparison, settings: BoundSettings
) -> float:
    row, choice, rival = comparison
    if settings.shared_seeds:
        return float(differences[row, rival, choice].mean)
    return float(pairs[row, rival].run_mean - pairs[row, choice].run_mean)


@compiled_in_place
def bound_leads(
    pairs: Records,
    differences: Records,
    row: int,
    choice: int,
    counts: Ints | Floats,
    levels: BoundSettings,
    study_span: float,
    leads: Records,
    scenario: int = 0,
) -> None:
    """Fill `leads`, an array of `LEAD`, with the bound on the choice against each treatment.

    The choice's own entry has a mean difference and a half-width of 0, and so has an excluded
    treatment's. With the `counts` of the runs made, the half-widths are proven, and with larger
    ones they are a forecast. `study_span` stands in for the range of a context whose outputs have
    all been alike. `pairs` and `differences` are the tables of `scenario`.
    """
    allowances = context_allowances(pairs, row, levels, study_span)
    for rival in range(pairs.shape[1]):
        entry, comparison = leads[rival], (row, choice, rival)
        both = float(counts[choice]), float(counts[rival])
        entry.lead = entry.radius = entry.exchange = 0.0
        if rival != choice and not pairs[row, rival].excluded:
            entry.lead = mean_difference(pairs, differences, comparison, levels)
            entry.radius, entry.exchange = required_margin(
                pairs, differences, comparison, both, levels, scenario, allowances
            )
        _add_rough_variances(pairs, differences, comparison, both[1], levels, entry)


@compiled_in_place
def context_allowances(
    pairs: Records, row: int, settings: BoundSettings, study_span: float
) -> Allowances:
    """With independent seeds, any treatment may stray as far as one of its context has."""
    up = down = 0.0
    if settings.allows_for_jumps and not settings.shared_seeds:
        for treatment in range(pairs.shape[1]):
            up = max(up, tail_allowance_of(pairs[row, treatment], UP))
            down = max(down, tail_allowance_of(pairs[row, treatment], DOWN))
    return up, down, span_of(pairs[row]) or study_span or math.inf


@compiled_in_place
def required_margin(
    pairs: Records,
    differences: Records,
    comparison: Comparison,
    counts: Counts,
    settings: BoundSettings,
    scenario: int,
    allowances: Allowances,
) -> Bound:
    """The bound that the comparison's margin must reach, with these counts.

    Below the minimum sample size, it exceeds the margin by the factor by which the runs fall short.
    """
    margin = mean_difference(pairs, differences, comparison, settings) + settings.tolerance
    evidence = evidence_needed(settings.evidence, margin / settings.tolerance)
    half_width, exchange_rate = bound_at(
        pairs, differences, comparison, counts, settings, scenario, allowances, evidence
    )
    half_width = max(half_width, LEAST_MARGIN * settings.tolerance)
    of_choice, of_rival = sample_shortfalls(pairs, differences, comparison, counts, settings)
    shortfall = max(of_choice, of_rival)
    if shortfall > 1 and margin * shortfall > half_width:
        return Bound(margin * shortfall, math.inf if of_choice >= of_rival else 0.0)
    return Bound(half_width, exchange_rate)


@compiled_in_place
def sample_shortfalls(
    pairs: Records,
    differences: Records,
    comparison: Comparison,
    counts: Counts,
    settings: BoundSettings,
) -> tuple[float, float]:
    """For the choice and the rival: the minimum sample size over the runs. Up to 1 is enough."""
    row, choice, rival = comparison
    least = settings.least_runs
    if settings.shared_seeds:
        # Imported differences narrow a bound, but do not count toward the minimum sample size.
        runs = _paired_runs(pairs, differences, comparison, counts)
        asked = _shared_seeds_reached(pairs[row, choice], pairs[row, rival], counts)
        shortfall = least[choice, rival] / max(min(runs, asked), 1)
        return shortfall, shortfall
    return least[choice, UP] / max(counts[0], 1), least[rival, DOWN] / max(counts[1], 1)


@compiled_in_place
def bound_at(
    pairs: Records,
    differences: Records,
    comparison: Comparison,
    counts: Counts,
    settings: BoundSettings,
    scenario: int,
    allowances: Allowances,
    evidence: float,
) -> Bound:
    """By how much the mean difference can be overstated, at this `evidence`.

    A declared range needs no `evidence`, since its bound takes `settings.log_level`.
    """
    row, choice, rival = comparison
    one, other, tracked = pairs[row, choice], pairs[row, rival], settings.jumps[scenario]
    up, down, span = allowances
    if settings.shared_seeds:
        runs = _paired_runs(pairs, differences, comparison, counts)
        if _is_exact(one, other, settings):
            return _exact_bound(one, other, runs, counts)
        moments, allowance = differences[row, choice, rival], tracked[choice, rival]
        return _paired_bound(one, other, moments, runs, settings, (allowance, span), evidence)
    if _is_exact(one, other, settings):
        return _exact_bound(one, other, min(counts), counts)
    widened = max(up, tracked[choice, UP]), max(down, tracked[rival, DOWN]), span
    return _independent_bound(one, other, counts, settings, widened, evidence)


@compiled_in_place
def _is_exact(one: Any, other: Any, settings: BoundSettings) -> bool:
    """Whether the study calls itself deterministic, and these two pairs bear it out."""
    if not settings.deterministic:
        return False
    for pair in (one, other):
        if varies(pair) and pair.run_high - pair.run_low > NEGLIGIBLE * settings.tolerance:
            return False
    return True


@compiled_in_place
def _exact_bound(one: Any, other: Any, runs: float, counts: Counts) -> Bound:
    is_known = runs >= FEWEST_RUNS and min(one.run_count, other.run_count) > 0
    return Bound(0.0 if is_known else math.inf, math.inf if counts[0] <= counts[1] else 0.0)


@compiled_in_place
def _range(one: Any, other: Any, settings: BoundSettings) -> tuple[float, float]:
    """An output outside the range withdraws the certificate, but sampling goes on regardless."""
    return min(settings.low, other.run_low), max(settings.high, one.run_high)


@compiled_in_place
def _paired_bound(
    one: Any,
    other: Any,
    moments: Any,
    runs: float,
    settings: BoundSettings,
    allowances: tuple[float, float],
    evidence: float,
) -> Bound:
    variance = moments.m2 / max(moments.count, 1)
    if settings.high < math.inf:
        low, high = _range(one, other, settings)
        side = Side(runs, variance, 0.0, high - low - moments.mean)
        return betting_bound(side, Side(0.0, 0.0, 0.0, 0.0), settings.log_level)
    (allowance, span), skew = allowances, skew_of_differences(moments)
    for pair in (one, other):
        allowance = max(allowance, divergence_allowance(pair) if varies(pair) else span)
    if settings.allows_for_jumps:
        farthest = moments.high - moments.mean
        allowance = max(allowance, long_tail_allowance(farthest, runs, variance, skew))
    return Bound(one_sample_half_width(Side(runs, variance, skew, allowance), evidence), 1.0)


@compiled_in_place
def _independent_bound(
    one: Any,
    other: Any,
    counts: Counts,
    settings: BoundSettings,
    allowances: Allowances,
    evidence: float,
) -> Bound:
    if settings.high < math.inf:
        low, high = _range(one, other, settings)
        above = _side(one, UP, counts[0], high - one.run_mean, 0.0, False)
        below = _side(other, DOWN, counts[1], other.run_mean - low, 0.0, False)
        if not above.runs * below.runs:
            return Bound(math.inf, math.inf if counts[0] <= counts[1] else 0.0)
        return betting_bound(above, below, settings.log_level)
    up, down, span = allowances
    above = _side(one, UP, counts[0], up, span, settings.allows_for_jumps)
    below = _side(other, DOWN, counts[1], down, span, settings.allows_for_jumps)
    return two_sample_bound(above, below, evidence)


@compiled_in_place
def _paired_runs(
    pairs: Records, differences: Records, comparison: Comparison, counts: Counts
) -> float:
    """The differences that there will be at these counts, imported ones included."""
    row, choice, rival = comparison
    one, other, made = pairs[row, choice], pairs[row, rival], differences[row, choice, rival].count
    to_come = _shared_seeds_reached(one, other, counts) - min(one.settled, other.settled)
    return float(made + to_come) if made > 1 else 0.0


@compiled_in_place
def imported_share(
    pairs: Records, differences: Records, comparison: Comparison, counts: Counts
) -> float:
    """The share of the paired differences at these counts that came from imports."""
    row, choice, rival = comparison
    asked = min(pairs[row, choice].settled, pairs[row, rival].settled)
    imported = max(differences[row, choice, rival].count - asked, 0)
    return float(min(imported / max(_paired_runs(pairs, differences, comparison, counts), 1), 1))


@compiled_in_place
def _shared_seeds_reached(one: Any, other: Any, counts: Counts) -> float:
    """The seeds that both pairs will have been asked to run, at these counts."""
    of_one, of_other = one.settled - one.run_count, other.settled - other.run_count
    return float(min(counts[0] + of_one, counts[1] + of_other))


@compiled_in_place
def _side(
    pair: Any, direction: int, runs: float, allowance: float, span: float, with_tail: bool
) -> Side:
    """A pair with one value so far may yet stray by `span`. One with a single run shows nothing."""
    runs = runs if pair.run_count > 1 else 0.0
    if not varies(pair):
        return Side(runs, 0.0, 0.0, max(allowance, span))
    variance, skew = pair.run_m2 / pair.run_count, skew_of(pair, direction)
    if with_tail:
        allowance = max(
            allowance, long_tail_allowance(farthest_of(pair, direction), runs, variance, skew)
        )
    return Side(runs, variance, skew, allowance)


@compiled_in_place
def _add_rough_variances(
    pairs: Records,
    differences: Records,
    comparison: Comparison,
    runs: float,
    settings: BoundSettings,
    entry: Any,
) -> None:
    """Figures for a plugin that balances runs by variance. No verdict depends on them."""
    row, choice, treatment = comparison
    if settings.shared_seeds:
        moments = differences[row, treatment, choice]
        entry.variance = moments.m2 / max(moments.count, 1) + entry.radius**2
        return
    pair = pairs[row, treatment]
    variance = pair.run_m2 / max(pair.run_count, 1)
    factor = 2 * settings.log_level / max(runs, 1)
    entry.own_radius = math.sqrt(factor * (1 + factor) * variance) + factor * settings.tolerance
    entry.variance = variance + entry.own_radius**2
