"""The decision tree of a given depth that has the least total loss.

The search is branch and bound. Losses are never negative, so the best tree for a set of rows loses
at least as much as the best tree for any part of it. A split that has placed only some of a
variable's levels therefore bounds every split that places the rest.
"""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, compiled

WORK = 3e9
"""The default limit of a search, in losses added up: some seconds. It does not depend on the clock,
so the same data give the same tree on any machine."""

# About as many losses as can be added up in the time that one call from Python takes.
_WORK_OF_A_CALL = 20_000
# Each leaf is charged this share of the largest total loss, so that of equals the smallest wins.
_LEAF_CHARGE = 1e-12


class Split(NamedTuple):
    """Rows go `left` where `goes_left` is true at their level of the variable."""

    variable: int
    goes_left: Bools
    left: "Tree"
    right: "Tree"


Tree: TypeAlias = Split | int
"""A leaf is the index of its treatment."""


class Best(NamedTuple):
    """`tree` is None where every tree would choose a forbidden treatment somewhere."""

    tree: Tree | None
    is_proven: bool
    """False where the search reached its limit, so that a better tree may exist."""


class _Found(NamedTuple):
    """Without a `tree`, `loss` is a lower bound."""

    loss: float
    tree: Tree | None


def best_trees(
    codes: Ints, is_ordered: Sequence[bool], losses: Floats, depth: int, work: float = WORK
) -> list[Best]:
    """The best tree of each depth from 0 to `depth`.

    `codes` is rows by variables, and numbers each variable's levels from 0. An ordered variable is
    cut at one point, and any other into any two sets of levels. `losses` is rows by treatments:
    zero or more, and infinite where a treatment is forbidden.
    """
    search = _Search(codes, np.array(is_ordered, bool), losses)
    rows = np.ascontiguousarray(np.argsort(search.codes, axis=1, kind="stable"))
    found, best = _Found(math.inf, None), []
    for level in range(depth + 1):
        search.work_left = work
        found = search.deepened(rows, found.tree, level)
        found = search.solve(rows, level, found)
        best.append(Best(found.tree, level < 2 or search.work_left > 0))
    return best


def choices(tree: Tree, codes: Ints) -> Ints:
    """The treatment that the tree gives to each row."""
    if not isinstance(tree, Split):
        return np.full(len(codes), tree)
    goes_left = tree.goes_left[codes[:, tree.variable]]
    return np.where(goes_left, choices(tree.left, codes), choices(tree.right, codes))


class _Search:
    """A set of rows is held as `rows[variable]`: its indexes, in the order of that variable."""

    def __init__(self, codes: Ints, is_ordered: Bools, losses: Floats) -> None:
        self.codes = np.ascontiguousarray(codes.T, np.int64)
        self.work_left = 0.0
        self._is_ordered = is_ordered
        self._losses = np.ascontiguousarray(losses, np.float64)
        self._sizes = self.codes.max(axis=1) + 1
        largest = np.where(np.isfinite(losses), losses, 0).max(axis=1).sum()
        self._charge = _LEAF_CHARGE * (float(largest) or 1.0)

    def solve(self, rows: Ints, depth: int, known: _Found) -> _Found:
        """The best tree for these rows, or `known` if none loses less."""
        shallow = self._shallow(rows, may_split=depth > 0)
        if depth < 2 or shallow.loss <= 3 * self._charge:
            return shallow
        node = _Node(self, rows, depth, shallow if shallow.loss < known.loss else known)
        node.try_cuts(np.flatnonzero(self._is_ordered).tolist())
        for variable in sorted(np.flatnonzero(~self._is_ordered), key=self._sizes.__getitem__):
            node.try_subsets(int(variable))
        return node.best

    def deepened(self, rows: Ints, tree: Tree | None, depth: int) -> _Found:
        """A good tree to start from: this one, with all but its last two levels kept."""
        if not isinstance(tree, Split) or depth < 2:
            return self._shallow(rows, may_split=depth > 0)
        sides = []
        for levels, branch in (tree.goes_left, tree.left), (~tree.goes_left, tree.right):
            part = self.part(rows, tree.variable, levels)
            found = self.deepened(part, branch, depth - 1)
            sides.append(self.solve(part, 2, found) if depth == 3 else found)
        return _joined(tree.variable, tree.goes_left, *sides)

    def part(self, rows: Ints, variable: int, levels: Bools) -> Ints:
        return _kept(rows, self.codes[variable], levels)

    def no_levels(self, variable: int) -> Bools:
        return np.zeros(self._sizes[variable], bool)

    def _shallow(self, rows: Ints, may_split: bool) -> _Found:
        """The best leaf, or the best single split."""
        self.work_left -= rows.size * self._losses.shape[1] + _WORK_OF_A_CALL
        goes_left = np.zeros(self._sizes.max(), bool)
        charge = self._charge if may_split else math.inf
        loss, variable, left, right = _best_stump(
            rows, self.codes, self._is_ordered, self._losses, charge, goes_left
        )
        if loss == math.inf:
            return _Found(loss, None)
        tree = Split(variable, goes_left[: self._sizes[variable]], left, right)
        return _Found(loss + self._charge, left if variable < 0 else tree)


class _Node:
    """The search for the first split of one set of rows."""

    def __init__(self, search: _Search, rows: Ints, depth: int, best: _Found) -> None:
        self._search, self._rows, self._depth = search, rows, depth
        self.best = best

    def try_cuts(self, variables: list[int]) -> None:
        """Halve ranges of cuts, the most promising first. The cuts strictly between two that were
        tried lose at least the left side of the lower one plus the right side of the upper."""
        levels = {variable: self._levels(variable) for variable in variables}
        ranges = [(0.0, variable, 0, len(levels[variable]), 0.0, 0.0) for variable in variables]
        while ranges and self._is_worth(ranges[0][0]):
            _, variable, low, high, left_of_low, right_of_high = heapq.heappop(ranges)
            if high - low < 2:
                continue
            cut = (low + high) // 2
            goes_left = self._search.no_levels(variable)
            goes_left[: levels[variable][cut - 1] + 1] = True
            left, right = self._side(variable, goes_left), self._side(variable, ~goes_left)
            self._offer(_joined(variable, goes_left, left, right))
            for ends in (low, cut, left_of_low, right.loss), (cut, high, left.loss, right_of_high):
                heapq.heappush(ranges, (ends[2] + ends[3], variable, *ends))

    def try_subsets(self, variable: int) -> None:
        """Send the levels left or right one at a time, depth first."""
        first, *levels = self._levels(variable).tolist()
        if not levels:
            return
        nothing = self._search.no_levels(variable)

        def grown(side: tuple[Bools, _Found], level: int) -> tuple[Bools, _Found]:
            members = side[0].copy()
            members[level] = True
            return members, self._side(variable, members)

        empty = nothing, _Found(0.0, None)
        stack = [(0, grown(empty, first), empty)]
        while stack:
            placed, left, right = stack.pop()
            if not self._is_worth(left[1].loss + right[1].loss):
                continue
            if placed == len(levels):
                self._offer(_joined(variable, left[0], left[1], right[1]))
                continue
            both = (grown(left, levels[placed]), right), (left, grown(right, levels[placed]))
            worse_first = sorted(both, key=lambda sides: -sides[0][1].loss - sides[1][1].loss)
            stack += [(placed + 1, *sides) for sides in worse_first]

    def _levels(self, variable: int) -> Ints:
        return np.unique(self._search.codes[variable, self._rows[variable]])

    def _side(self, variable: int, levels: Bools) -> _Found:
        rows = self._search.part(self._rows, variable, levels)
        return self._search.solve(rows, self._depth - 1, _Found(self.best.loss, None))

    def _is_worth(self, lower_bound: float) -> bool:
        return lower_bound < self.best.loss and self._search.work_left > 0

    def _offer(self, found: _Found) -> None:
        if found.loss < self.best.loss:
            self.best = found


def _joined(variable: int, goes_left: Bools, left: _Found, right: _Found) -> _Found:
    if left.tree is None or right.tree is None:
        return _Found(math.inf, None)
    return _Found(left.loss + right.loss, Split(variable, goes_left, left.tree, right.tree))


@compiled
def _kept(rows: Ints, codes: Ints, levels: Bools) -> Ints:
    size = 0
    for row in rows[0]:
        size += levels[codes[row]]
    kept = np.empty((len(rows), size), np.int64)
    for variable in range(len(rows)):
        size = 0
        for row in rows[variable]:
            if levels[codes[row]]:
                kept[variable, size] = row
                size += 1
    return kept


@compiled
def _best_stump(
    rows: Ints, codes: Ints, is_ordered: Bools, losses: Floats, charge: float, goes_left: Bools
) -> tuple[float, int, int, int]:
    """The least loss with at most one split, which costs `charge`; the split's variable, or -1;
    and the treatments on its left and right. Fills `goes_left`."""
    treatments = losses.shape[1]
    by_level = np.empty((rows.shape[1], treatments))
    levels = np.empty(rows.shape[1], np.int64)
    best, chosen, left, right = np.inf, -1, 0, 0
    for variable in range(len(rows)):
        size = 0
        for row in rows[variable]:
            if size == 0 or levels[size - 1] != codes[variable, row]:
                levels[size] = codes[variable, row]
                for treatment in range(treatments):
                    by_level[size, treatment] = 0.0
                size += 1
            for treatment in range(treatments):
                by_level[size - 1, treatment] += losses[row, treatment]
        if variable == 0:
            totals = np.zeros(treatments)
            for level in range(size):
                best, left = _add_and_find_least(totals, by_level, level)
        if is_ordered[variable]:
            loss, cut, one, other = _best_cut(by_level[:size])
        else:
            loss, cut, one, other = _best_pair(by_level[:size])
        if loss + charge < best - (0.0 if chosen < 0 else charge / 2):
            best, chosen, left, right = loss + charge, variable, one, other
            goes_left[:] = False
            if is_ordered[variable]:
                goes_left[: levels[cut] + 1] = True
            else:
                for level in range(size):
                    goes_left[levels[level]] = by_level[level, one] <= by_level[level, other]
    return best, chosen, left, right


@compiled
def _best_cut(by_level: Floats) -> tuple[float, int, int, int]:
    """The least loss of one treatment up to a level and another above it: the loss, that level, and
    the two. Each side is summed from its own end, since infinite losses cannot be subtracted."""
    size, treatments = by_level.shape
    above, best_above = np.empty(size), np.empty(size, np.int64)
    totals = np.zeros(treatments)
    for level in range(size - 1, 0, -1):
        above[level], best_above[level] = _add_and_find_least(totals, by_level, level)
    totals[:] = 0.0
    best = np.inf, 0, 0, 0
    for level in range(size - 1):
        below, best_below = _add_and_find_least(totals, by_level, level)
        if below + above[level + 1] < best[0]:
            best = below + above[level + 1], level, best_below, best_above[level + 1]
    return best


@compiled
def _best_pair(by_level: Floats) -> tuple[float, int, int, int]:
    """As `_best_cut`, where each level takes whichever of the two treatments suits it."""
    size, treatments = by_level.shape
    best = np.inf, 0, 0, 0
    for one in range(treatments):
        for other in range(one + 1, treatments):
            loss = 0.0
            for level in range(size):
                loss += min(by_level[level, one], by_level[level, other])
            if loss < best[0]:
                best = loss, 0, one, other
    return best


@compiled
def _add_and_find_least(totals: Floats, by_level: Floats, level: int) -> tuple[float, int]:
    least, where = np.inf, 0
    for treatment in range(len(totals)):
        totals[treatment] += by_level[level, treatment]
        if totals[treatment] < least:
            least, where = totals[treatment], treatment
    return least, where
