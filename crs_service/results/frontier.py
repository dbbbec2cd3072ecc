"""Incremental analysis: which treatments are on the cost-effectiveness frontier, and their ICERs.

The frontier starts at the cheapest treatment and is the lower convex hull of cost against effect.
A treatment on it has the largest net benefit at thresholds from its own ICER up to the next one's.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Floats, Ints

# Means, and ratios of their differences, that are this close differ by rounding alone.
_SAME_MEAN, _SAME_RATIO = 1e-13, 1e-9


class Status(IntEnum):
    """Numbered as the protocol's Dominance."""

    UNKNOWN = 0
    FRONTIER = 1
    DOMINATED = 2
    """Another costs no more and is no less effective, and is better in one of the two."""
    EXTENDEDLY_DOMINATED = 3
    """A mix of two others costs less for the same effect."""
    TIED = 4
    """An earlier treatment has the same cost and the same effect, and stands for both."""
    EXCLUDED = 5


class Frontier(NamedTuple):
    """Rows by treatments."""

    status: Ints
    versus: Ints
    """The comparator, or -1: the treatment that dominates this one or ties with it, and otherwise
    the next less effective on the frontier."""
    icers: Floats
    """Extra cost for each extra unit of effect. NaN off the frontier and at its start."""


def find_frontier(costs: Floats, effects: Floats) -> Frontier:
    """Each row's incremental analysis. A treatment whose cost or effect is NaN takes no part."""
    known = np.isfinite(costs) & np.isfinite(effects)
    costs, effects = (_merged(np.where(known, each, np.nan)) for each in (costs, effects))
    status, versus = np.zeros(costs.shape, np.int64), np.full(costs.shape, -1)
    icers, rows = np.full(costs.shape, np.nan), np.arange(len(costs))
    by_cost = np.lexsort((-effects, costs))

    leader = by_cost[:, 0]  # the most effective so far
    for rank in by_cost.T[1:]:
        is_behind = effects[rows, rank] <= effects[rows, leader]
        is_same = (effects[rows, rank] == effects[rows, leader]) & (
            costs[rows, rank] == costs[rows, leader]
        )
        status[rows, rank] = np.where(is_same, Status.TIED, Status.DOMINATED) * is_behind
        versus[rows, rank] = np.where(is_behind, leader, -1)
        leader = np.where(is_behind, leader, rank)

    # From each point of the hull, the next is the nearest of those with the least ratio.
    remaining = known & (status == Status.UNKNOWN)
    rows = rows[known.any(axis=1)]
    current = by_cost[rows, 0]
    status[remaining] = Status.EXTENDEDLY_DOMINATED
    while len(rows):
        status[rows, current] = Status.FRONTIER
        gains = effects[rows] - effects[rows, current, None]
        ahead = remaining[rows] & (gains > 0)
        rows, current, gains, ahead = (x[ahead.any(axis=1)] for x in (rows, current, gains, ahead))
        versus[rows] = np.where(ahead, current[:, None], versus[rows])
        extra_costs = costs[rows] - costs[rows, current, None]
        ratios = np.where(ahead, extra_costs / np.where(ahead, gains, 1), np.inf)
        is_least = ratios <= ratios.min(axis=1, keepdims=True) * (1 + _SAME_RATIO)
        current = np.where(is_least, gains, np.inf).argmin(axis=1)
        icers[rows, current] = ratios[np.arange(len(rows)), current]
    return Frontier(status, versus, icers)


def _merged(values: Floats) -> Floats:
    """With those of a row that differ by rounding alone made equal."""
    order = np.argsort(values, axis=1)
    ranked = np.take_along_axis(values, order, axis=1)
    for column in range(1, ranked.shape[1]):
        before, here = ranked[:, column - 1], ranked[:, column]
        ranked[:, column] = np.where(here - before <= _SAME_MEAN * abs(here), before, here)
    merged = np.empty_like(values)
    np.put_along_axis(merged, order, ranked, axis=1)
    return merged
