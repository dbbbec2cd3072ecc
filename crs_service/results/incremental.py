"""Cost and effect with their joint error, and the incremental tables that follow from them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.estimators.estimates import Estimates
from crs_service.results.fieller import fieller_interval
from crs_service.results.frontier import Frontier, Status, find_frontier


class Increments(NamedTuple):
    """Each treatment less its comparator, rows by treatments. NaN where it has none."""

    cost: Floats
    effect: Floats
    cost_variance: Floats
    effect_variance: Floats
    covariance: Floats
    freedom: Floats


@dataclass(frozen=True)
class CostsAndEffects:
    """Estimates of C, of E, and of the net cost C − λE at one `threshold` λ above zero.

    The third gives the covariance, since Var(C − λE) = Var C − 2λ Cov(C, E) + λ² Var E. That holds
    for the gaps between treatments too, so whatever seeds they share is allowed for.
    """

    cost: Estimates
    effect: Estimates
    net_cost: Estimates
    threshold: float

    def at(self, threshold: float) -> Estimates:
        """The net cost at any threshold."""
        parts = self.cost, self.effect, self.net_cost

        def variance(cost: Floats, effect: Floats, net: Floats) -> Floats:
            apart = cost + threshold**2 * effect
            joint = apart - 2 * threshold * self._covariance(cost, effect, net)
            return np.maximum(joint, 1e-12 * apart)

        gaps = [part.gap_variances for part in parts if part.gap_variances is not None]
        return Estimates(
            self.cost.means - threshold * self.effect.means,
            variance(*(part.variances for part in parts)),
            self.net_cost.freedom,
            variance(*gaps) if gaps else None,
        )

    def reconciled(self) -> "CostsAndEffects":
        """With cost and effect moved so that C − λE is the estimated net cost, as the map has it.

        Estimates that are not linear in the data leave a small difference. In each row, cost and
        effect take it up in proportion to their variances.
        """
        excess = np.nan_to_num(self.at(self.threshold).means - self.net_cost.means)
        of_cost = np.nansum(self.cost.variances, axis=1, keepdims=True)
        total = of_cost + self.threshold**2 * np.nansum(
            self.effect.variances, axis=1, keepdims=True
        )
        share = of_cost / np.where(total > 0, total, 1)
        return replace(
            self,
            cost=replace(self.cost, means=self.cost.means - share * excess),
            effect=replace(
                self.effect, means=self.effect.means + (1 - share) * excess / self.threshold
            ),
        )

    def increments(self, versus: Ints) -> Increments:
        cost, effect, net = (_less(e, versus) for e in (self.cost, self.effect, self.net_cost))
        covariance = self._covariance(cost.variances, effect.variances, net.variances)
        return Increments(
            cost.means, effect.means, cost.variances, effect.variances, covariance, net.freedom
        )

    def _covariance(self, cost: Floats, effect: Floats, net: Floats) -> Floats:
        """Three variances that were estimated apart may imply a correlation beyond ±1."""
        largest = np.sqrt(cost) * np.sqrt(effect)
        implied = (cost + self.threshold**2 * effect - net) / (2 * self.threshold)
        return np.asarray(np.clip(implied, -largest, largest))


class IncrementalTables:
    """A table for each row of the estimates. Every array is rows by treatments."""

    def __init__(self, estimates: CostsAndEffects) -> None:
        self.cost, self.effect = estimates.cost, estimates.effect
        self.frontier: Frontier = find_frontier(self.cost.means, self.effect.means)
        status, versus, icers = self.frontier
        self.increments = estimates.increments(versus)
        self.lower, self.upper = (
            np.where(np.isnan(icers), np.nan, limit) for limit in fieller_interval(*self.increments)
        )
        cheapest = ((status == Status.FRONTIER) & (versus < 0)).argmax(axis=1)
        self.over_cheapest = estimates.increments(np.where(versus < 0, -1, cheapest[:, None]))
        """What the cost-effectiveness plane shows."""


def _less(estimates: Estimates, versus: Ints) -> Estimates:
    """Each estimate less that of the treatment `versus`, in its own row."""
    rows, own = np.indices(versus.shape)

    def both(values: Floats) -> tuple[Floats, Floats]:
        return values, np.where(versus < 0, np.nan, values[rows, versus])

    variances, freedom = both(estimates.variances), both(estimates.freedom)
    if estimates.gap_variances is None:
        variance = variances[0] + variances[1]
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = variances[0] / variance, variances[1] / variance
            welch = 1 / (shares[0] ** 2 / freedom[0] + shares[1] ** 2 / freedom[1])
        joint_freedom = np.where(variance > 0, welch, np.minimum(*freedom))
    else:
        variance = np.where(versus < 0, np.nan, estimates.gap_variances[rows, own, versus])
        joint_freedom = np.minimum(*freedom)
    return Estimates(np.subtract(*both(estimates.means)), variance, joint_freedom)
