"""The incremental tables that follow from the joint estimate of a cost and an effect."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crs_service.arrays import Bools, Floats, Ints
from crs_service.estimators.joint import Bivariate
from crs_service.estimators.variance_rules import welch_dof
from crs_service.results.fieller import fieller_interval
from crs_service.results.frontier import Status, find_frontier


class Increments(NamedTuple):
    """Each treatment less its comparator, rows by treatments. NaN where it has none."""

    cost: Floats
    effect: Floats
    cost_variance: Floats
    effect_variance: Floats
    covariance: Floats


def incremental_columns(both: Bivariate, excluded: Bools) -> dict[str, NDArray[Any]]:
    """A table for each row of `excluded`. Every column is rows by treatments."""
    rows = slice(len(excluded))
    costs, cost_variances, effects, effect_variances = (
        np.where(excluded, np.nan, values[rows]) + 0.0
        for part in both[:2]
        for values in (part.means, part.variances)
    )
    status, versus, icers = find_frontier(costs, effects)
    increments = _increments(both, versus)
    lower, upper = fieller_interval(*increments, _degrees_of_freedom(both, versus, icers))
    cheapest = ((status == Status.FRONTIER) & (versus < 0)).argmax(axis=1)
    over_cheapest = _increments(both, np.where(versus < 0, -1, cheapest[:, None]))
    points = {
        "": (costs, effects, cost_variances, effect_variances),
        "incremental_": increments[:4],
        "over_cheapest_": over_cheapest[:4],
    }
    columns: dict[str, NDArray[Any]] = {
        "status": np.where(excluded, Status.EXCLUDED, status),
        "versus": versus,
        "icer": icers,
        "icer_lower": np.where(np.isnan(icers), np.nan, lower),
        "icer_upper": np.where(np.isnan(icers), np.nan, upper),
    }
    for prefix, (cost, effect, of_cost, of_effect) in points.items():
        columns |= {f"{prefix}cost": cost, f"{prefix}cost_standard_error": np.sqrt(of_cost)}
        columns |= {f"{prefix}effect": effect, f"{prefix}effect_standard_error": np.sqrt(of_effect)}
    return columns


def _with_comparator(values: Floats, versus: Ints) -> tuple[Floats, Floats]:
    own = values[: len(versus)]
    return own, np.where(versus < 0, np.nan, np.take_along_axis(own, versus, axis=1))


def _increments(both: Bivariate, versus: Ints) -> Increments:
    rows, own = np.indices(versus.shape)

    def of_gap(of_pairs: Floats, of_gaps: Floats | None) -> Floats:
        if of_gaps is None:
            return np.add(*_with_comparator(of_pairs, versus))
        return np.where(versus < 0, np.nan, of_gaps[rows, own, versus])

    cost, effect = (np.subtract(*_with_comparator(part.means, versus)) for part in both[:2])
    of_cost, of_effect = (of_gap(part.variances, part.gap_variances) for part in both[:2])
    # A variance may be a floor or be known to be zero, and the covariance must fit it.
    largest = np.sqrt(of_cost) * np.sqrt(of_effect)
    covariance = np.nan_to_num(of_gap(both.covariances, both.gap_covariances))
    return Increments(cost, effect, of_cost, of_effect, np.clip(covariance, -largest, largest))


def _degrees_of_freedom(both: Bivariate, versus: Ints, icers: Floats) -> Floats:
    """Those of the paired differences, or else Welch's for the net benefit at the ICER itself."""
    cost, effect, covariances = both.first[: len(versus)], both.second[: len(versus)], both[2]
    degrees = _with_comparator(np.fmin(cost.freedom, effect.freedom), versus)
    if both.gap_covariances is not None:
        return np.minimum(*degrees)
    sides = zip(
        *(_with_comparator(v, versus) for v in (cost.variances, covariances, effect.variances)),
        strict=True,
    )
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        own, other = (np.maximum(c - 2 * icers * ce + icers**2 * e, 0) for c, ce, e in sides)
        share = own / (own + other)
        welch = welch_dof(share, *degrees)
    return np.where(np.isfinite(share), welch, np.minimum(*degrees))
