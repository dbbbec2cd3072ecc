"""Fieller's confidence interval for a ratio of two estimates."""

import numpy as np
from scipy.special import stdtrit

from crs_service.arrays import Floats

LEVEL = 0.95
_LEAST_UNIT = 1e-150  # its square is still a number


def fieller_interval(
    cost: Floats,
    effect: Floats,
    cost_variance: Floats,
    effect_variance: Floats,
    covariance: Floats,
    dof: Floats,
) -> tuple[Floats, Floats]:
    """The lower and upper limits of cost/effect, where both increments are estimated above zero.

    The interval holds the thresholds r at which a t test cannot tell r·effect − cost from zero:
    those with (cost − r·effect)² ≤ t²·(cost_variance − 2r·covariance + r²·effect_variance).

    Where the effect may itself be zero there is no upper limit, which is then +inf. The lower one
    is −inf unless the test rejects all thresholds from zero up to it. NaN stands for a variance
    that is not known.
    """
    # Each is taken in a unit near its own size, since fourth powers could overflow or vanish.
    cost_unit, effect_unit = _unit(cost, cost_variance), _unit(effect, effect_variance)
    cost, cost_variance = cost / cost_unit, cost_variance / cost_unit**2
    effect, effect_variance = effect / effect_unit, effect_variance / effect_unit**2
    covariance = covariance / (cost_unit * effect_unit)

    critical = stdtrit(dof, (1 + LEVEL) / 2) ** 2
    a = effect**2 - critical * effect_variance
    b = cost * effect - critical * covariance
    c = cost**2 - critical * cost_variance
    # b² − ac, arranged so that the large terms cancel on paper and not in floating point.
    spread = cost**2 * effect_variance - 2 * cost * effect * covariance + effect**2 * cost_variance
    discriminant = critical * (
        spread - critical * (cost_variance * effect_variance - covariance**2)
    )
    far = b + np.copysign(np.sqrt(np.maximum(discriminant, 0)), b)
    with np.errstate(divide="ignore", invalid="ignore"):
        roots = far / a, c / far
    low, high = np.fmin(*roots), np.fmax(*roots)
    above_zero = np.where(b > 0, roots[1], roots[0])
    lower = np.where(a > 0, low, np.where(c > 0, above_zero, -np.inf))
    upper = np.where(a > 0, high, np.inf)
    unit = np.where(np.isnan(discriminant), np.nan, cost_unit / effect_unit)
    return lower * unit, upper * unit


def _unit(mean: Floats, variance: Floats) -> Floats:
    """A power of two, by which division is exact."""
    size = np.fmax(np.abs(mean), np.sqrt(np.abs(variance)))
    return np.ldexp(1.0, np.frexp(np.clip(size, _LEAST_UNIT, None))[1])
