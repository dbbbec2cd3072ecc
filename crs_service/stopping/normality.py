"""Finds the pairs whose outputs are plainly not normal."""

from typing import NamedTuple

import numpy as np
from scipy import special

from crs_service.arrays import Bools, Records
from crs_service.stopping.tails import ROUNDING, TWO_VALUES

_FALSE_ALARM = 1e-3
"""About how often a whole study of normal outputs is flagged."""
# These and the rate above are judgements. They decide warnings, and no verdict.
_LEAST_COUNT = 8
_PLAIN_SKEWNESS = 1.0


class NonNormality(NamedTuple):
    """By pair. Each is flagged for one reason at most."""

    one_value: Bools
    two_values: Bools
    long_tail: Bools


def find_non_normality(pairs: Records, differences: Records | None = None) -> NonNormality:
    """A pair also has a long tail if its paired `differences` from another have one."""
    count, m2 = pairs["run_count"], pairs["run_m2"]
    above, below = pairs["run_high"] - pairs["run_mean"], pairs["run_mean"] - pairs["run_low"]
    size = np.maximum(pairs["run_high"], -pairs["run_low"])
    varies = (count >= _LEAST_COUNT) & (above + below > ROUNDING * size)
    two_values = varies & (m2 >= TWO_VALUES * above * below * count)
    level = _FALSE_ALARM / (4 * pairs.size)
    with np.errstate(all="ignore"):
        # Grubbs's test: the farthest output, as a t statistic against all the others.
        share = np.minimum(np.maximum(above, below) ** 2 / m2 * count / (count - 1), 1.0)
        farthest = np.sqrt((count - 2) * share / (1 - share))
        outlier = special.stdtr(count - 2, -farthest) * count < level
    long_tail = outlier | _is_skewed(count, m2, pairs["run_m3"])
    if differences is not None:
        rounding = ROUNDING * size.max(axis=1)[:, None, None]
        beyond_rounding = differences["m2"] > differences["count"] * rounding**2
        skewed = _is_skewed(differences["count"], differences["m2"], differences["m3"])
        long_tail |= (skewed & beyond_rounding).any(axis=2)
    one_value = (count >= _LEAST_COUNT) & ~varies
    return NonNormality(one_value, two_values, long_tail & varies & ~two_values)


def _is_skewed(count: Records, m2: Records, m3: Records) -> Bools:
    """Where the skewness is both large and, by D'Agostino's test, beyond chance."""
    n = np.maximum(count, _LEAST_COUNT).astype(np.float64)
    with np.errstate(all="ignore"):
        skewness = np.abs(m3 / m2 / np.sqrt(m2 / n))
    scaled = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    kurtosis = (
        3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    )
    stretch = np.sqrt(2 * (kurtosis - 1)) - 1
    score = np.arcsinh(scaled * np.sqrt((stretch - 1) / 2)) / np.sqrt(np.log(stretch) / 2)
    beyond_chance = score > -special.ndtri(_FALSE_ALARM / (4 * count.size))
    skewed: Bools = (count >= _LEAST_COUNT) & (skewness > _PLAIN_SKEWNESS) & beyond_chance
    return skewed
