"""Each pair's random effect: how far its true mean lies from the surface. It is kriging's nugget.

The effects are normal, with a variance for each pair that is drawn from a law with a heavy tail.
Its scale is learnt for each treatment. So where the surface explains nothing every pair stands on
its own data, and where one subgroup differs sharply that subgroup alone does.
"""

from typing import NamedTuple

import numpy as np

from crs_service.plugin import Bools, Floats

# These were set by judgement and by trials on the random problems of docs/benchmarks/pooling.md.
# The number of variances that the prior is spread over.
_GRID = 24
# The smallest variance on the grid, as a share of the noise of a well-run pair.
_FINEST = 3e-5
# The chance of a variance x times the scale or more falls as x to this power, as for Student's t.
_TAIL = 1.5
# The prior chance of a random effect of any size at all.
_EXCEPTIONS = 0.002
# How far the log of one treatment's scale lies from that of all.
_TREATMENT_SPREAD = 1.0


class RandomEffects(NamedTuple):
    variances: Floats
    """Rows by treatments: the normal prior that gives each pair its posterior mean."""
    weight_variances: Floats
    """The posterior variance of the weight on the pair's own data."""
    typical: Floats
    """By treatment: the variance for a pair that has no data."""


def learn_random_effects(residuals: Floats, noise: Floats, known: Bools) -> RandomEffects:
    """`residuals` are each pair's mean less what all other pairs predict for it, and `noise` is
    the variance that they would have without a random effect. Only the `known` pairs have them."""
    treatments = known.shape[1]
    column, squares, noise = np.nonzero(known)[1], residuals[known] ** 2, noise[known]
    low, usual = np.quantile(noise, [0.1, 0.5])
    logs = np.linspace(np.log(_FINEST * low), np.log(max(squares.max(), 30 * usual)), _GRID)
    grid, above = np.exp(logs), logs - logs[:, None]
    laws = _normalised(np.exp(-_TAIL * abs(above)) * (above >= 0))  # by scale, then variance
    laws += _EXCEPTIONS * _normalised((above >= 0) * (logs >= np.log(usual)) * 1.0)

    total = noise[:, None] + grid
    likelihood = np.exp(-squares[:, None] / total / 2) / np.sqrt(total) + 1e-300
    members = (column == np.arange(treatments)[:, None]).astype(np.float64)
    # A row's residuals add up to nothing, so one in each row says nothing new.
    evidence = members @ np.log(likelihood @ laws.T) * max(1 - 1 / treatments, 0.5)
    evidence = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    near = _normalised((1 + (above / _TREATMENT_SPREAD) ** 2 / 3) ** -2)
    support = np.log(evidence @ near.T)
    # A simulator's means are smooth more often than not, so below the noise a smaller scale is
    # likelier, in proportion.
    by_others = support.sum(axis=0) - support - np.minimum(logs, np.log(usual))
    scales = _normalised(evidence * (np.exp(by_others - by_others.max(axis=1)[:, None]) @ near))
    priors = _normalised(scales @ laws)

    posterior, pooled_share = _normalised(likelihood * priors[column]), noise[:, None] / total
    share = (posterior * pooled_share).sum(axis=1)
    typical = (priors @ (grid / (grid + usual))) / (priors @ (1 / (grid + usual)))
    variances, weight_variances = np.tile(typical, (len(known), 1)), np.zeros(known.shape)
    variances[known] = noise * (posterior * grid / total).sum(axis=1) / share
    weight_variances[known] = (posterior * (pooled_share - share[:, None]) ** 2).sum(axis=1)
    return RandomEffects(variances, weight_variances, typical)


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
