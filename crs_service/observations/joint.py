"""The joint moments of a study's components, and those of any weighted sum of them.

One set of moments is a row of numbers: the count; each component's mean, least and greatest value;
the sums of products of two deviations, for i ≥ j; and those of three, for i ≥ j ≥ k. The updates
are Pébay's, in "Formulas for robust, one-pass parallel computation of covariances and
arbitrary-order statistical moments".
"""

import math

import numpy as np

from crs_service.arrays import Floats, Ints, Records, compiled

ALL_TOLD, PREFIX = range(2)
"""The two sets of a pair's moments, as in `moments.py`."""

# A variance below this share of the terms that it is the sum of is what rounding left of zero. It
# is some hundreds of times a float's precision, for the error that a long series gathers.
_CANCELLED = 1e-13


def moments_size(components: int) -> int:
    return 1 + 3 * components + math.comb(components + 1, 2) + math.comb(components + 2, 3)


@compiled
def triangle(high: int, low: int) -> int:
    """The place of (high, low) in a lower triangle that includes its diagonal."""
    return high * (high + 1) // 2 + low


@compiled
def add_vector(moments: Floats, values: Floats) -> None:
    size, n = len(values), moments[0] + 1
    second = 1 + 3 * size
    third = second + triangle(size, 0)
    for i in range(size):
        of_i = values[i] - moments[1 + i]
        for j in range(i + 1):
            of_j = values[j] - moments[1 + j]
            for k in range(j + 1):
                of_k = values[k] - moments[1 + k]
                lower = of_i * moments[second + triangle(j, k)]
                lower += of_j * moments[second + triangle(i, k)]
                lower += of_k * moments[second + triangle(i, j)]
                moments[third] += (of_i * of_j * of_k * (n - 1) * (n - 2) / n - lower) / n
                third += 1
    for i in range(size):
        for j in range(i + 1):
            product = (values[i] - moments[1 + i]) * (values[j] - moments[1 + j])
            moments[second + triangle(i, j)] += product * (n - 1) / n
    for i in range(size):
        low, high = 1 + size + i, 1 + 2 * size + i
        moments[1 + i] += (values[i] - moments[1 + i]) / n
        moments[low] = values[i] if n == 1 else min(moments[low], values[i])
        moments[high] = values[i] if n == 1 else max(moments[high], values[i])
    moments[0] = n


@compiled
def _projected(moments: Floats, weights: Floats) -> tuple[float, float, float, float, float]:
    """A weighted sum's mean, m2 and m3, and limits that its values have stayed within."""
    size = len(weights)
    second = 1 + 3 * size
    third = second + triangle(size, 0)
    mean = m2 = m3 = low = high = scale = 0.0
    for i in range(size):
        mean += weights[i] * moments[1 + i]
        ends = weights[i] * moments[1 + size + i], weights[i] * moments[1 + 2 * size + i]
        low, high = low + min(ends), high + max(ends)
        scale += abs(weights[i]) * math.sqrt(moments[second + triangle(i, i)])
        for j in range(i + 1):
            m2 += (1 if i == j else 2) * weights[i] * moments[second + triangle(i, j)] * weights[j]
            for k in range(j + 1):
                orders = 1 if i == k else 3 if j in (i, k) else 6
                m3 += orders * weights[i] * moments[third] * weights[j] * weights[k]
                third += 1
    if m2 <= _CANCELLED * scale**2:
        return mean, 0.0, 0.0, mean, mean
    # No value lies further from the mean than the root of all the squares.
    return mean, m2, m3, max(low, mean - math.sqrt(m2)), min(high, mean + math.sqrt(m2))


@compiled
def project_pairs(first: Records, joint: Floats, weights: Floats, rows: Ints, out: Records) -> None:
    """Fill some rows of `out`, sums by rows by treatments, for each row of `weights`.

    The counters are those of `first`, which covers the same runs.
    """
    for index in range(len(weights)):
        for row in rows:
            for treatment in range(first.shape[1]):
                out[index, row, treatment] = first[row, treatment]
                pair, own = out[index, row, treatment], joint[row, treatment]
                found = _projected(own[PREFIX], weights[index])
                pair.run_mean, pair.run_m2, pair.run_m3, pair.run_low, pair.run_high = found
                if pair.count != pair.run_count:
                    found = _projected(own[ALL_TOLD], weights[index])
                pair.mean, pair.m2 = found[0], found[1]


@compiled
def project_differences(joint: Floats, weights: Floats, rows: Ints, out: Records) -> None:
    """The same for paired differences. `joint[row, triangle(a - 1, b)]` is of a less b, a > b."""
    for index in range(len(weights) if len(joint) else 0):
        for row in rows:
            for a in range(out.shape[2]):
                for b in range(a):
                    moments = joint[row, triangle(a - 1, b)]
                    mean, m2, m3, low, high = _projected(moments, weights[index])
                    ahead, back = out[index, row, a, b], out[index, row, b, a]
                    ahead.count = back.count = int(moments[0])
                    ahead.mean, ahead.m2, ahead.m3, ahead.high = mean, m2, m3, high
                    back.mean, back.m2, back.m3, back.high = -mean, m2, -m3, -low


def places_of_gaps(treatments: int) -> Ints:
    """Treatments by treatments: where the moments of their differences are. 0 on the diagonal."""
    a, b = np.indices((treatments, treatments))
    high, low = np.maximum(a, b), np.minimum(a, b)
    return np.where(a == b, 0, high * (high - 1) // 2 + low)


def means_of(moments: Floats, components: int) -> Floats:
    return moments[..., 1 : 1 + components]


def ranges_of(moments: Floats, components: int) -> list[Floats]:
    """The least values, and the greatest."""
    return np.split(moments[..., 1 + components : 1 + 3 * components], 2, axis=-1)


def comoments(moments: Floats, components: int) -> Floats:
    """The sums of products of deviations, as a matrix on the last two axes."""
    i, j = np.indices((components, components))
    high, low = np.maximum(i, j), np.minimum(i, j)
    return moments[..., 1 + 3 * components + high * (high + 1) // 2 + low]
