"""The dual of the large-scale allocation problem, and one step of descent on it.

There is a multiplier λ_ij for each comparison of a rival i with the best treatment b at context j.
With c_jh the weight of design context h in the estimate at j,

    χ_ih = σ²_ih Σ λ · 2c²_jh/gap², over the comparisons that treatment i is part of,

and λ minimises a = −Σ √χ_ih over the simplex. A design pair with χ = 0 is one that no comparison
leans on. It takes no part, and the line search lets no other χ fall to zero.
"""

import math
from typing import NamedTuple

import numpy as np

from crs_service.plugin import Floats, Ints, compiled
from crs_strategies.numerics.draws import Stream, draw_below

SUFFICIENT_DECREASE = 1e-4  # the paper's s₁
CURVATURE = 0.1  # the paper's s₂
_BACKTRACKS = 60  # halving a step this often takes it below the precision of a float
_ROUNDING = 1e-12


class Dual(NamedTuple):
    """Arrays are treatments by contexts (ij), or treatments by design contexts (ih)."""

    squared_weights: Floats  # c²_jh, with a column for each context, which multiplies quickest
    best: Ints  # b_j
    hardness: Floats  # 2/gap²_ij, and 0 for the best
    variances: Floats  # σ²_ih
    multipliers: Floats  # λ_ij, and 0 for the best
    chi: Floats  # χ_ih
    gradient: Floats  # ∂a/∂λ_ij
    scratch: Floats  # ih


def new_dual(projection: Floats, treatments: int) -> Dual:
    contexts, design = projection.shape
    by_context, by_design = (treatments, contexts), (treatments, design)
    return Dual(
        np.where(np.abs(projection) > _ROUNDING, projection**2, 0.0).T.copy(),
        np.full(contexts, -1, np.int64),
        hardness=np.zeros(by_context),
        variances=np.zeros(by_design),
        multipliers=np.zeros(by_context),
        chi=np.zeros(by_design),
        gradient=np.zeros(by_context),
        scratch=np.zeros(by_design),
    )


@compiled
def load_chi_and_gradient(dual: Dual) -> float:
    """Returns |a|."""
    squared_weights, best, hardness, variances, multipliers, chi, gradient, scratch = dual
    treatments, contexts = hardness.shape
    burden = gradient
    for i in range(treatments):
        for j in range(contexts):
            burden[i, j] = multipliers[i, j] * hardness[i, j]
    for j in range(contexts):
        total = 0.0
        for i in range(treatments):
            total += burden[i, j]
        burden[best[j], j] = total
    for i in range(treatments):  # as one product, so narrow a result is slow for many contexts
        np.dot(squared_weights, burden[i], chi[i])

    size = 0.0
    for i in range(treatments):
        for h in range(chi.shape[1]):
            chi[i, h] *= variances[i, h]
            root = math.sqrt(chi[i, h])
            scratch[i, h] = -0.5 * variances[i, h] / root if root > 0 else 0.0
            size += root
    np.dot(scratch, squared_weights, gradient)
    for j in range(contexts):
        of_best = gradient[best[j], j]
        for i in range(treatments):
            gradient[i, j] = hardness[i, j] * (gradient[i, j] + of_best)
    return size


@compiled
def draw_pivot(multipliers: Floats, eta: float, stream: Stream) -> int:
    """Step 2: one of the comparisons with λ ≥ η, at random."""
    eligible = 0
    for index in range(len(multipliers)):
        eligible += multipliers[index] >= eta
    left, pivot = draw_below(stream, eligible), -1
    while left >= 0:
        pivot += 1
        left -= multipliers[pivot] >= eta
    return pivot


@compiled
def steepest_transfer(multipliers: Floats, gradient: Floats, pivot: int) -> tuple[int, int]:
    """Step 3: the comparisons to move λ from and to. One is the pivot.

    A best treatment's entry is never picked: it has no λ to give, and the largest gradient.
    """
    giver = taker = pivot
    gain_from_giver, least_gradient = 0.0, gradient[pivot]
    for index in range(len(gradient)):
        gain = multipliers[index] * (gradient[index] - gradient[pivot])
        if gain > gain_from_giver:
            giver, gain_from_giver = index, gain
        if gradient[index] < least_gradient:
            taker, least_gradient = index, gradient[index]
    gain_to_taker = multipliers[pivot] * (gradient[pivot] - least_gradient)
    return (pivot, taker) if gain_to_taker >= gain_from_giver else (giver, pivot)


@compiled
def line_search(chi: Floats, change: Floats, step: float, slope: float, tau: float) -> float:
    """Algorithm 3, where `change` is dχ/ds. Its first condition is checked at the trial point."""
    for _ in range(_BACKTRACKS):
        rise = trial_slope = 0.0
        for index in range(len(chi)):
            if change[index] != 0 and chi[index] > 0:
                trial = chi[index] + step * change[index]
                if trial <= _ROUNDING * chi[index]:
                    rise = math.inf
                    break
                rise += math.sqrt(chi[index]) - math.sqrt(trial)
                trial_slope -= 0.5 * change[index] / math.sqrt(trial)
        if rise <= SUFFICIENT_DECREASE * step * slope and trial_slope <= CURVATURE * abs(slope):
            return step
        step *= tau
    return 0.0


@compiled
def transfer(dual: Dual, giver: int, taker: int, slope: float, tau: float) -> None:
    """Move as much λ as the line search allows, and bring χ up to date."""
    squared_weights, best, hardness, variances, multipliers, chi, _, change = dual
    change[:] = 0.0
    for index, sign in ((giver, -1.0), (taker, 1.0)):
        rival, j = divmod(index, len(best))
        for i in (rival, best[j]):
            for h in range(chi.shape[1]):
                change[i, h] += sign * hardness[rival, j] * squared_weights[h, j] * variances[i, h]
    flat = multipliers.reshape(-1)
    step = line_search(chi.reshape(-1), change.reshape(-1), flat[giver], slope, tau)
    flat[giver] -= step
    flat[taker] += step
    for i in range(chi.shape[0]):
        for h in range(chi.shape[1]):
            chi[i, h] += step * change[i, h]
