"""The decision map of one scenario, and the evidence for it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from crs_service.arrays import Bools, Floats, Ints
from crs_service.estimators import pcs
from crs_service.estimators.estimates import Estimates
from crs_service.results.one_for_all import OneForAll, one_for_all
from crs_service.stopping.selection import least_allowed


class Map:
    """Arrays are by context, and then by treatment. Smaller is better, as in a view.

    It keeps nothing that is treatments by treatments, so many scenarios take little more room than
    their rows. `estimate` gives the estimates again, with their shared errors and any design rows.
    """

    def __init__(
        self, estimate: Callable[[], Estimates], excluded: Bools, fixed: Ints | None = None
    ) -> None:
        """`fixed` has the choices that stand whatever the estimates say, and else -1."""
        self.estimate, whole = estimate, estimate()
        self.is_pooled, self.reliable, self.warnings = (
            whole.is_pooled,
            whole.reliable,
            whole.warnings,
        )
        estimates = whole[: len(excluded)]
        self.means, self.variances = estimates.means, estimates.variances
        self.best = least_allowed(self.means, excluded)
        if fixed is not None:
            self.best = np.where(fixed >= 0, fixed, self.best)
        self.gaps = estimates.against(self.best)
        """How much worse than the chosen treatment each is."""
        self.scores = pcs.rival_scores(self.gaps, self.best, excluded)
        self.scores[self.best < 0] = np.nan
        self.confidence = pcs.confidences(estimates, self.best, self.scores)
        """The probability that each choice is the best. NaN where the data cannot say."""

    @cached_property
    def losses(self) -> Floats:
        """How much worse than the best each choice is expected to be."""
        return pcs.expected_losses(
            self.estimate()[: len(self.best)], self.best, self.gaps, self.scores
        )

    def one_for_all(self, weights: Floats) -> OneForAll | None:
        return one_for_all(self.estimate(), self.best, weights)
