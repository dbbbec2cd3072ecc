"""Checks that a basis can be fitted, and chooses the contexts to fit it at."""

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.study.contexts import Contexts
from crs_service.tabular.scalars import is_number

# The share of a column's spread that the columns before it must leave unexplained.
_INDEPENDENT = 1e-9
# A spread below this share of a column's size is rounding error.
_ROUNDING = 1e-13
# An exchange must raise the determinant by more than rounding could, or it might go on for ever.
_WORTH_AN_EXCHANGE = 1.001
# So many rows are copied at a time, which is 13 MB at the limit on terms.
_BLOCK = 8192


def dependencies(features: Floats) -> dict[int, list[int]]:
    """Each column that earlier ones determine, with those. The intercept, column 0, is implied."""
    r = _triangle(features, *_centre_and_scale(features))
    found, kept = {}, [0]
    for column in range(1, r.shape[1]):
        q, kept_r = np.linalg.qr(r[:, kept])
        explained = q.T @ r[:, column]
        if np.linalg.norm(r[:, column] - q @ explained) > _INDEPENDENT:
            kept.append(column)
            continue
        weights = np.linalg.solve(kept_r, explained)
        found[column] = [c for c, w in zip(kept, weights, strict=True) if c and abs(w) > 1e-7]
    return found


def design_size(n_contexts: int, n_terms: int) -> int:
    return min(n_contexts, n_terms + max(3, n_terms // 4))


def choose_design(features: Floats, contexts: Contexts) -> Ints:
    """Rows of `features`, which has full rank: a D-optimal one a term, and a few spread between.

    D-optimal points crowd the edges, where a wrong basis cannot show. So the spare ones are the
    most central context, and then each time the context farthest from all that are chosen.
    """
    n_contexts, n_terms = features.shape
    size = design_size(n_contexts, n_terms)
    if size == n_contexts:
        return np.arange(n_contexts)
    centre, scale = _centre_and_scale(features)
    orthonormal = ((features - centre) / scale) @ np.linalg.inv(_triangle(features, centre, scale))
    chosen = _exchange(orthonormal, _greedy(orthonormal))
    space = _Space(contexts)
    if (middle := space.middle()) not in chosen:
        chosen.append(middle)
    gaps = np.full(n_contexts, np.inf)
    for position in range(size):
        if position == len(chosen):
            chosen.append(_first_largest(gaps))
        np.minimum(gaps, space.distances(chosen[position]), out=gaps)
    return np.sort(chosen)


def _centre_and_scale(features: Floats) -> tuple[Floats, Floats]:
    """What gives each column length 1, and makes a constant one vanish."""
    centre, spread = features.mean(axis=0), features.std(axis=0)
    spread[np.ptp(features, axis=0) <= _ROUNDING * np.abs(centre)] = np.inf
    spread[spread == 0] = np.inf
    centre[0], spread[0] = 0.0, 1.0
    return centre, spread * np.sqrt(len(features))


def _triangle(features: Floats, centre: Floats, scale: Floats) -> Floats:
    """R of the scaled features' QR, a block at a time so as to copy little."""
    r = np.empty((0, features.shape[1]))
    for start in range(0, len(features), _BLOCK):
        block = (features[start : start + _BLOCK] - centre) / scale
        r = np.asarray(np.linalg.qr(np.vstack([r, block]), mode="r"), np.float64)
    return r


def _first_largest(scores: Floats) -> int:
    """Grids are full of ties, and rounding must not be what breaks them."""
    largest = scores.max()
    return int(np.argmax(scores >= largest - 1e-7 * abs(largest)))


def _greedy(features: Floats) -> list[int]:
    """As many rows as columns, each the farthest from the span of those before."""
    unexplained = np.einsum("ij,ij->i", features, features)
    chosen, span = [], np.empty((0, features.shape[1]))
    for _ in range(features.shape[1]):
        chosen.append(_first_largest(unexplained))
        direction = features[chosen[-1]] - span.T @ (span @ features[chosen[-1]])
        span = np.vstack([span, direction / np.linalg.norm(direction)])
        unexplained -= (features @ span[-1]) ** 2
    return chosen


def _exchange(features: Floats, chosen: list[int]) -> list[int]:
    """Swap rows in while that raises |det F|. Row j in place h multiplies it by ratios[j, h]."""
    ratios = features @ np.linalg.inv(features[chosen])
    for _ in range(4 * len(chosen)):
        row = _first_largest(np.maximum(ratios.max(axis=1), -ratios.min(axis=1)))
        place = _first_largest(np.abs(ratios[row]))
        if abs(ratios[row, place]) < _WORTH_AN_EXCHANGE:
            break
        chosen[place] = row
        step = (ratios[row] - np.eye(len(chosen))[place]) / ratios[row, place]
        for start in range(0, len(ratios), _BLOCK):
            block = ratios[start : start + _BLOCK]
            block -= np.outer(block[:, place], step)
    return chosen


class _Space:
    """Distances over all the variables, since a basis may be wrong for leaving one out.

    A number counts by its rank, from 0 to 1, and two different labels are 1 apart.
    """

    def __init__(self, contexts: Contexts) -> None:
        self._size = len(contexts)
        self._ranks: list[Floats] = []
        self._labels: list[Ints] = []
        for levels, codes in zip(contexts.levels, contexts.codes.T, strict=True):
            if all(map(is_number, levels)):
                ranks = np.unique(levels, return_inverse=True)[1]
                self._ranks.append(ranks[codes] / max(ranks.max(), 1))
            else:
                self._labels.append(codes)

    def middle(self) -> int:
        return _first_largest(-sum(((r - 0.5) ** 2 for r in self._ranks), np.zeros(self._size)))

    def distances(self, row: int) -> Floats:
        """Squared distances from one context to all. Its own is the least."""
        total = np.zeros(self._size)
        for ranks in self._ranks:
            total += (ranks - ranks[row]) ** 2
        for codes in self._labels:
            total += codes != codes[row]
        total[row] = -1
        return total
