"""Decides whether a session has reached its `[stop]`, and says what is left if it has not."""

import math
from dataclasses import dataclass

import numpy as np

from crs_service.session.allocator import Allocator
from crs_service.session.selection import select
from crs_service.stats.arrays import Bools, Floats, Ints
from crs_service.stats.estimator import Estimator
from crs_service.stats.guarantee import Guarantee, cheapest_split


@dataclass(frozen=True, eq=False)
class Certificate:
    certified: bool
    open_contexts: Ints
    replications_needed: Floats
    """For each open context. NaN where unknown, or where no number would do."""
    total_replications_needed: float
    warnings: list[str]


class Stopping:
    def __init__(self, allocator: Allocator) -> None:
        self._allocator = allocator
        self._view = view = allocator.view
        assert view.stop
        tables = view.pairs, view.differences, view.n_contexts, view.model
        self._guarantee = Guarantee(*tables, view.stop.tolerance, view.stop.confidence)

    def reached(self) -> bool:
        """Whether more replications would certify nothing more.

        A function of the data and the strategy's state alone. It is called at every ask.
        """
        if (own := self._allocator.certified()) is not None:
            return bool(own.all())
        if not self._guarantee.may_be_met(self._reads_model()):
            return False
        return bool(self._guarantee.met(select(self._allocator), self._trusts_model()).all())

    def certificate(self) -> Certificate:
        """The joint bound holds only while nothing is out, so until then nothing is final."""
        choices, through_model = select(self._allocator), self._trusts_model()
        own = self._allocator.certified()
        met = self._guarantee.met(choices, through_model) if own is None else own
        spoilt = self._has_failures()[: self._view.n_contexts]
        rows = np.flatnonzero(~met | spoilt)
        direct, over_design = self._guarantee.needs(rows, choices, through_model)
        direct[spoilt[rows]] = over_design[spoilt[rows]] = np.inf
        needed, total = np.minimum(direct, over_design), cheapest_split(direct, over_design)[0]
        return Certificate(
            certified=not len(rows) and not self._view.outstanding,
            open_contexts=rows,
            replications_needed=np.where(np.isfinite(needed), np.ceil(needed), np.nan),
            total_replications_needed=math.ceil(total) if math.isfinite(total) else math.nan,
            warnings=[],
        )

    def has_failures(self) -> bool:
        """Whether some context can never be certified, though the stop may be reached."""
        return bool(self._has_failures()[: self._view.n_contexts].any())

    def _has_failures(self) -> Bools:
        return np.asarray(self._view.pairs["failed"].any(axis=1))

    def _reads_model(self) -> bool:
        return bool(self._view.model) and self._allocator.estimator() is not Estimator.SAMPLE_MEANS

    def _trusts_model(self) -> bool:
        return self._reads_model()
