"""How much evidence a mean difference needs, for its error rate to hold at every look at once.

A choice is wrong if a rival's true mean less its own is below −δ, the tolerance. The *margin* θ is
the observed difference plus δ, in tolerances, and z is θδ in standard errors.

The likelihood ratio of a true θ′ against θ′ = 0 is exp(z²(t − t²/2)) with t = θ′/θ. Its mixture
over a prior on θ′ is a martingale, so by Ville's inequality it ever reaches 1/β with probability β
at most. The *evidence* that is needed is the z²/2 at which it does (Robbins's method of mixtures).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from crs_service.arrays import Floats, compiled, read_only

# The table of evidence has an entry for each step of log θ, from about 0.03 to 160,000.
_FIRST, _STEP, _ENTRIES = -3.5, 0.1, 156
LEAST_MARGIN = math.exp(_FIRST)
"""The least θ that can be proven."""

# A leader has θ ≥ 1, and costs runs in proportion to 1/θ², so the prior on log θ is a Lomax
# distribution from 0. A little is left below for a strategy that selects another treatment.
# Any prior gives a valid bound. This one is a judgement, whose cost in runs is measured in
# docs/benchmarks/stopping.md.
_SHAPE = _SCALE = 1.5
_SHARE_BELOW = 0.03
# The precision of the numerical integration, and of the search for its root.
_GRID_STEP = 0.02
_NEWTON_STEPS = 6


def prior_density(log_margin: Floats) -> Floats:
    """The prior's density at these values of log θ."""
    above = _SHAPE / _SCALE * (1 + np.abs(log_margin) / _SCALE) ** -(_SHAPE + 1)
    below = np.exp(-np.abs(log_margin))
    return np.where(log_margin > 0, (1 - _SHARE_BELOW) * above, _SHARE_BELOW * below)


@lru_cache(maxsize=32)
def evidence_table(risk: float) -> Floats:
    """The table for `evidence_needed`, for one comparison with this chance of an error."""
    # The prior beyond these ratios adds next to nothing, and leaving it out errs on the safe side.
    log_ratios = np.arange(-4 + _GRID_STEP / 2, 1.2, _GRID_STEP)
    log_margins = _FIRST + _STEP * np.arange(_ENTRIES)
    log_weights = np.log(prior_density(log_margins[:, None] + log_ratios) * _GRID_STEP)
    slopes = 2 * np.exp(log_ratios) - np.exp(2 * log_ratios)
    evidence = np.full(_ENTRIES, 10 - math.log(risk))
    for _ in range(_NEWTON_STEPS):  # the log of the mixture is convex, so each step stays above
        spec = log_weights + evidence[:, None] * slopes
        log_mixture = special.logsumexp(spec, axis=1)
        slope = np.exp(spec - log_mixture[:, None]) @ slopes
        evidence -= (log_mixture + math.log(risk)) / slope
    return read_only(evidence)


@compiled
def evidence_needed(table: Floats, margin: float) -> float:
    """The z²/2 that proves a comparison with this margin θ, in tolerances."""
    place = (math.log(max(margin, LEAST_MARGIN)) - _FIRST) / _STEP
    entry = int(min(place, len(table) - 2))
    return float(table[entry] + (place - entry) * (table[entry + 1] - table[entry]))
