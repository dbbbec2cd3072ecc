"""How firmly a context's best beats each rival, and what one more replication would add."""

import math
from typing import Any

import numpy as np

from crs_service.plugin import PRIOR_FREEDOM, Ints, Records, compiled
from crs_strategies.numerics.moments import best_allowed

COMPARISON = np.dtype(
    [
        ("evidence", "<f8"),  # z²/2 for large counts, and less for small ones
        ("remaining", "<f8"),  # the share of the gap's variance that the pending replications leave
        ("by_rival", "<f8"),  # the share of that which one more replication of the rival removes
        ("by_best", "<f8"),
        ("identical", "<i8"),  # how many replications have shown the two to be identical
    ]
)


@compiled
def compare_independent(context: Records, planned: Ints, comparisons: Records) -> tuple[int, bool]:
    """Fill in each rival's comparison, from independent samples. Returns the best, and whether any
    output has varied. A rival that is ruled out is beaten with infinite evidence."""
    best = best_allowed(context, context)
    leader = context[best]
    squares = dof = second = third = widest = 0.0
    for pair in context:
        if pair.excluded:
            continue
        weight = 1 / (pair.count - 1 + PRIOR_FREEDOM)  # so that no one pair sets the pool
        squares, dof = squares + weight * pair.m2, dof + weight * (pair.count - 1)
        second, third = second + pair.run_m2, third + pair.run_m3
        widest = max(widest, pair.mean - leader.mean)
    pooled = squares / dof if squares else widest**2 / leader.count or 1.0
    # For skewed outputs, such as rare events, the variance rises this fast with the mean.
    slope = third / second if second else 0.0
    of_best = _moderated(leader, pooled)
    for rival in range(len(context)):
        if context[rival].excluded:
            comparisons[rival].evidence = math.inf
        elif rival != best:
            pair, comparison = context[rival], comparisons[rival]
            gap, of_rival = pair.mean - leader.mean, _moderated(pair, pooled)
            # Take the variances that the two would have if they met, where those are larger.
            part = _share(of_rival / pair.count, of_best / leader.count)
            rivals = of_rival + max(-slope, 0.0) * gap * part
            bests = of_best + max(slope, 0.0) * gap * (1 - part)
            noise = rivals / pair.count + bests / leader.count
            part = rivals / pair.count / noise
            welch = part**2 / _dof(pair.count) + (1 - part) ** 2 / _dof(leader.count)
            comparison.evidence = _evidence(gap**2 / noise, 1 / welch)
            comparison.remaining = (rivals / planned[rival] + bests / planned[best]) / noise
            part = _share(rivals / planned[rival], bests / planned[best])
            comparison.by_rival = part / planned[rival]
            comparison.by_best = (1 - part) / planned[best]
            comparison.identical = (
                0 if gap or pair.m2 or leader.m2 else min(pair.count, leader.count)
            )
    return best, squares > 0


@compiled
def compare_paired(
    context: Records, differences: Records, planned: Ints, comparisons: Records
) -> tuple[int, bool]:
    """The same from paired differences, which grow only when the one that lags is run.

    As in the result, means are measured from the treatment that has run on the most seeds.
    """
    anchor = 0
    for treatment in range(len(context)):
        if context[anchor].excluded or context[treatment].settled > context[anchor].settled:
            anchor = treatment
    best = best_allowed(context, differences[:, anchor])
    squares = dof = 0.0
    for paired in differences[best]:
        weight = 1 / _dof(paired.count)
        squares, dof = squares + weight * paired.m2, dof + weight * max(paired.count - 1, 0)
    pooled = squares / dof if squares else 0.0
    leader = context[best]
    for rival in range(len(context)):
        if context[rival].excluded:
            comparisons[rival].evidence = math.inf
        elif rival != best:
            pair, paired, comparison = context[rival], differences[rival, best], comparisons[rival]
            gap = differences[rival, anchor].mean - differences[best, anchor].mean
            count = max(paired.count, 1)
            # Treatments that have moved together so far may yet part, as if on unrelated seeds.
            apart = pair.m2 / (pair.count - 1) + leader.m2 / (leader.count - 1) or gap**2 or 1.0
            variance = _moderated(paired, pooled) + apart / _dof(count)
            variance += max(-paired.m3 / paired.m2, 0.0) * gap if paired.m2 else 0.0
            comparison.evidence = _evidence(gap**2 * count / variance, _dof(count))
            rivals, bests = planned[rival] - _unpaired(pair), planned[best] - _unpaired(leader)
            comparison.remaining = (paired.count + 1) / (min(rivals, bests) + 1)
            comparison.by_rival = 1 / (rivals + 1) if rivals <= bests else 0.0
            comparison.by_best = 1 / (bests + 1) if rivals > bests else 0.0
            comparison.identical = 0 if paired.mean or paired.m2 else paired.count
    return best, squares > 0


@compiled
def _unpaired(pair: Any) -> int:
    """Its observations less its seeds: imports have no seed, and failures no observation."""
    return int(pair.run_count - pair.settled)


@compiled
def _dof(count: int) -> float:
    return float(max(count - 1, 0) + PRIOR_FREEDOM)


@compiled
def _moderated(moments: Any, pooled: float) -> float:
    """The sample variance, drawn up toward a larger pooled one and never down."""
    drawn = (moments.m2 + PRIOR_FREEDOM * pooled) / _dof(moments.count)
    return float(max(drawn, moments.m2 / max(moments.count - 1, 1)))


@compiled
def _share(part: float, rest: float) -> float:
    return part / (part + rest)


@compiled
def _evidence(z_squared: float, dof: float) -> float:
    """The logarithm of the fall in Student's density from 0 to z, near enough."""
    return dof / 2 * math.log(1 + z_squared / dof)
