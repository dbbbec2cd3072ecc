"""Confidence bounds on a mean difference, for any distribution within a known range.

Let W ≥ 0 be an output's distance from the end of the range, and c its true mean. A gambler who
stakes a share u of their wealth on W/c at every run has a martingale, and so has one who spreads
their money over all u. The latter's wealth is at least that of the best u divided by 2√(n + 1)
(Cover and Ordentlich). Among samples with a given mean and variance, the best u earns least on one
with two values, the end of the range being one of them. There its log is n times the
Kullback-Leibler divergence of two Bernoulli distributions, so the moments are all that is needed.
"""

import math

from crs_service.arrays import compiled
from crs_service.stopping.half_widths import Bound, Side

# Limits of the search for the best stake, set by judgement. The bound is valid at any stake.
_NEWTON_STEPS = 12
_NEAR_ENOUGH = 0.01
_LONGEST_STEP = 3.0


@compiled
def _two_values(side: Side) -> tuple[float, float]:
    """The chance of the range's end, and the distance to the other value."""
    if side.allowance <= 0:
        return 0.0, 0.0
    below = side.variance / side.allowance
    return below / (side.allowance + below), side.allowance + below


@compiled
def _at_stake(side: Side, stake: float) -> tuple[float, float, float]:
    """The deviation that makes stake × deviation − log wealth greatest, that log wealth, and the
    rate at which it grows with the log of the stake."""
    chance, width = _two_values(side)
    if not width * side.runs > 0:
        return 0.0, 0.0, 0.0
    slope = stake * width / side.runs
    root = math.sqrt((1 - slope) ** 2 + 4 * slope * chance)
    # Two forms of one root of a quadratic, each free of cancellation on its own side.
    miss = 2 * (1 - chance) / (1 + slope + root)
    hit = 2 * chance / (1 - slope + root) if slope < 1 else 1 - miss
    divergence = (1 - chance) * math.log((1 - chance) / miss) if chance < 1 else 0.0
    if chance > 0:
        divergence += chance * math.log(chance / hit)
    growth = side.runs * slope * slope * hit * miss / root if root > 0 else side.runs
    return width * (hit - chance), side.runs * max(divergence, 0.0), growth


@compiled
def betting_bound(choice: Side, rival: Side, log_level: float) -> Bound:
    """The bound that fails, at any look at all, with a chance of exp(−`log_level`) at most.

    Each side's `allowance` is the distance from its mean to the end of the range. A side with no
    runs and no allowance is absent. The product of the two gamblers' wealths is a martingale in any
    order of the runs. Any stake gives a bound, by duality, and the search only tightens it.
    """
    needed, noise, stake = log_level, 0.0, math.inf
    for side in (choice, rival):
        if side.runs > 0:
            needed += math.log(4 * (side.runs + 1)) / 2
    for side in (choice, rival):
        if side.allowance > 0:
            if side.runs < 1:
                return Bound(math.inf, math.inf if choice.runs <= rival.runs else 0.0)
            noise += side.variance / side.runs
            stake = min(stake, (side.runs + needed) / _two_values(side)[1])
    if stake == math.inf:
        return Bound(0.0, 1.0)
    stake, half_width = (
        min(stake, math.sqrt(2 * needed / noise)),
        choice.allowance + rival.allowance,
    )
    for _ in range(_NEWTON_STEPS):
        of_choice, choice_wealth, choice_growth = _at_stake(choice, stake)
        of_rival, rival_wealth, rival_growth = _at_stake(rival, stake)
        lacking = needed - choice_wealth - rival_wealth
        half_width = min(half_width, of_choice + of_rival + lacking / stake)
        if abs(lacking) < _NEAR_ENOUGH:
            break
        step = lacking / (choice_growth + rival_growth)
        stake *= math.exp(max(-_LONGEST_STEP, min(step, _LONGEST_STEP)))
    if not choice_wealth + rival_wealth > 0:
        return Bound(half_width, rival.runs / choice.runs)
    return Bound(half_width, choice_wealth / rival_wealth * rival.runs / choice.runs)
