"""One context's leader against each rival, from its own runs, in compiled code.

A rule that decides one replication at a time cannot afford the estimates of the whole study, so
this works in O(treatments). It is more cautious than `sample_estimates`, since a variance that is
too small by chance would starve a pair for good: it pools within the context, only ever raises a
variance, and allows for skew.
"""

import math
from typing import Any

import numpy as np

from crs_service.arrays import Ints, Records, compiled_in_place
from crs_service.estimators.estimates import PRIOR_FREEDOM
from crs_service.estimators.variance_rules import shrunk_variance, welch_dof

COMPARISON = np.dtype(
    [
        ("evidence", "<f8"),  # against a tie: z²/2 for large counts, and less for small ones
        ("variance", "<f8"),  # of the mean difference, from the runs that are answered
        ("remaining", "<f8"),  # the share of the variance that the planned replications leave
        ("by_rival", "<f8"),  # the share of that which one more replication of the rival removes
        ("by_leader", "<f8"),  # the same for one more of the leader
        ("identical", "<i8"),  # how many replications have shown the two to be identical
    ]
)


@compiled_in_place
def leader_of(pairs: Records, differences: Records, row: int) -> int:
    """The allowed treatment that looks best by the context's own runs, or -1 if none has a run.

    With shared seeds, all are compared with the most-sampled treatment.
    """
    return find_leader(pairs, differences, row, len(differences) > 0)


@compiled_in_place
def find_leader(pairs: Records, differences: Records, row: int, shared_seeds: bool) -> int:
    context = pairs[row]
    if shared_seeds:
        return _least_mean(context, differences[row, :, _anchor(context)])
    return _least_mean(context, context)


@compiled_in_place
def compare_with_leader(
    pairs: Records,
    differences: Records,
    row: int,
    planned: Ints,
    shared_seeds: bool,
    comparisons: Records,
) -> tuple[int, bool]:
    """Fill `comparisons`, an array of `COMPARISON`, with each rival's against the context's leader.

    Every allowed pair needs two observations. `planned` is each treatment's observations and
    pending replications. The leader's own entry is left as it is, and an excluded treatment gets
    infinite `evidence`. Returns the leader, and whether any sample has varied.
    """
    context = pairs[row]
    for treatment in range(len(context)):
        if context[treatment].excluded:
            comparisons[treatment].evidence = math.inf
    if shared_seeds:
        return _compare_paired(context, differences[row], planned, comparisons)
    return _compare_independent(context, planned, comparisons)


@compiled_in_place
def _compare_independent(context: Records, planned: Ints, comparisons: Records) -> tuple[int, bool]:
    best = _least_mean(context, context)
    leader = context[best]
    squares = dof = second = third = widest = 0.0
    for pair in context:
        if pair.excluded:
            continue
        weight = 1 / _dof(pair.count)  # so that no one pair sets the pooled variance
        squares, dof = squares + weight * pair.m2, dof + weight * (pair.count - 1)
        second, third = second + pair.run_m2, third + pair.run_m3
        widest = max(widest, pair.mean - leader.mean)
    pooled = squares / dof if squares else widest**2 / leader.count or 1.0
    # For skewed outputs, such as rare events, the variance rises this fast with the mean.
    slope = third / second if second else 0.0
    leader_variance = _raised_toward(leader, pooled)
    for rival in range(len(context)):
        pair, comparison = context[rival], comparisons[rival]
        if rival == best or pair.excluded:
            continue
        gap, rival_variance = pair.mean - leader.mean, _raised_toward(pair, pooled)
        # Take the variances that the two would have if their means met, where those are larger.
        share = _share(rival_variance / pair.count, leader_variance / leader.count)
        of_rival = rival_variance + max(-slope, 0.0) * gap * share
        of_leader = leader_variance + max(slope, 0.0) * gap * (1 - share)
        variance = of_rival / pair.count + of_leader / leader.count
        share = of_rival / pair.count / variance
        dof = welch_dof(share, _dof(pair.count), _dof(leader.count))
        comparison.evidence, comparison.variance = _evidence(gap**2 / variance, dof), variance
        comparison.remaining = (of_rival / planned[rival] + of_leader / planned[best]) / variance
        share = _share(of_rival / planned[rival], of_leader / planned[best])
        comparison.by_rival = share / planned[rival]
        comparison.by_leader = (1 - share) / planned[best]
        comparison.identical = 0 if gap or pair.m2 or leader.m2 else min(pair.count, leader.count)
    return best, squares > 0


@compiled_in_place
def _compare_paired(
    context: Records, differences: Records, planned: Ints, comparisons: Records
) -> tuple[int, bool]:
    """Paired differences grow only when the treatment that lags is run."""
    anchor = _anchor(context)
    best = _least_mean(context, differences[:, anchor])
    squares = dof = 0.0
    for paired in differences[best]:
        weight = 1 / _dof(paired.count)
        squares, dof = squares + weight * paired.m2, dof + weight * max(paired.count - 1, 0)
    pooled = squares / dof if squares else 0.0
    leader = context[best]
    for rival in range(len(context)):
        pair, paired, comparison = context[rival], differences[rival, best], comparisons[rival]
        if rival == best or pair.excluded:
            continue
        gap = differences[rival, anchor].mean - differences[best, anchor].mean
        count = max(paired.count, 1)
        # Treatments that have moved together so far may yet differ, as if on unrelated seeds.
        apart = pair.m2 / (pair.count - 1) + leader.m2 / (leader.count - 1) or gap**2 or 1.0
        variance = _raised_toward(paired, pooled) + apart / _dof(count)
        variance += max(-paired.m3 / paired.m2, 0.0) * gap if paired.m2 else 0.0
        comparison.evidence = _evidence(gap**2 * count / variance, _dof(count))
        comparison.variance = variance / count
        # Imported runs that share their seeds are among the differences, and use no seed of ours.
        imported = max(paired.count - min(pair.settled, leader.settled), 0)
        of_rival = planned[rival] + pair.settled - pair.run_count + imported
        of_leader = planned[best] + leader.settled - leader.run_count + imported
        comparison.remaining = (paired.count + 1) / (min(of_rival, of_leader) + 1)
        comparison.by_rival = 1 / (of_rival + 1) if of_rival <= of_leader else 0.0
        comparison.by_leader = 1 / (of_leader + 1) if of_rival > of_leader else 0.0
        comparison.identical = 0 if paired.mean or paired.m2 else paired.count
    return best, squares > 0


@compiled_in_place
def _anchor(context: Records) -> int:
    """The allowed treatment that has run on the most seeds. Means are measured from its own."""
    anchor = 0
    for treatment in range(len(context)):
        if context[anchor].excluded or context[treatment].settled > context[anchor].settled:
            anchor = treatment
    return anchor


@compiled_in_place
def _least_mean(context: Records, moments: Records) -> int:
    """Of the allowed treatments with a run, the one with the least `mean` in `moments`, or -1."""
    leader, least = -1, math.inf
    for treatment in range(len(context)):
        pair = context[treatment]
        if pair.count and not pair.excluded and moments[treatment].mean < least:
            leader, least = treatment, moments[treatment].mean
    return leader


@compiled_in_place
def _dof(count: int) -> float:
    return float(max(count - 1, 0) + PRIOR_FREEDOM)


@compiled_in_place
def _raised_toward(moments: Any, pooled: float) -> float:
    """The sample variance, drawn up toward a larger pooled one and never down."""
    drawn = shrunk_variance(moments.m2, max(moments.count - 1, 0), pooled, PRIOR_FREEDOM)
    return float(max(drawn, moments.m2 / max(moments.count - 1, 1)))


@compiled_in_place
def _share(part: float, rest: float) -> float:
    return part / (part + rest)


@compiled_in_place
def _evidence(t_squared: float, dof: float) -> float:
    """The logarithm of the fall in Student's density from 0 to t, near enough."""
    return dof / 2 * math.log(1 + t_squared / dof)
