"""Means and variances of one context's pairs, safe to divide by."""

import math

from crs_service.plugin import Floats, Records, compiled

# In variances: stands in for the squared gap of an exact tie, where a rule divides by it.
LEAST_SQUARED_GAP = 1e-18


@compiled
def best_allowed(context: Records) -> int:
    """The allowed treatment with the least sample mean."""
    best = -1
    for treatment in range(len(context)):
        pair = context[treatment]
        if not pair.excluded and (best < 0 or pair.mean < context[best].mean):
            best = treatment
    return best


@compiled
def load_variances(context: Records, variances: Floats) -> bool:
    """Sample variances, with a floor in place of zero. False if every output was the same.

    A pair that has shown one value only may yet show another. Its floor is the context's own
    scale over the pair's count: free of the output's unit, and shrinking as the evidence grows.
    An excluded pair gets that scale itself.
    """
    total, positive = 0.0, 0
    low, high = math.inf, -math.inf
    for treatment in range(len(context)):
        pair = context[treatment]
        if pair.excluded:
            continue
        variances[treatment] = pair.m2 / (pair.count - 1)
        total += variances[treatment]
        positive += pair.m2 > 0
        low, high = min(low, pair.mean), max(high, pair.mean)
    if positive == len(context):
        return True
    scale = total / positive if positive else (high - low) ** 2
    for treatment in range(len(context)):
        if context[treatment].m2 <= 0:
            variances[treatment] = (scale if scale > 0 else 1.0) / max(context[treatment].count, 1)
    return scale > 0
