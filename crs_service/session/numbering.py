"""Decides which of a pair's replications an imported run stands for, if any."""

from collections.abc import Iterable

import numpy as np

from crs_service.arrays import Bools, Ints
from crs_service.observations.entries import Origin
from crs_service.observations.ledger import Ledger
from crs_service.observations.summaries import Summaries


class OwnSeeds:
    """Recognises the seeds of this study, as an export of it has them.

    A run on such a seed is that very replication, and so it is never asked for again. An unrelated
    seed may be that of some far replication by chance, so only those count that the session has
    reached, or that follow on from them without a gap.
    """

    def __init__(
        self, ledger: Ledger, summaries: Summaries, pages: Iterable[tuple[Ints, Ints]]
    ) -> None:
        """`pages` has the flat indexes and the seeds of all the runs of an import."""
        self._summaries, self._seeds = summaries, ledger.design.seeds
        # A pair that is absent or discarded has used numbers that `issued` no longer shows.
        numbered = (page.entries[~page.has(Origin.IMPORTED_APART)] for page in ledger.pages())
        self.reached = self._seeds.reached(summaries.pairs["issued"].ravel(), numbered)
        """As `Seeds.reached`, with the replications that the import adds."""
        beyond = [np.empty(0, np.int64)]
        for indexes, seeds in pages:
            numbers, streams = self._seeds.numbers_of(indexes, seeds), self._seeds.streams(indexes)
            beyond.append((streams << 32 | numbers)[numbers >= self._reach(streams)])
        streams, numbers = np.divmod(np.unique(np.concatenate(beyond)), 2**32)
        follows_on = numbers == self.reached[streams] + ranks(streams)
        np.add.at(self.reached, streams[follows_on], 1)

    def numbers(self, indexes: Ints, seeds: Ints) -> Ints:
        """Each run's replication number, or -1 if its seed is not ours or that one is answered."""
        numbers = self._seeds.numbers_of(indexes, seeds)
        is_own = (numbers >= 0) & (numbers < self._reach(self._seeds.streams(indexes)))
        is_free = numbers >= self._summaries.pairs["issued"].flat[indexes]
        is_own &= is_free | self._summaries.awaits(indexes, numbers)
        is_own[is_own] = ranks((indexes << 32 | numbers)[is_own]) == 0
        return np.where(is_own, numbers, -1)

    def _reach(self, streams: Ints) -> Ints:
        """A stream that came later has seeds only as far as it has got."""
        return np.where(streams < len(self.reached), self.reached.take(streams, mode="clip"), 2**32)


def may_take_next(summaries: Summaries, indexes: Ints, own: Ints, is_large: bool) -> Bools:
    """Which runs on other seeds take their pairs' next numbers, so that a strategy that reads raw
    outputs sees them. `own` is from `OwnSeeds.numbers`.

    Under shared seeds none does. A number then stands for one seed of its context, on which a
    treatment that comes later must be able to catch up.
    """
    # Outputs wait in memory while an earlier number is out, and a large import's would not fit.
    is_free = (not is_large) | (summaries.pairs["pending"].flat[indexes] == 0)
    return np.asarray((own < 0) & is_free & (not summaries.design.shares_seeds))


def imported_numbers(
    summaries: Summaries, indexes: Ints, seeds: Ints, own: Ints, takes_next: Bools
) -> Ints:
    """A run that neither has a number nor takes the next is counted among its like."""
    pairs = summaries.pairs.reshape(-1)[indexes]
    apart = np.maximum(pairs["count"] + pairs["pending"] + pairs["failed"] - pairs["issued"], 0)
    firsts = np.where(takes_next, _issued_after(summaries, indexes, own).flat[indexes], apart)
    groups = np.where(own < 0, 2 * indexes + takes_next, -1)
    # Earlier formats' events numbered whole calls, whose runs may stand in any order.
    order = seeds if summaries.design.answer_shape[0] > 1 else None
    return np.where(own < 0, firsts + ranks(groups, order), own)


def ranks(groups: Ints, keys: np.ndarray | None = None) -> Ints:
    """Each item's rank within its group, from 0, in the order of the keys or else as they stand."""
    order = np.lexsort((groups,) if keys is None else (keys, groups))
    found = np.empty(len(groups), np.int64)
    found[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return found


def _issued_after(summaries: Summaries, indexes: Ints, own: Ints) -> Ints:
    issued: Ints = summaries.pairs["issued"].copy()
    np.maximum.at(issued.reshape(-1), indexes, own + 1)
    return issued
