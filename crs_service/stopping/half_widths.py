"""Half-widths of one-sided confidence bounds on a mean difference, for unbounded outputs.

A mean difference has two sides: the choice's true mean may be higher than its sample mean, and the
rival's lower. Under shared seeds the paired differences are the only side.
"""

import math
from typing import NamedTuple

from crs_service.arrays import compiled

FEWEST_RUNS = 3
"""With fewer, a sample variance bounds nothing."""
# Rounds of sharing the evidence between two sides. benchmarks/stop_boundary.py checks the level.
_SPLIT_ROUNDS = 2


class Side(NamedTuple):
    """One sample, turned so that a true mean *above* its own would shrink the difference."""

    runs: float
    variance: float
    """With the number of runs as divisor."""
    skew: float
    """The third moment over the variance, if positive: the variance's rise with the mean."""
    allowance: float
    """The tail allowance: how far above the mean an output that has not shown yet may lie."""


class Bound(NamedTuple):
    half_width: float
    exchange_rate: float
    """How many runs of the rival narrow the bound as much as one run of the choice."""


@compiled
def deviation(side: Side, evidence: float) -> float:
    """How far above the sample mean the true one can lie, before the evidence against it is this.

    Student's t is turned into a normal z by Wallace's bound z² ≥ (ν − ½)·log(1 + t²/ν). The
    variance of skewed outputs moves with their mean, which adds the empirical likelihood's term
    of the second order.
    """
    if side.runs < FEWEST_RUNS:
        return math.inf
    factor = math.expm1(2 * evidence / (side.runs - 1.5))
    drift = factor * side.skew / 3
    return drift + math.sqrt(drift * drift + factor * side.variance)


@compiled
def unseen_shift(side: Side, evidence: float) -> float:
    """What an output at the tail allowance adds to the mean, if just rare enough to be unseen."""
    return side.allowance * evidence / (side.runs + evidence / 2)


@compiled
def widen_for_tail(half_width: float, shift: float) -> float:
    """The half-width once the least favourable distribution may have an unseen outlying value.

    A half-width is the least of a/λ + bλ over a bet λ, and the outlying value caps the bet. The cap
    does not bind while the half-width is at least twice that value's `unseen_shift`.
    """
    if half_width >= 2 * shift:
        return half_width
    return shift + half_width * (half_width / (4 * shift))


@compiled
def one_sample_half_width(side: Side, evidence: float) -> float:
    return widen_for_tail(deviation(side, evidence), unseen_shift(side, evidence))


@compiled
def two_sample_bound(choice: Side, rival: Side, evidence: float) -> Bound:
    """The largest sum of the two sides' deviations whose evidence adds up to `evidence`.

    That is the profile likelihood's bound. Unlike Welch's, it keeps its level where a short sample
    happens to show too small a variance.
    """
    choice_alone, rival_alone = deviation(choice, evidence), deviation(rival, evidence)
    choice_shift, rival_shift = unseen_shift(choice, evidence), unseen_shift(rival, evidence)
    if not choice_alone + rival_alone + choice_shift + rival_shift < math.inf:
        return Bound(math.inf, math.inf if choice.runs <= rival.runs else 0.0)
    share = 1 / (1 + (rival_alone / choice_alone) ** 2) if choice_alone > 0 else 0.0
    plain = max(choice_alone, rival_alone)
    for _ in range(_SPLIT_ROUNDS):
        of_choice = deviation(choice, share * evidence)
        of_rival = deviation(rival, (1 - share) * evidence)
        plain = max(plain, of_choice + of_rival)
        # About how fast each grows with the log of its evidence, and falls with that of its runs.
        choice_gain = of_choice * (1 + share * evidence / (choice.runs - 1.5)) / 2
        rival_gain = of_rival * (1 + (1 - share) * evidence / (rival.runs - 1.5)) / 2
        share = choice_gain / (choice_gain + rival_gain) if choice_gain > 0 else 0.0
    shift = max(choice_shift, rival_shift)
    half_width = widen_for_tail(plain, shift)
    if half_width > plain:
        damping, of_tail = plain / (2 * shift), 2 * shift - half_width
        # Both sides share the gain where their shifts are nearly level, so that it changes gently.
        on_choice = 1 / (1 + (rival_shift / choice_shift) ** 16) if choice_shift > 0 else 0.0
        choice_gain = choice_gain * damping + of_tail * on_choice
        rival_gain = rival_gain * damping + of_tail * (1 - on_choice)
    if not choice_gain + rival_gain > 0:
        return Bound(half_width, rival.runs / choice.runs)
    return Bound(half_width, choice_gain / rival_gain * rival.runs / choice.runs)
